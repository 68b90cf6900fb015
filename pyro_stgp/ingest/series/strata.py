"""Several series in one table: read their total, add them up, or ask which is meant."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import plain
from pyro_stgp.ingest.files.numbers import is_numeric, numbers
from pyro_stgp.ingest.files.rows import combined, labels_in
from pyro_stgp.ingest.series.levels import Levels, named_part, named_total
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.repeats import (
    KINDS,
    cell_numbers,
    date_roles,
    described,
    of_locations,
    repeated_rows,
    repeats_differ,
    telling_columns,
    undecided,
)
from pyro_stgp.ingest.series.sums import agreement
from pyro_stgp.phrases import some

_DISEASE = re.compile(r"(disease|pathogen|virus|condition|target|indicator)(name|code)?")
_RARE = 0.001  # the share of repeated rows below which no total is sought
_LAYERED = 0.1  # the share of repeated rows from which they are series, and no slips


def one_series(seen: Observations) -> Observations:
    """The rows of one series; or an error that says how to choose."""
    table, used = seen.table, {seen.id_column, *seen.dates.columns, *seen.columns}
    used |= {table.find(role) for role in ("cases", "hotspot", "as_of")}
    used |= {table.find("deaths")} - {_death_flag(seen)}
    spare = [column for column in range(len(table.header)) if column not in used]
    return _others_alike(_chosen(seen, spare), spare) if spare or table.reading.duplicates else seen


def _chosen(seen: Observations, spare: list[int]) -> Observations:
    table, how, columns = seen.table, seen.table.reading.duplicates, seen.columns
    if not (share := repeated_rows(seen).mean()):
        return seen
    telling = telling_columns(seen, spare)
    if share < _RARE and how != "sum":
        return replace(seen, undecided=undecided(seen, telling, None, {}) if telling else None)
    try:
        values = numbers(table, *columns, kind="any" if table.reading.rates else "count")
    except StgpError:  # perhaps in a series that is not wanted; or else it is refused later
        if how or not telling or share < _LAYERED:
            return seen
        raise undecided(seen, telling, None, {}) from None
    values = values.reshape(len(columns), len(table))
    if how != "sum" and not repeats_differ(seen, values):
        return seen

    added = set()
    for column in [] if table.reading.rates else telling:
        levels = _levels(seen, values, column, telling)
        if found := levels.total(by_name=not KINDS.search(table.keys[column])):
            seen, kept = _totals_alone(seen, levels, column, *found)
            values = values[:, kept]
            added |= {column} if found[1] else set()
    telling = telling_columns(seen, spare)
    if (largest := _unlabelled_totals(seen, values, telling)) is not None:
        return seen.rows(largest)
    if how in ("max", "last") or not (telling or how):
        return seen
    holders = _holders(seen, values, telling)
    if not holders and (how == "sum" or set(telling) <= added):
        return _to_be_added(seen, values, telling)
    error = undecided(seen, telling, values, holders)
    if how or repeated_rows(seen).mean() >= _LAYERED:
        raise error
    return replace(seen, undecided=error)


def warn_of_mixed_kinds(seen: Observations) -> None:
    """Series that never share a place and date, as in a line list, show by their header alone."""
    table, asked = seen.table, set(map(plain, seen.table.reading.where))
    for column, key in enumerate(table.keys):
        mixes = _DISEASE.fullmatch(key) and key not in asked and (seen.listed or not seen.summed)
        if mixes and len(texts := labels_in(table, column).texts) > 1:
            table.warn(
                f"rows of every {table.header[column]} ({some(texts)}) were read as one series; "
                "--where chooses one."
            )


def _death_flag(seen: Observations) -> int | None:
    """A column of deaths that counts none, but says whether its row is about deaths or cases."""
    column = seen.table.find("deaths")
    if column is None or len((cells := seen.table.cells(column)).texts) != 2:
        return None
    groups = cell_numbers(seen, True)
    flagged = np.bincount(groups, cells.codes) / np.bincount(groups)
    return column if (flagged == 0.5).sum() > (np.bincount(groups) > 1).sum() / 2 else None


def _others_alike(seen: Observations, spare: list[int]) -> Observations:
    """A place that the regions lack may have strata that they don't, as a nation often has."""
    table = seen.table
    ours = of_locations(seen).any(axis=0) | (seen.ids.texts == "")[seen.ids.codes[: len(table)]]
    if ours.all() or np.bincount(cell_numbers(seen, True)[~ours]).max() < 2:
        return seen
    cells, kept = cell_numbers(seen, True), np.ones(len(ours), bool)
    for labels in (labels_in(table, c) for c in spare if not is_numeric(table, c)):
        totals = np.array([named_total(text) for text in labels.texts])[labels.codes]
        for alike in (np.isin(labels.codes, labels.codes[ours]), totals):
            kept &= ours | alike | (np.bincount(cells, alike & kept)[cells] == 0)
    return seen.rows(kept)


