"""Several series in one table: find the columns that tell them apart, and any row of totals."""

import re
import shlex
from dataclasses import replace

import numpy as np

from pyro_stgp.cube.days import show
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import plain
from pyro_stgp.ingest.files.numbers import is_numeric, numbers
from pyro_stgp.ingest.files.rows import combined
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.reading import Undecided
from pyro_stgp.ingest.series.dates import looks_dated
from pyro_stgp.ingest.series.levels import Levels
from pyro_stgp.ingest.series.observations import Observations, as_of_column
from pyro_stgp.phrases import some

# Headers of columns whose values are parts of one count, and of those whose values never are.
_PARTS = re.compile(r"^age|age$|agegr|^alter|edad|idade|sex|gender|geschlecht|race|ethnic")
_KINDS = re.compile(
    r"disease|pathogen|virus|condition|illness|target|indicator|measure|metric|variable|signal"
    r"|outcome|unit|source|label|dataelement|^dx$"
)
_LAYERED = 0.1  # the share of repeated rows from which they are series, and no slips


def one_series(seen: Observations, columns: tuple[int, ...], name: str) -> Observations:
    """The rows of one series, with values in `columns`; or an error that says how to choose."""
    table, how = seen.table, seen.table.reading.duplicates
    used = {seen.id_column, as_of_column(table), *seen.dates.columns, *columns}
    used |= {table.find(role) for role in ("cases", "deaths", "hotspot")}
    spare = [column for column in range(len(table.header)) if column not in used]
    if not spare or not (telling := _telling(seen, spare)):
        return seen
    try:
        values = numbers(table, *columns, kind="any" if table.reading.rates else "count")
    except StgpError:  # perhaps in a series that is not wanted; or else it is refused later
        if how or _repeated(seen).mean() < _LAYERED:
            return seen
        raise _undecided(seen, telling, None, False) from None
    values = values.reshape(len(columns), len(table))
    if how != "sum" and not _differ(seen, values):
        return seen

    added = set()
    for column in [] if table.reading.rates else telling:
        levels = _levels(seen, values, column, telling)
        if found := levels.total(by_name=not _KINDS.search(table.keys[column])):
            seen, kept = _totals_alone(seen, levels, column, *found)
            values = values[:, kept]
            added |= {column} if found[1] else set()
    if not (telling := _telling(seen, spare)):
        return seen
    table = seen.table
    if how in ("max", "last"):
        return seen
    overlap = _overlap(seen, values, telling)
    if overlap and how == "sum":
        raise _undecided(seen, telling, values, True, overlap)
    if how == "sum" or (set(telling) <= added and not overlap):
        return _to_be_added(seen, values, telling, name)
    error = _undecided(seen, telling, values, bool(overlap))
    if _repeated(seen).mean() >= _LAYERED:
        raise error
    return replace(seen, undecided=error)


def _cells(seen: Observations, vintages: bool) -> np.ndarray:
    """A number for each row, the same for rows about one place and date."""
    positions = np.where(seen.positions >= 0, seen.positions, -1 - seen.ids.codes)
    keys = [positions, seen.dates.days, seen.parts, seen.dates.pieces]
    keys += [seen.as_of] * vintages
    return combined(*(key[: len(seen.table)] for key in keys if key is not None))


def _ours(seen: Observations) -> np.ndarray:
    return (seen.positions >= 0).reshape(-1, len(seen.table))


def _repeated(seen: Observations) -> np.ndarray:
    cells = _cells(seen, True)
    return (np.bincount(cells)[cells] > 1) & _ours(seen).any(axis=0)


def _differ(seen: Observations, values: np.ndarray) -> bool:
    cells = _cells(seen, True)
    any_row = np.empty(cells.max() + 1, int)
    any_row[cells] = np.arange(len(cells))
    values = np.nan_to_num(values, nan=-0.5)
    return bool(((values != values[:, any_row[cells]]) & _ours(seen)).any())


def _telling(seen: Observations, spare: list[int]) -> list[int]:
    """The fewest columns that tell repeated rows apart: text first, then numbers that are codes."""
    if not (repeated := _repeated(seen)).any():
        return []
    rows, groups = seen.table.where(repeated), combined(_cells(seen, True)[repeated])
    labels: list[dict[int, np.ndarray]] = [{}, {}]
    for column in spare:
        cells, numeric = rows.cells(column), is_numeric(rows, column)
        most = 2 * np.bincount(groups).max() if numeric else max(len(rows) / 2, 20)
        if len(cells.texts) <= most and (not numeric or len(cells.texts) <= len(rows) / 2):
            labels[numeric][column] = cells.codes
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


