"""Rows that repeat a place and date: the columns that tell them apart, and the cure to offer."""

import re
import shlex

import numpy as np

from pyro_stgp.cube.days import show
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.numbers import is_numeric
from pyro_stgp.ingest.files.rows import combined, labels_in
from pyro_stgp.ingest.files.table import Cells, Table
from pyro_stgp.ingest.reading import Undecided
from pyro_stgp.ingest.series.dates import looks_dated, parse_dates
from pyro_stgp.ingest.series.levels import named_total
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.phrases import some

# Headers of columns whose values are parts of one count, and of those whose values never are.
_PARTS = re.compile(r"^age|age$|agegr|^alter|edad|idade|sex|gender|geschlecht|race|ethnic")
_DEATHS = re.compile(r"fatal|death|deceased|died|dead")
_DISEASES = re.compile("disease|pathogen|virus|condition|illness")
KINDS = re.compile(
    rf"{_DISEASES.pattern}|target|indicator|measure|metric|variable|signal"
    rf"|outcome|unit|source|label|dataelement|^dx$|^data(id|name|code)?$|cumulative|{_DEATHS.pattern}"
)


def cell_numbers(seen: Observations, vintages: bool) -> np.ndarray:
    """A number for each row, the same for rows about one place and date."""
    rows = slice(len(seen.table))
    cells = seen.cell_numbers(rows)
    return combined(cells, seen.as_of[rows]) if vintages and seen.as_of is not None else cells


def of_locations(seen: Observations) -> np.ndarray:
    return (seen.positions >= 0).reshape(-1, len(seen.table))


def repeated_rows(seen: Observations) -> np.ndarray:
    cells = cell_numbers(seen, True)
    return (np.bincount(cells)[cells] > 1) & of_locations(seen).any(axis=0)


def repeats_differ(seen: Observations, values: np.ndarray) -> bool:
    cells = cell_numbers(seen, True)
    any_row = np.empty(cells.max() + 1, int)
    any_row[cells] = np.arange(len(cells))
    values = np.nan_to_num(values, nan=-0.5)
    return bool(((values != values[:, any_row[cells]]) & of_locations(seen)).any())


def telling_columns(seen: Observations, spare: list[int]) -> list[int]:
    """The fewest columns that tell repeated rows apart: text first, then numbers that are codes."""
    if not (repeated := repeated_rows(seen)).any():
        return []
    rows, groups = seen.table.where(repeated), combined(cell_numbers(seen, True)[repeated])
    labels: list[dict[int, np.ndarray]] = [{}, {}]
    for column in spare:
        cells, numeric = rows.cells(column), is_numeric(rows, column)
        most = 2 * np.bincount(groups).max() if numeric else max(len(rows) / 2, 20)
        coded = not numeric or len(cells.texts) <= len(rows) / 2 or KINDS.search(rows.keys[column])
        if len(cells.texts) <= most and coded:
            labels[numeric][column] = labels_in(rows, column).codes
    telling = []
    for options in labels:
        while options and groups.max() + 1 < len(rows):
            finer = {column: combined(groups, codes) for column, codes in options.items()}
            best = max(finer, key=lambda column: finer[column].max())
            if finer[best].max() == groups.max():
                break
            telling.append(best)
            groups = finer[best]
    return sorted(telling)


def described(table: Table, telling: list[int], rows: np.ndarray) -> str:
    shown = (
        some(text or "(blank)" for text in labels_in(table.where(rows), c).texts) for c in telling
    )
    return " and ".join(f"{table.header[c]} ({s})" for c, s in zip(telling, shown, strict=True))


def undecided(
    seen: Observations, telling: list[int], values: np.ndarray | None, holders: dict[int, int]
) -> Undecided:
    """`holders` are, by column, levels that hold others."""
    table, repeated, cells = seen.table, repeated_rows(seen), cell_numbers(seen, True)
    first, second = np.flatnonzero(cells == cells[repeated.argmax()])[:2]
    flags, remarks = [], []
    for column in telling:
        title, key, labels = table.header[column], table.keys[column], labels_in(table, column)
        addable = column not in holders and not table.reading.rates
        if roles := date_roles(seen, column):
            flags += [word for role in roles for word in ("--column", role)]
        elif column == table.find("delay"):
            flags += ["--added"]
        elif addable and _PARTS.search(key):
            flags += ["--duplicates", "sum"] * ("sum" not in flags and not table.reading.duplicates)
        else:
            level = holders[column] if column in holders else _likeliest(seen, labels, values)
            flags += ["--where", f"{title}={labels.texts[level]}"]
            if column in holders:
                remarks.append(
                    f"{labels.texts[level]!r} holds others, so their sum would count cases twice; "
                    "to add some up, give --where for each"
                )
            elif addable and not KINDS.search(key) and len(telling) == 1:
                remarks.append("Only if they are parts of one count, use --duplicates sum instead")
            elif _DISEASES.search(key) and len(telling) == 1:
                remarks.append(f"For all of them, use {shlex.join(['--each', title])} instead")
    cure = f"add {shlex.join(flags)}" + ", or name the value that you want" * ("--where" in flags)
    return Undecided(
        f"{table.name}, lines {table.lines[first]} and {table.lines[second]}: "
        f"{seen.ids.texts[seen.ids.codes[first]]} has several rows for "
        f"{show(seen.dates.days[first])}, which differ in {described(table, telling, repeated)}; "
        + ". ".join([cure, *remarks]),
        flags,
    )


def date_roles(seen: Observations, column: int) -> list[str]:
    """What --column should say, if a column and the table's date are a date and its report's."""
    table, title = seen.table, seen.table.header[column]
    if seen.as_of is not None or not looks_dated(table.cells(column).texts[0]):
        return []
    try:
        days = parse_dates(table, table.cells(column), (column,)).days
    except StgpError:
        return []
    delays = seen.dates.days - np.resize(days, len(seen.dates.days))
    if (delays > 0).mean() > max(0.1, (delays < 0).mean()):
        return [f"date={title}", *(f"as_of={table.header[c]}" for c in seen.dates.columns[:1])]
    return [f"as_of={title}"]


def _likeliest(seen: Observations, labels: Cells, values: np.ndarray | None) -> int:
    """The level to show in a cure: the first with values of the right kind, a total, or a no."""
    score = 4 * (np.bincount(labels.codes, repeated_rows(seen)) > 0)
    score += [named_total(t) or t.lower() in ("0", "n", "no", "false") for t in labels.texts]
    score -= [bool(_DEATHS.search(text.lower())) for text in labels.texts]
    if values is not None:
        fractions = np.bincount(labels.codes, (np.nan_to_num(values) % 1 > 0).any(axis=0)) > 0
        score += 2 * (fractions == seen.table.reading.rates)
    return int(score.argmax())
