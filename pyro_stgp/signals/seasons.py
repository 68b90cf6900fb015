"""The totals of the whole map and of each group, beside the same season of earlier years."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyro_stgp.cube.calendar import Calendar
from pyro_stgp.signals.filtering import Posterior
from pyro_stgp.signals.geography import Area
from pyro_stgp.signals.observations import Observations

YEARS = 5  # earlier years that are compared; older ones stand in for those unknown or excluded
_OLDEST = 10  # years
_BETWEEN_YEARS = 0.12  # the coefficient of variation that is allowed beyond earlier years
_OUTLIER = 3.0  # standard deviations above the rest of its area, from which a place is left out
_PRIOR_CASES = 0.5  # in an earlier year's level, so that it is never 0
_LEAST_COVERED = 0.5  # of an area's usual cases, for a period to serve as an earlier year


@dataclass(frozen=True)
class Season:
    """One area. Arrays are [T], and a level is the area's total in a whole period."""

    level: np.ndarray  # smoothed over three weeks; NaN where too little of the area is known
    unsmoothed: np.ndarray  # by day, it is the mean of the last seven days
    usual: np.ndarray  # the median of earlier years; like the next three, NaN without any
    low: np.ndarray  # their second lowest
    high: np.ndarray  # their second highest, so that one pandemic hides no later rise
    last_year: np.ndarray
    high_ahead: np.ndarray  # `high`, and on for half a year beyond the last period
    # The present, without local outbreaks. By day, these are sums over the last seven days.
    cases: np.ndarray
    exposure: np.ndarray  # the part of a level that `cases` stand for
    linear: np.ndarray  # the coefficients of a total's variance, as in `Noise`
    quadratic: np.ndarray

    @classmethod
    def of(
        cls,
        data: Observations,
        posterior: Posterior,
        area: Area,
        groups: Sequence[Area] = (),
        whole_map: "Season | None" = None,
    ) -> "Season":
        """For the whole map, give its `groups`. For a group, give the `whole_map`'s season."""
        places, calendar = area.places, data.calendar
        area_share = posterior.share[:, places].sum(axis=1)
        share = posterior.share[:, places] / area_share[:, None]
        exposed = share * data.exposure[:, places]
        cases = np.where(exposed > 0, data.cases[:, places], 0)
        linear, quadratic = posterior.linear[:, places], posterior.quadratic[:, places]

        week = max(round(calendar.of_weeks(1)), 1)
        side = round(calendar.of_weeks(1))  # a week is smoothed with those beside it, a month not
        level = _smoothed(cases.sum(axis=1), exposed.sum(axis=1), 2 * side + 1)
        # A season may come a week or so earlier or later without being unusual.
        shifted = pd.Series(level).rolling(2 * side + 1, center=True, min_periods=1)
        beyond = np.full(calendar.periods(0.5), np.nan)
        highs = _earlier_years(np.append(shifted.max(), beyond), calendar)
        lows = _earlier_years(shifted.min().to_numpy(), calendar)

        high = _second_highest(highs)[: len(level)]
        between_years = np.full(len(level), _BETWEEN_YEARS**2)
        if whole_map is not None:
            # A group's few cases may have been low by chance, and it wanders as its places do.
            high = np.maximum(high, area_share * whole_map.high)
            between_years += posterior.wander

        # By today's shares, a lasting change in one place would be spread over all of them.
        exposed_then = _of_earlier_years(share, calendar) * data.exposure[:, places]
        counted = posterior.judged[:, places] & ~_local_outbreaks(posterior.in_excess[:, places])
        counted &= ~_most_raised_group(cases * counted, exposed_then * counted, groups)
        counted &= _like_the_rest(cases * counted, exposed_then * counted, linear, quadratic)
        whole_weeks = _trailing_sum(exposed.sum(axis=1), week)
        whole_weeks[whole_weeks < _LEAST_COVERED * week] = np.nan
        return cls(
            level=level,
            unsmoothed=_trailing_sum(cases.sum(axis=1), week) / whole_weeks,
            usual=pd.DataFrame(_earlier_years(level, calendar)).median().to_numpy(),
            low=-_second_highest(-lows),
            high=high,
            last_year=highs[0, : len(level)],
            high_ahead=_second_highest(highs),
            cases=_trailing_sum((cases * counted).sum(axis=1), week),
            exposure=_trailing_sum((exposed_then * counted).sum(axis=1), week),
            linear=(linear * share).sum(axis=1),
            quadratic=(quadratic * share**2).sum(axis=1) + between_years,
        )

    def variance(self, mean: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        return self.linear[rows] * mean + self.quadratic[rows] * mean**2


def _of_earlier_years(share: np.ndarray, calendar: Calendar) -> np.ndarray:
    """The shares [T, I] of two years before, but none from the first year, when they were rough."""
    periods = np.arange(len(share))
    return share[np.maximum(periods - calendar.periods(2), periods.clip(max=calendar.periods(1)))]


def _most_raised_group(
    cases: np.ndarray, exposed: np.ndarray, groups: Sequence[Area]
) -> np.ndarray:
    """Its places [T, I]. A rise is everywhere only if it is still there without them."""
    if not groups:
        return np.zeros(cases.shape, bool)
    level = cases.sum(axis=1) / (exposed.sum(axis=1) + 1e-12)
    excess = cases - level[:, None] * exposed
    members = np.zeros((len(groups), cases.shape[1]), bool)  # [group, I]
    for row, group in zip(members, groups, strict=True):
        row[group.places] = True
    return members[(excess @ members.T).argmax(axis=1)]


def _local_outbreaks(in_excess: np.ndarray) -> np.ndarray:
    """The places [T, I] that are in excess, as long as they are few in their area."""
    outbreaks = in_excess > 0.5
    places = in_excess.shape[1]
    few = min(max(places // 5, 2), places - 1)
    return outbreaks & (outbreaks.sum(axis=1, keepdims=True) <= few)


def _like_the_rest(
    cases: np.ndarray, exposed: np.ndarray, linear: np.ndarray, quadratic: np.ndarray
) -> np.ndarray:
    """Which counts [T, I] are not far above the level of the others in their area."""
    kept = np.ones(cases.shape, bool)
    for _ in range(4):
        level = (cases * kept).sum(axis=1) / ((exposed * kept).sum(axis=1) + 1e-12)
        mean = level[:, None] * exposed
        kept = cases <= mean + _OUTLIER * np.sqrt(linear * mean + quadratic * mean**2) + 1
    return kept


def _smoothed(cases: np.ndarray, exposure: np.ndarray, width: int) -> np.ndarray:
    """The level around each period."""
    sums = pd.DataFrame({"cases": cases, "exposure": exposure})
    sums = sums.rolling(width, center=True, min_periods=1).sum()
    enough = sums["exposure"] >= _LEAST_COVERED * (width + 1) / 2
    return ((sums["cases"] + _PRIOR_CASES) / sums["exposure"].where(enough)).to_numpy()


def _trailing_sum(values: np.ndarray, width: int) -> np.ndarray:
    return np.convolve(values, np.ones(width))[: len(values)]


def _earlier_years(level: np.ndarray, calendar: Calendar) -> np.ndarray:
    """The level [year, T] one year before, two years before, and so on; NaN beyond five known."""
    earlier = np.full((_OLDEST, len(level)), np.nan)
    for year in range(_OLDEST):
        ago = calendar.periods(year + 1)
        earlier[year, ago:] = level[:-ago]
    known = (~np.isnan(earlier)).cumsum(axis=0)
    return np.where(known <= YEARS, earlier, np.nan)


def _second_highest(earlier: np.ndarray) -> np.ndarray:
    """Over the years. With fewer than four of them it is the highest, as none can be spared."""
    falling = -np.sort(-earlier, axis=0)  # NaN comes last
    return np.where(np.isnan(falling[3]), falling[0], falling[1])
