"""The prior of the whole map's level in one period, which each place is set against.

    prior mean = the recent level × the median change at this time of year in earlier years

Its variance is that of the past errors of this rule.
"""

import math
from bisect import bisect_right
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from pyro_stgp.cube.calendar import Calendar

_RECENT_WEEKS = 6
_RECENT_CASES = 10.0  # a rare disease's recent level reaches back to so many cases,
_RECENT_YEARS = 2  # but no further than this
_YEARS = 5
_FEW_CASES = 5.0  # that cannot be in conflict with a prior
_FIRST_VARIANCE = 0.25**2  # of the log of the level around its prior mean, before any is seen
_FIRST_VARIANCE_WEIGHT = 4.0  # periods
_VARIANCE_WEEKS = 104  # the memory of that variance
_PRIOR_CASES = 0.5  # added to a sum of cases, so that a level is never 0


class Gamma(NamedTuple):
    """One distribution, or one for each place."""

    shape: Any
    rate: Any

    @property
    def mean(self) -> Any:
        return self.shape / self.rate


def updated(prior: Gamma, cases: np.ndarray, exposure: np.ndarray) -> Gamma:
    """The posterior after so many Poisson cases.

    A prior that is far from the cases is first widened until they are two standard deviations
    from it. Otherwise a sudden rise everywhere would look like an outbreak in every place.
    """
    conflict = np.log((cases + _FEW_CASES) / (prior.mean * exposure + _FEW_CASES))
    shape = 1 / np.maximum(1 / prior.shape, (conflict / 2) ** 2)
    return Gamma(shape + cases, shape / prior.mean + exposure)


class CommonLevel:
    """Call `prior` and then `learn` for each period in turn. A prior skips the last `lag`."""

    def __init__(self, calendar: Calendar, lag: int) -> None:
        self._calendar, self._lag = calendar, lag
        self._recent = max(round(calendar.of_weeks(_RECENT_WEEKS)), 2)
        self._beside = round(calendar.of_weeks(1))
        # Running sums, so that the sum over any span of periods is one difference.
        self._cases = [0.0]
        self._exposure = [0.0]
        self._recent_levels: list[Gamma | None] = []  # as each period's prior had it
        self._years_ago = [calendar.periods(years) for years in range(1, _YEARS + 1)]
        self._decay = math.exp(-1 / calendar.of_weeks(_VARIANCE_WEEKS))
        self._squares = 0.0
        self._weight = 0.0

    def prior(self, period: int) -> Gamma:
        recent = self._recent_level(period)
        self._recent_levels.append(recent)
        if recent is None:
            return Gamma(_PRIOR_CASES, 1e-6)  # next to nothing is known
        changes = self._log_changes(period)
        if len(changes) < 3:
            changes.append(0.0)  # one odd year must not decide
        mean = recent.mean * math.exp(median(changes))
        shape = 1 / (self._variance() + 1 / recent.shape)
        return Gamma(shape, shape / mean)

    def learn(self, prior: Gamma, cases: float, exposure: float) -> None:
        """`cases` are the usual ones in all places, and `exposure` the part of the map in them."""
        if exposure > 0 and self._recent_levels[-1] is not None:
            self._learn_error(cases, prior.mean * exposure)
        self._cases.append(self._cases[-1] + cases)
        self._exposure.append(self._exposure[-1] + exposure)

    def _learn_error(self, cases: float, expected: float) -> None:
        variance = self._variance()
        error = math.log((cases + _PRIOR_CASES) / (expected + _PRIOR_CASES))
        by_chance = 1 / (min(cases, expected) + 1)
        # A sudden change counts as three standard deviations at most.
        square = min(error**2, 9 * (variance + by_chance))
        weight = (variance / (variance + by_chance)) ** 2  # few cases say little of the level
        self._squares = self._decay * self._squares + weight * (square - by_chance)
        self._weight = self._decay * self._weight + weight

    def _variance(self) -> float:
        total = max(self._squares, 0) + _FIRST_VARIANCE_WEIGHT * _FIRST_VARIANCE
        return total / (self._weight + _FIRST_VARIANCE_WEIGHT)

    def _recent_level(self, period: int) -> Gamma | None:
        """Its posterior, or None if nothing is known of the periods before."""
        end = period + 1 - self._lag
        if end <= 0:
            return None
        with_enough_cases = bisect_right(self._cases, self._cases[end] - _RECENT_CASES) - 1
        earliest = end - self._calendar.periods(_RECENT_YEARS)
        first = max(min(end - self._recent, with_enough_cases), earliest)
        cases, exposure = self._sums(first, end)
        return Gamma(cases + _PRIOR_CASES, exposure) if exposure > 1e-9 else None

    def _log_changes(self, period: int) -> list[float]:
        """From the level that was recent at this time of year to the level then, by year."""
        changes = []
        for then in (period - ago for ago in self._years_ago if ago <= period):
            before = self._recent_levels[then]
            cases, exposure = self._sums(then - self._beside, then + self._beside + 1)
            if before is not None and exposure > 1e-9:
                expected = before.mean * exposure
                changes.append(math.log((cases + 1) / (expected + 1)))
        return changes

    def _sums(self, first: int, end: int) -> tuple[float, float]:
        """The cases and the exposure from period `first` up to `end`."""
        first, end = max(first, 0), max(end, 0)
        return self._cases[end] - self._cases[first], self._exposure[end] - self._exposure[first]
