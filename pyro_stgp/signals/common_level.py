"""The level of the whole map in one period, which each place is set against.

Its gamma prior comes from the last weeks and the season. Its posterior for one place comes from
the other places' counts, so that no place can explain its own excess away.
"""

from statistics import median
from typing import NamedTuple

import numpy as np

from pyro_stgp.cube.calendar import Calendar

_RECENT_WEEKS = 6
_YEARS = 5
_FIRST_VARIANCE = 0.25**2  # of the log of the level around its prior mean, before any is seen
_FIRST_VARIANCE_WEIGHT = 4.0  # periods
_VARIANCE_WEEKS = 104  # the memory of that variance
_PRIOR_CASES = 0.5  # added to a sum of cases, so that a level is never 0


class Gamma(NamedTuple):
    shape: np.ndarray | float
    rate: np.ndarray | float

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.shape / self.rate)


class CommonLevel:
    """Call `prior` and then `learn` for each period in turn. A prior skips the last `lag`."""

    def __init__(self, calendar: Calendar, lag: int) -> None:
        self._calendar, self._lag = calendar, lag
        self._recent = max(round(calendar.of_weeks(_RECENT_WEEKS)), 2)
        self._beside = round(calendar.of_weeks(1))
        # Running sums, so that the level in any span of periods is a ratio of two differences.
        self._cases = [0.0]
        self._exposure = [0.0]
        self._decay = np.exp(-1 / calendar.of_weeks(_VARIANCE_WEEKS))
        self._squared_errors = 0.0
        self._errors_weight = 0.0

    def prior(self, period: int) -> Gamma:
        """Its mean is the recent level times the median change at this time in earlier years."""
        level = self._level_before(period)
        if level is None:
            return Gamma(_PRIOR_CASES, 1e-6)  # next to nothing is known
        changes = self._seasonal_changes(period)
        if len(changes) < 3:
            changes.append(1.0)  # one odd year must not decide
        mean = level * np.exp(median(np.log(changes)))
        shape = 1 / (self._variance() + 1 / (level * self._recent + _PRIOR_CASES))
        return Gamma(shape, shape / mean)

    def learn(self, prior: Gamma, cases: float, exposure: float) -> None:
        """`cases` are the usual ones in all places, and `exposure` the part of the map in them."""
        if exposure > 0 and self._level_before(len(self._cases) - 1) is not None:
            expected = float(prior.mean) * exposure
            error = np.log((cases + _PRIOR_CASES) / (expected + _PRIOR_CASES))
            counting = 1 / (min(cases, expected) + 1)
            # A sudden change counts as three standard deviations at most.
            squared = min(error**2, 9 * (self._variance() + counting))
            weight = (self._variance() / (self._variance() + counting)) ** 2
            self._squared_errors = self._decay * self._squared_errors + weight * (
                squared - counting
            )
            self._errors_weight = self._decay * self._errors_weight + weight
        self._cases.append(self._cases[-1] + cases)
        self._exposure.append(self._exposure[-1] + exposure)

    def _variance(self) -> float:
        total = max(self._squared_errors, 0) + _FIRST_VARIANCE_WEIGHT * _FIRST_VARIANCE
        return total / (self._errors_weight + _FIRST_VARIANCE_WEIGHT)

    def _level_before(self, period: int) -> float | None:
        end = period + 1 - self._lag
        return self._level(end - self._recent, end)

    def _seasonal_changes(self, period: int) -> list[float]:
        changes = []
        for years in range(1, _YEARS + 1):
            then = period - self._calendar.periods(years)
            before = self._level_before(then)
            after = self._level(then - self._beside, then + self._beside + 1)
            if before is not None and after is not None:
                changes.append(after / before)
        return changes

    def _level(self, first: int, end: int) -> float | None:
        """The mean from period `first` up to `end`, or None if nothing of them is known."""
        first, end = max(first, 0), max(end, 0)
        exposure = self._exposure[end] - self._exposure[first]
        if exposure < 1e-9:
            return None
        return (self._cases[end] - self._cases[first] + _PRIOR_CASES) / exposure
