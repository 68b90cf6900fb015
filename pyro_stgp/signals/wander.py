"""How far places stray from their shares for weeks at a time, without any outbreak.

With large counts, a rise by half may be beyond all chance and yet be found in every tenth place.
So an excess must also be larger than this ordinary wandering.
"""

import numpy as np

from pyro_stgp.cube.calendar import Calendar

_RECENT_WEEKS = 2  # the memory of the recent ratio of observed to expected cases
_MEMORY_WEEKS = 52  # and of its variance
_FIRST_GUESS = 0.1**2
_FIRST_GUESS_WEIGHT = 10.0  # weeks of places with many cases
_MANY_CASES = 10.0  # only places with about so many can tell wandering from chance
_ORDINARY = 2.5  # standard deviations of the log ratio


def least_rise(variance: np.ndarray) -> np.ndarray:
    """The smallest excess that is more than wandering, as a multiple of the usual level."""
    return np.expm1(_ORDINARY * np.sqrt(variance))


class Wander:
    """Call `learn` for each period in turn."""

    def __init__(self, places: int, calendar: Calendar) -> None:
        self._recent_decay = np.exp(-1 / calendar.of_weeks(_RECENT_WEEKS))
        self._decay = np.exp(-1 / calendar.of_weeks(_MEMORY_WEEKS))
        self._weeks_in_period = calendar.days / 7
        self._observed = np.zeros(places)
        self._expected = np.zeros(places)
        self._counting_variance = np.zeros(places)  # of `_observed`
        self._squares = 0.0
        self._weight = 0.0

    @property
    def recent_ratio(self) -> np.ndarray:
        """Of observed to expected cases [I]. One more is expected, so a lone case is no rise."""
        return self._observed / (self._expected + 1)

    @property
    def variance(self) -> float:
        """Of the log of that ratio, beyond what counting explains."""
        total = max(self._squares, 0) + _FIRST_GUESS_WEIGHT * _FIRST_GUESS
        return total / (self._weight + _FIRST_GUESS_WEIGHT)

    def learn(
        self, cases: np.ndarray, mean: np.ndarray, counting_variance: np.ndarray, weight: np.ndarray
    ) -> None:
        decay = self._recent_decay
        self._observed = decay * self._observed + cases
        self._expected = decay * self._expected + mean
        self._counting_variance = decay**2 * self._counting_variance + counting_variance

        log_ratio = np.log((self._observed + 1) / (self._expected + 1))
        by_chance = self._counting_variance / (self._expected + 1) ** 2
        # A sudden change counts as three standard deviations at most.
        squares = np.minimum(log_ratio**2, 9 * (self.variance + by_chance))
        telling = (self._expected / (self._expected + _MANY_CASES)) ** 2
        weight = weight * telling * self._weeks_in_period
        self._squares = self._decay * self._squares + weight @ (squares - by_chance)
        self._weight = self._decay * self._weight + weight.sum()