def _levels(seen: Observations, values: np.ndarray, column: int, telling: list[int]) -> Levels:
    others = (labels_in(seen.table, other).codes for other in telling if other != column)
    as_of = None if seen.as_of is None else seen.as_of[: len(seen.table)]
    groups = combined(cell_numbers(seen, seen.added), *others)
    return Levels(labels_in(seen.table, column), groups, as_of, values, of_locations(seen))


def _totals_alone(
    seen: Observations, levels: Levels, column: int, total: int, how: str | None
) -> tuple[Observations, np.ndarray]:
    """Parts stay only where they have no row of totals, and are known to add up to it."""
    table, kept = seen.table, levels.cells.codes == total
    lacking = ~np.isin(levels.groups, levels.groups[kept])
    # A level that never stands beside the total may be the total under another name.
    unseen = ~np.isin(levels.cells.codes, levels.cells.codes[~lacking])
    doubtful = np.isin(levels.groups, levels.groups[unseen]) if how else lacking
    kept |= lacking & ~doubtful
    places = seen.positions[np.tile(doubtful, len(seen.positions) // len(table))]
    if (places >= 0).any():
        seen = seen.doubting(places)
        table.warn(
            f"left out line {some(table.lines[doubtful])}, for want of a row whose "
            f"{table.header[column]} is {levels.cells.texts[total]!r}; those counts are unknown."
        )
    ground = f"{how} the sum of the others" if how else "named as a total, and the largest"
    (table.warn if how == "nearly" else table.note)(
        f"read the rows whose {table.header[column]} is {levels.cells.texts[total]!r}, which is "
        f"{ground}; --where reads another."
    )
    return seen.rows(kept), kept


def _unlabelled_totals(
    seen: Observations, values: np.ndarray, telling: list[int]
) -> np.ndarray | None:
    """The largest row for each place and date, if it is the sum of the others.

    This is for rows without labels, or whose labels differ from place to place. A blank may be
    the total, so it counts as the largest.
    """
    cells, sizes = cell_numbers(seen, True), np.nan_to_num(values).sum(axis=0)
    largest = np.zeros(len(cells), bool)
    order = np.argsort(-np.where(np.isnan(values).all(axis=0), np.inf, sizes), kind="stable")
    largest[order[~pd.Index(cells[order]).duplicated()]] = True
    labels = (labels_in(seen.table.where(largest), column).texts for column in telling)
    if seen.table.reading.rates or any(len(each) < 2 or named_part(each[0]) for each in labels):
        return None
    total, rest, parts = (
        np.bincount(cells, each)[cells[largest & repeated_rows(seen)]]
        for each in (sizes * largest, sizes * ~largest, (sizes > 0) & ~largest)
    )
    if agreement(total, rest, parts, np.zeros(len(total), bool)) != "exactly":
        return None
    seen.table.note("read the largest row for each place and date, which is the sum of the others.")
    return largest


def _holders(seen: Observations, values: np.ndarray, telling: list[int]) -> dict[int, int]:
    """By column, a level that holds others, so that their sum would count cases twice."""
    asked = set(map(plain, seen.table.reading.where))
    found = {
        column: _levels(seen, values, column, telling).subtotal(seen.table.keys[column] in asked)
        for column in telling
    }
    return {column: level for column, level in found.items() if level is not None}


def _to_be_added(seen: Observations, values: np.ndarray, telling: list[int]) -> Observations:
    table, repeated = seen.table, repeated_rows(seen)
    labels = [labels_in(table, column).codes for column in telling]
    if telling:
        mixed = any(KINDS.search(table.keys[c]) or date_roles(seen, c) for c in telling)
        (table.warn if mixed else table.note)(f"added up {described(table, telling, repeated)}.")
    if seen.as_of is not None and table.reading.duplicates and telling:
        # A vintage may restate one stratum alone, so each is followed on its own.
        seen = replace(seen, layers=np.tile(combined(*labels), len(values)))
    elif blanks := int((np.isnan(values) & repeated & of_locations(seen)).sum()):
        table.warn(f"its sums of {seen.name} lack {blanks:,} blank parts.")
    strata = combined(cell_numbers(seen, True), *labels)
    again = pd.Index(strata).duplicated() & repeated
    exact = pd.DataFrame(np.c_[strata, values.T]).duplicated().to_numpy() & again
    # Equal rows are copies, unless others show that the labels leave parts untold.
    copies = bool(telling) and (exact == again).all()
    if (named := again if telling else exact & (values > 0).any(axis=0)).any():
        how = "exactly" if exact[named].all() else "with another count"
        done = "counts once" if copies else "was added to it; remove it if it is no further part"
        table.warn(f"line {some(table.lines[named])} repeats an earlier row {how}, and {done}.")
    return replace(seen.rows(~(exact & copies)), summed=True)
