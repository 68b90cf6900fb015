"""The rows of a table by the day on which they were published."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyro_stgp.cube.calendar import DAYS, Calendar
from pyro_stgp.cube.days import show
from pyro_stgp.cube.reported import NEVER, ReportedCounts
from pyro_stgp.ingest.files.rows import repeats
from pyro_stgp.ingest.series.coverage import Coverage, Span
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.phrases import counted

Vintages = list[tuple[int | None, np.ndarray]]  # each day of publication, with its entries


@dataclass(frozen=True)
class Publication:
    """What one vintage states: one value for each of some cells, NaN for a blank."""

    as_of: int | None  # None for a table that does not say
    span: tuple[int, int] | None  # its first and last date, if it has any
    goes_on: bool  # whether it has dates after --end
    days: np.ndarray
    positions: np.ndarray
    values: np.ndarray


def on_grid(stated: Iterable[Publication], dates: ReportedCounts) -> np.ndarray:
    """The newest statement about each cell of a grid, NaN where there is none."""
    grid = np.full(dates.values.shape, np.nan)
    for each in stated:
        taken = (each.days >= dates.first) & (each.days <= dates.last)
        rows = dates.row(each.days[taken])
        grid[rows, each.positions[taken]] = each.values[taken]
    return grid


def by_vintage(seen: Observations, chosen: np.ndarray) -> Vintages:
    """Each day of publication, oldest first, with those of its entries that are `chosen`."""
    entries = np.flatnonzero(chosen)
    if seen.as_of is None:
        return [(seen.table.reading.as_of, entries)]
    entries = entries[np.argsort(seen.as_of[entries], kind="stable")]
    parts = np.split(entries, np.flatnonzero(np.diff(seen.as_of[entries])) + 1)
    return [(int(seen.as_of[part[0]]), part) for part in parts if part.size]


def publications(
    seen: Observations, chosen: np.ndarray, days: np.ndarray, step: Calendar, origin: int
) -> tuple[list[Publication], int, np.ndarray]:
    """The table's vintages, how many entries repeat a cell within one, and the pairs that clash.

    `origin` is the first date that is read.
    """
    table, reading, size = seen.table, seen.table.reading, int(seen.positions.max()) + 2
    how = "sum" if seen.summed else reading.duplicates or "max"
    end, values = reading.end or NEVER, seen.values.copy()
    rows = step.between(origin, min(end, int(days[chosen].max(initial=origin)))) + 1
    so_far = np.full(rows * size * seen.added, np.nan)
    found: list[Publication] = []
    repeated, clashes, waiting = 0, [np.empty((0, 2), int)], np.empty(0, int)

    def cells(entries: np.ndarray) -> np.ndarray:
        """Places that the regions lack share the first cell of each date."""
        return step.between(origin, days[entries]) * size + seen.positions[entries] + 1

    vintages, drawn = by_vintage(seen, chosen), reading.as_of or reading.end or 0
    if seen.coverage and seen.as_of is not None:
        vintages = _with_vintages_of_table(vintages, seen.coverage, seen.added)
    if seen.added and drawn > (vintages[-1][0] or NEVER):  # nothing was reported since
        vintages.append((drawn, waiting))
    for date, entries in vintages:
        if seen.wide and seen.as_of is not None:  # it has cells for dates not yet published
            numbered = days[entries[~np.isnan(values[entries])]]
            entries = entries[days[entries] <= numbered.max(initial=origin - 1)]
        beyond, entries = days[entries[days[entries] > end]], entries[days[entries] <= end]
        if not seen.summed:
            ours = entries[(seen.positions[entries] >= 0) & ~np.isnan(values[entries])]
            count, pairs = repeats(cells(ours), values[ours])
            repeated += count
            clashes.append(ours[pairs])
        kept, stated = _one_each(cells(entries), values[entries], how)
        entries = entries[kept]
        if seen.added:
            before = so_far[cells(entries)]
            stated = np.where(np.isnan(stated), before, stated + np.nan_to_num(before))
            so_far[cells(entries)] = stated
        values[entries] = stated
        if date is not None:
            # A period's count from within that period waits for the first vintage after its end.
            entries = np.r_[waiting[~np.isin(cells(waiting), cells(entries))], entries]
            waiting, entries = entries[days[entries] > date], entries[days[entries] <= date]
        span = (int(days[entries].min()), int(days[entries].max())) if entries.size else None
        if seen.coverage and (covered := seen.coverage.span_on(date)):
            beyond = np.r_[beyond, seen.coverage.days_between(end + 1, covered[1])[:1]]
            span = _widened(span, seen.coverage.days_between(origin, end), covered)
        sampled = end if seen.units and end <= (date or end) else NEVER
        if span and beyond.astype(int).min(initial=sampled) < span[1] + 7:
            span = span[0], step.latest(span[1], end)  # its last days have no report or sample
        if seen.added and (span or found):
            span = _with_quiet_dates(seen, span or (origin, origin), date, step)
        entries = entries[seen.positions[entries] >= 0]
        cell = days[entries], seen.positions[entries], values[entries]
        found.append(Publication(date, span, bool(beyond.size), *cell))
    if waiting.size:
        table.warn(
            f"left out {counted(waiting.size, 'count')} of {seen.name} for the {step.period} to "
            f"{show(days[waiting].max())}, which had not ended when they were published."
        )
    return found, repeated, np.concatenate(clashes)


def _with_vintages_of_table(own: Vintages, coverage: Coverage, register: bool) -> Vintages:
    """With report dates that only other diseases have, on which this one had nothing to report.

    Counts need only the last of those, and only if it brings new dates.
    """
    entries = {date: rows for date, rows in own if date is not None}
    dates = coverage.vintages.tolist()
    if not register:
        is_behind = not entries or coverage.span_on(max(entries)) != coverage.span_on(dates[-1])
        dates = dates[-1:] if is_behind else []
    return [(date, entries.get(date, np.empty(0, int))) for date in sorted({*entries, *dates})]


def _widened(span: Span | None, days: np.ndarray, covered: Span) -> Span | None:
    """A disease's span, with those of the table's `days` that a vintage has `covered`."""
    days = days[(days >= covered[0]) & (days <= covered[1])]
    ends = [*(span or ()), *days[:1].tolist(), *days[-1:].tolist()]
    return (min(ends), max(ends)) if ends else None


def _with_quiet_dates(
    seen: Observations, span: tuple[int, int], date: int | None, step: Calendar
) -> tuple[int, int]:
    """A register has no row for a day without cases, so the flags' dates may lie beyond it."""
    (first, last), reading = span, seen.table.reading
    calendar = reading.calendar
    if reading.start is not None:
        opening = calendar.start(reading.start) if step == DAYS else reading.start
        first = int(step.shift(first, -max(0, step.between(opening, first))))
    end = reading.end
    if end is None and reading.as_of is not None:
        end = calendar.latest(reading.ending if step == DAYS else last, reading.as_of)
    return first, max(last, step.latest(last, min(end or last, date or NEVER)))


def _one_each(cells: np.ndarray, values: np.ndarray, how: str) -> tuple[np.ndarray, np.ndarray]:
    """An entry for each cell, and its value: the sum, max or last of its numbers, if it has any."""
    last = ~pd.Index(cells).duplicated(keep="last")
    if last.all():
        return last, values
    groups = pd.Series(values).groupby(cells)
    return last, getattr(groups, how)(min_count=1).loc[cells[last]].to_numpy()
