"""The user's own hotspot labels, for a cube's periods."""

from dataclasses import replace

import numpy as np

from pyro_stgp.cube.calendar import DAYS, MONTHS, WEEKS, Calendar
from pyro_stgp.cube.days import weekday
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.formats import Source, read_table
from pyro_stgp.ingest.files.numbers import truths
from pyro_stgp.ingest.files.rows import chosen_rows, repeats
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.series.dates import a_week_apart, week_ends
from pyro_stgp.ingest.series.observations import Observations, observe
from pyro_stgp.ingest.series.overlay import Versions
from pyro_stgp.ingest.series.periods import in_months, settled
from pyro_stgp.ingest.series.publications import by_vintage
from pyro_stgp.ingest.series.reports import possible, with_reports


def read_labels(
    source: Source | None,
    seen: Observations,
    locations: Locations,
    ends: np.ndarray,
    old: ReportedCounts | None = None,
) -> Versions | None:
    """The labels in their own file, or else beside the cases that were `seen`, if there are any."""
    if source is not None:
        seen = observe(chosen_rows(read_table(source, "hotspot", seen.table.reading)), locations)
        seen = in_months(seen) if seen.table.reading.calendar == MONTHS else seen
        seen = with_reports(settled(seen) if seen.dates.marks and not seen.dates.monthly else seen)
        seen.warn_of_unmatched_ids()
    elif seen.wide or seen.added or seen.table.find("hotspot") is None:
        return None
    return _versions(seen, ends, len(locations), old)


def _versions(
    seen: Observations, ends: np.ndarray, size: int, old: ReportedCounts | None
) -> Versions:
    """The labels after each vintage, over any `old` ones. A hot day makes its period hot."""
    table = seen.table
    found = [c for role in ("hotspot", "value") if (c := table.find(role)) is not None]
    if columns := seen.wide or found[:1]:
        values = truths(table, *columns)
    else:
        _check_is_a_list(seen)
        values = np.ones(len(table))

    calendar, only_hotspots = table.reading.calendar, bool((values == 1).all())
    days, step = _steps(seen, ends, only_hotspots)
    first = int(step.end(calendar.start(ends[0]), ends[0]))
    grid = ReportedCounts(first, step, np.empty((0, size)), False, summed_to=calendar)
    grid = grid.between(first, ends[-1])
    rows, chosen = grid.row(days), possible(replace(seen, values=values), step.start(days))
    blanked, span = np.zeros((len(ends), size), bool), np.empty(0, int)
    past = old.between(ends[0], ends[-1]).values if old else np.nan
    for date, entries in by_vintage(seen, chosen):
        span = np.r_[span, days[entries]]
        span = np.array([span.min(), span.max()]) if span.size else span
        inside = (rows[entries] >= 0) & (rows[entries] < len(grid.values))
        entries = entries[inside & (seen.positions[entries] >= 0)]
        cells, known = rows[entries] * size + seen.positions[entries], ~np.isnan(values[entries])
        grid.values.ravel()[cells] = np.nan
        if date is not None and step != DAYS:
            blanked.ravel()[cells[~known]] = True
        entries, cells = entries[known], cells[known]
        clashes = entries[repeats(seen.cell_numbers(entries), values[entries])[1]]
        if clashes.size and not table.reading.duplicates:
            raise seen.clash(clashes[0, 0], clashes[0, 1], values, "remove one")
        np.fmax.at(grid.values.ravel(), cells, values[entries])
        within = grid.by_period(grid.values, 0)
        labels = np.where((within == 1).any(axis=1), 1.0, within.max(axis=1))
        if only_hotspots and span.size:
            covered = (ends >= span[0]) & (calendar.start(ends) <= span[1])
            labels[covered] = np.nan_to_num(labels[covered])
        labels = np.where(np.isnan(labels) & ~blanked, past, labels)
        yield date, grid.on_periods(labels)
    rest = "Those that it lacks are unknown."
    if only_hotspots:
        rest = f"It lists only hotspots, so from its first {calendar.period} to its last all "
        rest += "others are 0."
    table.note(f"{step.adjective} hotspot labels. {rest}")


def _steps(
    seen: Observations, ends: np.ndarray, only_hotspots: bool
) -> tuple[np.ndarray, Calendar]:
    """Each label's day, or its period's last day, and the step between labels."""
    table, dates, distinct = seen.table, seen.dates, seen.dates.distinct
    calendar = table.reading.calendar
    weekly = bool(dates.marks) or (
        a_week_apart(distinct) and (len(distinct) > 3 or not only_hotspots)
    )
    weekly |= calendar == WEEKS and len(distinct) == 1 and (distinct[0] - ends[0]) % 7 == 0
    step = MONTHS if dates.monthly else WEEKS if weekly else DAYS
    if step not in (DAYS, calendar):
        raise table.error(
            f"its labels are {step.adjective}, and the cube is {calendar.adjective}; give daily or "
            f"{calendar.adjective} ones"
        )
    days = week_ends(table, dates) if step == WEEKS else dates.days
    if step == WEEKS and (off := (days - ends[0]) % 7 != 0).any():
        raise table.error(
            f"its weeks end on {weekday(days[off][0])} and the cube's on {weekday(ends[0])}; make "
            "them agree with --week-dates or --week-ends"
        )
    return days, step


def _check_is_a_list(seen: Observations) -> None:
    """Rows without a label are all hotspots, unless a column that we don't know could be one."""
    table = seen.table
    for column in set(range(len(table.header))) - {seen.id_column, *seen.dates.columns}:
        try:
            if (truths(table, column) == 0).any():
                break
        except StgpError:
            continue
    else:
        if len(table) < len(np.unique(seen.dates.days)) * len(seen.ids.texts) or len(table) < 10:
            return
    raise table.lacks("hotspot")
