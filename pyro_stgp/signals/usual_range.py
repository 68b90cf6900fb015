"""The range of counts that is usual at a time of year, for the whole map and for each place.

It runs from the 2.5% quantile of a count at the second lowest level of earlier years to the 97.5%
quantile at the second highest. Unlike `expected`, it does not follow the present level elsewhere.
"""

from typing import NamedTuple

import numpy as np

from pyro_stgp.signals.assessment import Assessment
from pyro_stgp.signals.negative_binomial import quantile

_LOW, _HIGH = 0.025, 0.975


class UsualRange(NamedTuple):
    """Of whole periods, in the cube's unit; NaN where there is no earlier year."""

    low: np.ndarray
    usual: np.ndarray
    high: np.ndarray


def of_whole_map(assessment: Assessment) -> UsualRange:
    """Of the total [T]."""
    data, season = assessment.data, assessment.rises[0].season
    low = quantile(_LOW, season.low, season.variance(season.low), data.steps)
    high = quantile(_HIGH, season.high, season.variance(season.high), data.steps)
    ends = np.stack([low, season.usual, high])[:, : data.whole_periods]
    return UsualRange(*data.in_users_unit(ends))


def of_places(assessment: Assessment, periods: int) -> UsualRange:
    """Of each count [period, I] in the last so many whole periods."""
    data, posterior, season = assessment.data, assessment.posterior, assessment.rises[0].season
    rows = slice(max(data.whole_periods - periods, 0), data.whole_periods)
    lowest, usual, highest = (
        level[rows, None] * posterior.share[rows]
        for level in (season.low, season.usual, season.high)
    )
    low = quantile(_LOW, lowest, posterior.variance(lowest, rows), data.steps)
    high = quantile(_HIGH, highest, posterior.variance(highest, rows), data.steps)
    return UsualRange(*data.in_users_unit(np.stack([low, usual, high])))
