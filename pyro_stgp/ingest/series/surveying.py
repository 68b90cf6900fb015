"""Find what a table of several diseases covers, without refusing any one disease's values."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyro_stgp.ingest.files.numbers import blank_texts
from pyro_stgp.ingest.files.rows import labels_in
from pyro_stgp.ingest.series.coverage import Coverage
from pyro_stgp.ingest.series.dates import STRAY_GAP
from pyro_stgp.ingest.series.extent import MOST_STRAYS
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.periods import steps
from pyro_stgp.ingest.series.reports import possible
from pyro_stgp.ingest.series.values import count_column, fall_often


def coverage_of(seen: Observations, column: int) -> Coverage:
    """Of the entries of all diseases, which `column` names."""
    # Each disease gives its own account of the rows that are left out here.
    table = replace(seen.table, reading=seen.table.reading.scratch())
    seen = replace(seen, table=table, values=_rough_values(seen))
    days, step = steps(seen, None)
    kept = possible(seen, step.start(days)) & ~np.isnan(seen.values)
    if not seen.added:  # a nation's rows may go on after those of its provinces
        kept &= seen.positions >= 0
    if not kept.any():
        raise table.error("has no cases for any of the regions; check the file")
    distinct = np.sort(pd.unique(days[kept]))
    if table.reading.absent != "zero":
        distinct = _without_strays(distinct)
    kept &= (days >= distinct[0]) & (days <= distinct[-1])

    vintages, spans = np.empty(0, int), np.empty((0, 2), int)
    if seen.as_of is not None:
        by_vintage = pd.Series(days[kept]).groupby(seen.as_of[kept])
        first, last = by_vintage.min().cummin(), by_vintage.max().cummax()
        vintages, spans = first.index.to_numpy(), np.c_[first, last]
    wavers = not seen.added and table.reading.cumulative is None and _wavers(seen, column)
    return Coverage("", step, distinct, vintages, spans, lists_zeros(seen), wavers)


def lists_zeros(seen: Observations) -> bool:
    return bool((_rough_values(seen) == 0).any())


def _rough_values(seen: Observations) -> np.ndarray:
    """Each entry's number, NaN for a blank, and 1 for a listed case or a cell that is not plain."""
    table = seen.table
    column = count_column(table, "cases")
    column = table.find("value") if column is None else column
    columns = seen.wide or (() if column is None else (column,))
    if seen.listed or not columns:
        return np.ones(len(seen.positions))
    cells = table.cells(*columns)
    numbers = pd.to_numeric(pd.Series(cells.texts).str.replace(",", "."), errors="coerce")
    return np.where(blank_texts(table, cells), np.nan, numbers.fillna(1))[cells.codes]


def _wavers(seen: Observations, column: int) -> bool:
    """The largest of several strata or vintages stands for them: of totals, it never falls."""
    disease = np.resize(labels_in(seen.table, column).codes, len(seen.values))
    counts = pd.Series(seen.values).groupby([disease, seen.ids.codes, seen.dates.days]).max()
    changes = counts.groupby(level=[0, 1]).diff()
    return fall_often(rises=int((changes > 0).sum()), falls=int((changes < 0).sum()))


def _without_strays(days: np.ndarray) -> np.ndarray:
    """A mistyped year is refused in its own disease, and must not stretch the others."""
    runs = np.split(days, np.flatnonzero(np.diff(days) > STRAY_GAP) + 1)
    sound = [run for run in runs if len(run) > MOST_STRAYS] or [max(runs, key=len)]
    return days[(days >= sound[0][0]) & (days <= sound[-1][-1])]
