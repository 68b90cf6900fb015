"""What a cube's account says of the step from reports to the counts of its periods."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pyro_stgp.cube.account import WARNING
from pyro_stgp.cube.days import show
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.cube.totals import LARGEST_FIRST_COUNT
from pyro_stgp.phrases import counted, some


def remarks_on(
    name: str, reports: ReportedCounts, ends: np.ndarray, ids: pd.Index
) -> Iterator[str]:
    """What became of some reports on their way to the counts of these periods."""
    sums, period = reports.per_period()[-len(ends) :], reports.calendar.period
    if (sums < 0).any():
        yield (
            f"{counted((sums < 0).sum(), f'location-{period}')} of {name} summed to less than 0 "
            f"({sums[sums < 0].sum():,.0f} in all) and were set to 0."
        )
    if reports.cumulative and reports.restarts:
        yield (
            f"The totals of {name} start again from 0 on {some(map(show, reports.restarts))}, so "
            "there the total itself is the new count."
        )
    if not reports.cumulative or name != "cases":
        return
    reported = ~np.isnan(reports.values)
    joined = (reported & np.isnan(reports.rises))[reported.any(axis=1).argmax() + 1 :].any(axis=0)
    joined[list(reports.newcomers)] = False
    if joined.any():
        yield WARNING + (
            f"The first total of {some(ids[joined])} came late and above {LARGEST_FIRST_COUNT}; "
            f"it is a starting point, not new cases, and its {period} is unknown."
        )
    if (skipped := reports.skipped[-len(ends) :]).any():
        yield WARNING + (
            f"A bulletin of running totals was skipped, or repeats the one before, in the "
            f"{period} to {some(map(show, ends[skipped.any(axis=1)][::-1]))}, for "
            f"{some(ids[skipped.any(0)])}. That {period} is unknown, and the next keeps its even "
            "share of the rise; if there were no cases, prepare with --absent zero."
        )
    silent = ~reports.by_period(reported, False).max(axis=1)[-len(sums) :] & (sums == 0)
    if silent.any():
        yield (
            f"{counted(silent.sum(), f'location-{period}')} have no report, so the total stands "
            "and they have 0 cases; --absent missing leaves them unknown."
        )
