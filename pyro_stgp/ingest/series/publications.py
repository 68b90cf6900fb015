"""The rows of a table by the day on which they were published."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyro_stgp.cube.days import show
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.rows import repeats
from pyro_stgp.ingest.series.dates import parse_dates
from pyro_stgp.ingest.series.observations import Observations, as_of_column
from pyro_stgp.phrases import counted


@dataclass(frozen=True)
class Publication:
    """What one vintage states: one value for each of some cells, NaN for a blank."""

    as_of: int | None  # None for a table that does not say
    span: tuple[int, int] | None  # its first and last date, if it has any
    goes_on: bool  # whether it has dates after --end
    days: np.ndarray
    positions: np.ndarray
    values: np.ndarray


def published(seen: Observations, as_of: int | None) -> np.ndarray | None:
    """The day on which each entry was published: by the column `as_of`, or else by the flag."""
    table, column = seen.table, as_of_column(seen.table)
    if column is None:
        return None if as_of is None else np.full(len(seen.positions), as_of, np.int32)
    if as_of is not None:
        raise StgpError(
            f"--as-of {show(as_of)}: {table.name} dates its own rows, in column "
            f"{table.header[column]!r}; leave the flag out"
        )
    if seen.as_of is not None:
        return seen.as_of
    days = parse_dates(table, table.cells(column), (column,)).days
    return np.tile(days, len(seen.wide)) if seen.wide else days


def possible(
    seen: Observations, as_of: np.ndarray | None, begins: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """The entries whose day or week had begun when they were published. Others must be blank."""
    if as_of is None:
        return np.ones(len(begins), bool)
    early = as_of < begins
    if (wrong := early & ~np.isnan(values)).any():
        table, entry, column = seen.table, int(wrong.argmax()), as_of_column(seen.table)
        flag = "--as-of" if column is None else table.header[column]
        raise StgpError(
            f"{table.name}, line {table.lines[entry % len(table)]}: {flag} {show(as_of[entry])} "
            f"is before the date that it reports, {show(seen.dates.days[entry])}; correct one"
        )
    return ~early


def by_vintage(
    as_of: np.ndarray | None, chosen: np.ndarray
) -> Iterator[tuple[int | None, np.ndarray]]:
    """Each day of publication, oldest first, with those of its entries that are `chosen`."""
    if as_of is None:
        yield None, np.flatnonzero(chosen)
        return
    order, dates = np.argsort(as_of, kind="stable"), np.sort(pd.unique(as_of))
    parts = np.split(order, np.searchsorted(as_of[order], dates[1:]))
    for date, entries in zip(dates.tolist(), parts, strict=True):
        yield date, entries[chosen[entries]]


def publications(
    seen: Observations,
    name: str,
    as_of: np.ndarray | None,
    chosen: np.ndarray,
    days: np.ndarray,
    values: np.ndarray,
    end: int | None,
    step: int,
) -> tuple[list[Publication], int, np.ndarray]:
    """The table's vintages, how many entries repeat a cell within one, and the pairs that clash."""
    table, size = seen.table, int(seen.positions.max()) + 1
    origin, how = int(days[chosen].min()), "sum" if seen.adds else table.reading.duplicates or "max"
    found, repeated, clashes = [], 0, []
    waiting, blank_ahead = np.empty(0, int), seen.wide and as_of_column(table) is not None

    def cells(entries: np.ndarray) -> np.ndarray:
        return (days[entries].astype(np.int64) - origin) // step * size + seen.positions[entries]

    for date, entries in by_vintage(as_of, chosen):
        if blank_ahead:  # a wide table has a cell for each date in each vintage, published or not
            numbered = days[entries[~np.isnan(values[entries])]]
            entries = entries[days[entries] <= numbered.max(initial=origin - 1)]
        beyond = days[entries[days[entries] > end]] if end is not None else np.empty(0, int)
        entries = entries[days[entries] <= end] if end is not None else entries
        ours = entries[(seen.positions[entries] >= 0) & ~np.isnan(values[entries])]
        count, pairs = repeats(cells(ours), values[ours])
        repeated += count
        clashes.append(ours[pairs])
        if date is not None:
            # A week's count from within that week waits for the first vintage after its end.
            entries = np.concatenate([waiting, entries])
            waiting, entries = entries[days[entries] > date], entries[days[entries] <= date]
        span = None
        if entries.size:
            span = int(days[entries].min()), int(days[entries].max())
            if end is not None and beyond.min(initial=span[1] + 7) < span[1] + 7:
                span = span[0], end - (end - span[1]) % step  # it ends on a weekend without reports
        entries = entries[seen.positions[entries] >= 0]
        if as_of is not None and (as_of[entries] != date).any():
            newest = pd.Series(as_of[entries]).groupby(cells(entries)).transform("max")
            entries = entries[as_of[entries] == newest.to_numpy()]
        kept, stated = _one_each(cells(entries), values[entries], how)
        place = days[entries[kept]], seen.positions[entries[kept]]
        found.append(Publication(date, span, bool(beyond.size), *place, stated))
    if waiting.size:
        table.reading.warn(
            f"{table.name}: left out {counted(waiting.size, 'count')} of {name} for the week to "
            f"{show(days[waiting].max())}, which had not ended when they were published."
        )
    return found, repeated, np.concatenate(clashes)


def _one_each(cells: np.ndarray, values: np.ndarray, how: str) -> tuple[np.ndarray, np.ndarray]:
    """An entry for each cell, and its value: the sum, max or last of its numbers, if it has any."""
    if len(cells) < cells.max(initial=0) / 10:  # a small vintage of a large table
        cells = pd.factorize(cells)[0]
    size = int(cells.max(initial=-1)) + 1
    entry, grid = np.full(size, -1), np.full(size, np.nan)
    entry[cells] = np.arange(len(cells))
    cells, values = cells[~np.isnan(values)], values[~np.isnan(values)]
    if how == "sum":
        grid[cells] = np.bincount(cells, values)[cells]
    elif how == "last":
        last = ~pd.Index(cells).duplicated(keep="last")
        grid[cells[last]] = values[last]
    else:
        np.fmax.at(grid, cells, values)
    return entry[entry >= 0], grid[entry >= 0]
