"""The user's own hotspot labels, for a cube's weeks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pyro_stgp.cube.days import weekday
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.numbers import truths
from pyro_stgp.ingest.files.rows import combined, repeats
from pyro_stgp.ingest.series.dates import step_of, week_ends
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.publications import by_vintage, possible, published


def read_labels(
    seen: Observations, weeks: np.ndarray, size: int, as_of: int | None, old: ReportedCounts | None
) -> Iterator[tuple[int | None, ReportedCounts]]:
    """The user's labels after each vintage, over any `old` ones. A hot day makes its week hot."""
    table = seen.table
    column = None if seen.wide else table.find("hotspot")
    column = table.find("value") if column is None and not seen.wide else column
    if seen.wide or column is not None:
        values = truths(table, *(seen.wide if column is None else (column,)))
    else:
        _check_is_a_list(seen)
        values = np.ones(len(table))

    distinct = np.sort(pd.unique(seen.dates.days))
    only_hotspots = bool((values == 1).all())
    weekly = bool(seen.dates.marks) or (
        step_of(distinct) == 7 and (len(distinct) > 3 or not only_hotspots)
    )
    weekly |= len(distinct) == 1 and (distinct[0] - weeks[0]) % 7 == 0
    days = week_ends(table, seen.dates) if weekly else seen.dates.days
    if weekly and (off := (days - weeks[0]) % 7 != 0).any():
        raise StgpError(
            f"{table.name}: its weeks end on {weekday(days[off][0])} and the cube's on "
            f"{weekday(weeks[0])}; make them agree with --week-dates or --week-ends"
        )
    per_week = 1 if weekly else 7
    rows = (days.astype(np.int64) - weeks[0] + 6) // (7 // per_week)
    dates = published(seen, as_of)
    chosen = possible(seen, dates, days - 6 * weekly, values)
    grid = np.full((len(weeks), per_week, size), np.nan)
    blanked, span = np.zeros((len(weeks), size), bool), np.empty(0, int)
    nothing = ReportedCounts(int(weeks[0]), 7, np.empty((0, size)), False)
    past = (old or nothing).between(weeks[0], weeks[-1]).values
    for date, entries in by_vintage(dates, chosen):
        span = np.r_[span, days[entries]]
        span = np.array([span.min(), span.max()]) if span.size else span
        inside = (rows[entries] >= 0) & (rows[entries] < len(weeks) * per_week)
        entries = entries[inside & (seen.positions[entries] >= 0)]
        cells, known = rows[entries] * size + seen.positions[entries], ~np.isnan(values[entries])
        grid.ravel()[cells] = np.nan
        if date is not None and weekly:
            blanked.ravel()[cells[~known]] = True
        entries, cells = entries[known], cells[known]
        strands = [each[entries] for each in (seen.parts, seen.dates.pieces) if each is not None]
        clashes = entries[repeats(combined(cells, *strands), values[entries])[1]]
        if clashes.size and not table.reading.duplicates:
            raise seen.clash(clashes[0, 0], clashes[0, 1], values, "remove one")
        np.fmax.at(grid.ravel(), cells, values[entries])
        labels = np.where((grid == 1).any(axis=1), 1.0, grid.max(axis=1))
        if only_hotspots and span.size:
            covered = (weeks >= span[0]) & (weeks - 6 <= span[1])
            labels[covered] = np.nan_to_num(labels[covered])
        labels = np.where(np.isnan(labels) & ~blanked, past, labels)
        yield date, ReportedCounts(int(weeks[0]), 7, labels, False)
    table.reading.note(
        f"{table.name}: {'weekly' if weekly else 'daily'} hotspot labels. "
        + (
            "It lists only hotspots, so from its first week to its last all others are 0."
            if only_hotspots
            else "Those that it lacks are unknown."
        )
    )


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
