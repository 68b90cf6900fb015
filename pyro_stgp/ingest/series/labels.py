"""The user's own hotspot labels, for a cube's weeks."""

from dataclasses import replace

import numpy as np

from pyro_stgp.cube.days import weekday
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.formats import Source, read_table
from pyro_stgp.ingest.files.numbers import truths
from pyro_stgp.ingest.files.rows import chosen_rows, repeats
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.series.dates import step_of, week_ends
from pyro_stgp.ingest.series.observations import Observations, observe
from pyro_stgp.ingest.series.periods import settled
from pyro_stgp.ingest.series.publications import by_vintage
from pyro_stgp.ingest.series.reports import possible, with_reports
from pyro_stgp.ingest.series.versions import Versions


def read_labels(
    source: Source | None,
    seen: Observations,
    locations: Locations,
    weeks: np.ndarray,
    old: ReportedCounts | None = None,
) -> Versions | None:
    """The labels in their own file, or else beside the cases that were `seen`, if there are any."""
    if source is not None:
        seen = observe(chosen_rows(read_table(source, "hotspot", seen.table.reading)), locations)
        seen = with_reports(settled(seen) if seen.dates.marks else seen)
        seen.warn_of_unmatched_ids()
    elif seen.wide or seen.added or seen.table.find("hotspot") is None:
        return None
    return _versions(seen, weeks, len(locations), old)


def _versions(
    seen: Observations, weeks: np.ndarray, size: int, old: ReportedCounts | None
) -> Versions:
    """The labels after each vintage, over any `old` ones. A hot day makes its week hot."""
    table = seen.table
    found = [c for role in ("hotspot", "value") if (c := table.find(role)) is not None]
    if columns := seen.wide or found[:1]:
        values = truths(table, *columns)
    else:
        _check_is_a_list(seen)
        values = np.ones(len(table))

    distinct, only_hotspots = seen.dates.distinct, bool((values == 1).all())
    weekly = bool(seen.dates.marks) or (
        step_of(distinct) == 7 and (len(distinct) > 3 or not only_hotspots)
    )
    weekly |= len(distinct) == 1 and (distinct[0] - weeks[0]) % 7 == 0
    days = week_ends(table, seen.dates) if weekly else seen.dates.days
    if weekly and (off := (days - weeks[0]) % 7 != 0).any():
        raise table.error(
            f"its weeks end on {weekday(days[off][0])} and the cube's on {weekday(weeks[0])}; make "
            "them agree with --week-dates or --week-ends"
        )
    per_week = 1 if weekly else 7
    rows = (days.astype(np.int64) - weeks[0] + 6) // (7 // per_week)
    chosen = possible(replace(seen, values=values), days - 6 * weekly)
    grid = np.full((len(weeks), per_week, size), np.nan)
    blanked, span = np.zeros((len(weeks), size), bool), np.empty(0, int)
    nothing = ReportedCounts(int(weeks[0]), 7, np.empty((0, size)), False)
    past = (old or nothing).between(weeks[0], weeks[-1]).values
    for date, entries in by_vintage(seen, chosen):
        span = np.r_[span, days[entries]]
        span = np.array([span.min(), span.max()]) if span.size else span
        inside = (rows[entries] >= 0) & (rows[entries] < len(weeks) * per_week)
        entries = entries[inside & (seen.positions[entries] >= 0)]
        cells, known = rows[entries] * size + seen.positions[entries], ~np.isnan(values[entries])
        grid.ravel()[cells] = np.nan
        if date is not None and weekly:
            blanked.ravel()[cells[~known]] = True
        entries, cells = entries[known], cells[known]
        clashes = entries[repeats(seen.cell_numbers(entries), values[entries])[1]]
        if clashes.size and not table.reading.duplicates:
            raise seen.clash(clashes[0, 0], clashes[0, 1], values, "remove one")
        np.fmax.at(grid.ravel(), cells, values[entries])
        labels = np.where((grid == 1).any(axis=1), 1.0, grid.max(axis=1))
        if only_hotspots and span.size:
            covered = (weeks >= span[0]) & (weeks - 6 <= span[1])
            labels[covered] = np.nan_to_num(labels[covered])
        labels = np.where(np.isnan(labels) & ~blanked, past, labels)
        yield date, ReportedCounts(int(weeks[0]), 7, labels, False)
    rest = "Those that it lacks are unknown."
    if only_hotspots:
        rest = "It lists only hotspots, so from its first week to its last all others are 0."
    table.note(f"{'weekly' if weekly else 'daily'} hotspot labels. {rest}")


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