def _levels(seen: Observations, values: np.ndarray, column: int, telling: list[int]) -> Levels:
    others = (seen.table.cells(other).codes for other in telling if other != column)
    as_of = None if seen.as_of is None else seen.as_of[: len(seen.table)]
    groups = combined(_cells(seen, False), *others)
    return Levels(seen.table.cells(column), groups, as_of, values, _ours(seen))


def _totals_alone(
    seen: Observations, levels: Levels, column: int, total: int, how: str | None
) -> tuple[Observations, np.ndarray]:
    """Parts stay only where they have no row of totals, and are known to add up to it."""
    table, kept = seen.table, levels.cells.codes == total
    lacking = ~np.isin(levels.groups, levels.groups[kept])
    if how:
        kept |= lacking
    elif lacking.any():
        places = seen.positions[np.tile(lacking, len(seen.positions) // len(table))]
        seen = replace(seen, unsure=np.union1d(seen.unsure, places[places >= 0]))
    ground = f"{how} the sum of the others" if how else "named as a total, and the largest"
    (table.reading.warn if how == "nearly" else table.reading.note)(
        f"{table.name}: read the rows whose {table.header[column]} is "
        f"{levels.cells.texts[total]!r}, which is {ground}; --where reads another."
    )
    return seen.rows(kept), kept


def _overlap(seen: Observations, values: np.ndarray, telling: list[int]) -> str | None:
    """A value that holds others, so that their sum would count cases twice."""
    for column in telling:
        levels = _levels(seen, values, column, telling)
        listed = seen.table.keys[column] in map(plain, seen.table.reading.where)
        if (level := levels.subtotal(surely=listed)) is not None:
            return f"{seen.table.header[column]} {levels.cells.texts[level]!r}"
    return None


def _to_be_added(
    seen: Observations, values: np.ndarray, telling: list[int], name: str
) -> Observations:
    table, titles = seen.table, _described(seen.table, telling, _repeated(seen))
    mixed = any(_KINDS.search(table.keys[column]) for column in telling)
    (table.reading.warn if mixed else table.reading.note)(f"{table.name}: added up {titles}.")
    if seen.as_of is not None and table.reading.duplicates:
        # A vintage may restate one stratum alone, so each is followed on its own.
        layers = combined(*(table.cells(column).codes for column in telling))
        seen = replace(seen, layers=np.tile(layers, len(values)))
    elif blanks := int((np.isnan(values) & _repeated(seen) & _ours(seen)).sum()):
        table.reading.warn(f"{table.name}: its sums of {name} lack {blanks:,} blank parts.")
    return replace(seen, adds=True)


def _described(table: Table, telling: list[int], rows: np.ndarray) -> str:
    shown = (some(text or "(blank)" for text in table.where(rows).cells(c).texts) for c in telling)
    return " and ".join(f"{table.header[c]} ({s})" for c, s in zip(telling, shown, strict=True))


def _undecided(
    seen: Observations,
    telling: list[int],
    values: np.ndarray | None,
    overlaps: bool,
    holder: str | None = None,
) -> Undecided:
    table, repeated = seen.table, _repeated(seen)
    cells = _cells(seen, True)
    first, second = np.flatnonzero(cells == cells[repeated.argmax()])[:2]
    addable = not overlaps and not table.reading.rates
    flags, maybe = [], False
    for column in telling:
        title, key, labels = table.header[column], table.keys[column], table.cells(column)
        if seen.as_of is None and looks_dated(labels.texts[labels.codes[first]]):
            flags += ["--column", f"as_of={title}"]
        elif addable and _PARTS.search(key):
            flags += ["--duplicates", "sum"] * ("sum" not in flags)
        else:
            flags += ["--where", f"{title}={labels.texts[_likeliest(seen, labels.codes, values)]}"]
            maybe |= addable and not _KINDS.search(key)
    cure = f"add {shlex.join(flags)}"
    if "--where" in flags:
        cure += ", or name the value that you want"
    if holder:
        cure = f"{holder} holds others, so their sum would count cases twice; {cure}"
    elif maybe and len(telling) == 1:
        cure += ". Only if they are parts of one count, use --duplicates sum instead"
    return Undecided(
        f"{table.name}, lines {table.lines[first]} and {table.lines[second]}: "
        f"{seen.ids.texts[seen.ids.codes[first]]} has several rows for "
        f"{show(seen.dates.days[first])}, which differ in {_described(table, telling, repeated)}; "
        f"{cure}",
        flags,
    )


def _likeliest(seen: Observations, codes: np.ndarray, values: np.ndarray | None) -> int:
    """The value to show in a cure: a total by its name, or else the first of the right kind."""
    if values is None:
        return int(codes[_repeated(seen).argmax()])
    fractions = np.bincount(codes, (np.nan_to_num(values) % 1 > 0).any(axis=0)) > 0
    present = np.bincount(codes, _repeated(seen)) > 0
    return int(np.argmax(2 * present + (fractions == seen.table.reading.rates)))
