"""How far usual counts scatter around their means, learned by the method of moments."""

import numpy as np

from pyro_stgp.cube.calendar import Calendar

_MEMORY_WEEKS = 104
_FIRST_GUESS = np.array([1.2, 0.03])  # the linear and the quadratic coefficient
_FIRST_GUESS_WEIGHT = 10.0  # counts
_OWN_PRIOR = 60.0  # periods, after which a place's own scatter counts as much as everyone's
_LEAST_LINEAR_FOR_RATES = 0.02  # counts scatter at least as Poisson counts do, but rates need not

HALF = 2
OWNMIN = 1
_WANDER_WEEKS = 2  # the memory of the recent ratio of observed to expected cases
_WANDER_MEMORY_WEEKS = 52
_FIRST_WANDER = 0.1**2
_FIRST_WANDER_WEIGHT = 10.0  # weeks of places with many cases
_MANY_CASES = 10.0
_WANDER_DEVIATIONS = 2.5


class Dispersion:
    """variance = own[i] · (linear · mean + quadratic · mean²)

    The two coefficients are a weighted regression of squared errors on the mean and its square.
    """

    def __init__(self, places: int, calendar: Calendar, rates: bool) -> None:
        self._decay = np.exp(-1 / calendar.of_weeks(_MEMORY_WEEKS))
        self._least = np.array([_LEAST_LINEAR_FOR_RATES if rates else 1.0, 0.0])
        self._gram = _FIRST_GUESS_WEIGHT * np.eye(2)
        self._moments = _FIRST_GUESS_WEIGHT * _FIRST_GUESS
        self._coefficients = _FIRST_GUESS
        self._own_squares = np.zeros(places)
        self._own_weight = np.zeros(places)
        self.linear = np.full(places, _FIRST_GUESS[0])
        self.quadratic = np.full(places, _FIRST_GUESS[1])

    def variance(self, mean: np.ndarray) -> np.ndarray:
        return self.linear * mean + self.quadratic * mean**2

    def learn(self, cases: np.ndarray, mean: np.ndarray, weight: np.ndarray, ow) -> None:
        terms = np.stack([mean, mean**2])  # [2, I]
        variance = self._coefficients @ terms + 1e-6
        squares = (cases - mean) ** 2
        ow = ow * mean / (mean + HALF)
        weight = weight * mean / (mean + HALF)  # a squared error says little where cases are rare

        self._own_squares = self._decay * self._own_squares + ow * squares / variance
        self._own_weight = self._decay * self._own_weight + ow
        weighted_terms = terms * weight / variance**2
        self._gram = self._decay * self._gram + weighted_terms @ terms.T
        self._moments = self._decay * self._moments + weighted_terms @ squares
        self._coefficients = self._bounded_solution()

        own = (self._own_squares + _OWN_PRIOR) / (self._own_weight + _OWN_PRIOR)
        own = own.clip(min=OWNMIN)
        self.linear = np.maximum(own * self._coefficients[0], self._least[0])
        self.quadratic = own * self._coefficients[1]

    def _bounded_solution(self) -> np.ndarray:
        """Least squares. Where one coefficient is at its lower bound, the other takes the rest."""
        gram = self._gram + 1e-6 * np.eye(2)
        solution = np.linalg.solve(gram, self._moments).clip(min=self._least)
        for this, other in ((1, 0), (0, 1)):
            rest = self._moments[this] - gram[this, other] * solution[other]
            solution[this] = max(rest / gram[this, this], self._least[this])
        return solution


class Wander:
    """How far places stray from their shares for weeks at a time, without any outbreak.

    With large counts, a rise by half may be beyond all chance and yet be found in every tenth
    place. So an excess must also be larger than this ordinary wandering.
    """

    def __init__(self, places: int, calendar: Calendar) -> None:
        self._recent_decay = np.exp(-1 / calendar.of_weeks(_WANDER_WEEKS))
        self._decay = np.exp(-1 / calendar.of_weeks(_WANDER_MEMORY_WEEKS))
        self._weeks = calendar.days / 7
        self._observed = np.zeros(places)
        self._expected = np.zeros(places)
        self._counting = np.zeros(places)
        self._squares = 0.0
        self._weight = 0.0

    @property
    def variance(self) -> float:
        """Of the log of a place's recent ratio of observed to expected cases."""
        total = max(self._squares, 0) + _FIRST_WANDER_WEIGHT * _FIRST_WANDER
        return total / (self._weight + _FIRST_WANDER_WEIGHT)

    @property
    def recent_ratio(self) -> np.ndarray:
        return self._observed / (self._expected + 1e-9)

    @property
    def least_rise(self) -> float:
        """The smallest excess that is more than wandering, as a multiple of the usual level."""
        return float(np.expm1(_WANDER_DEVIATIONS * np.sqrt(self.variance)))

    def learn(self, cases: np.ndarray, mean: np.ndarray, variance, weight: np.ndarray) -> None:
        self._observed = self._recent_decay * self._observed + cases
        self._expected = self._recent_decay * self._expected + mean
        self._counting = self._recent_decay**2 * self._counting + variance
        log_ratio = np.log((self._observed + 1) / (self._expected + 1))
        chance = self._counting / (self._expected + 1) ** 2
        squares = np.minimum(log_ratio**2, 9 * (self.variance + chance))
        # Only places with many cases can tell wandering from chance.
        weight = weight * self._weeks * (self._expected / (self._expected + _MANY_CASES)) ** 2
        self._squares = self._decay * self._squares + weight @ (squares - chance)
        self._weight = self._decay * self._weight + weight.sum()
