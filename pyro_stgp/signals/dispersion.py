"""How far usual counts scatter around their means, learned by the method of moments."""

import numpy as np

from pyro_stgp.cube.calendar import Calendar

_MEMORY_WEEKS = 104
_FIRST_GUESS = np.array([1.2, 0.03])  # the linear and the quadratic coefficient
_FIRST_GUESS_WEIGHT = 10.0  # counts
_FEW_CASES = 2.0  # the mean at which a squared error has half its weight; below, it says little
_RIDGE = 1e-6 * np.eye(2)
_OWN_PRIOR = 30.0  # periods, after which a place's own scatter counts as much as everyone's
_LEAST_LINEAR_FOR_RATES = 0.02  # counts scatter at least as Poisson counts do, but rates need not


class Dispersion:
    """variance = own[i] · (linear · mean + quadratic · mean²)

    The two coefficients are a weighted regression of squared errors on the mean and its square.
    A place's own factor is at least 1: among thousands, some have been calm by mere luck.
    """

    def __init__(self, places: int, calendar: Calendar, rates: bool) -> None:
        self._decay = np.exp(-1 / calendar.of_weeks(_MEMORY_WEEKS))
        self._least = _LEAST_LINEAR_FOR_RATES if rates else 1.0
        self._gram = _FIRST_GUESS_WEIGHT * np.eye(2)
        self._moments = _FIRST_GUESS_WEIGHT * _FIRST_GUESS
        self._coefficients = _FIRST_GUESS
        self._own_squares = np.zeros(places)
        self._own_weight = np.zeros(places)
        self.linear = np.full(places, _FIRST_GUESS[0])
        self.quadratic = np.full(places, _FIRST_GUESS[1])

    def learn(
        self, cases: np.ndarray, mean: np.ndarray, weight: np.ndarray, own_weight: np.ndarray
    ) -> None:
        """`weight` [I] is for the common coefficients, and `own_weight` for the places' factors."""
        terms = np.array([mean, mean**2])  # [2, I]
        variance = self._coefficients @ terms + 1e-6
        squares = (cases - mean) ** 2
        telling = mean / (mean + _FEW_CASES)

        weighted_terms = terms * weight * telling / variance**2
        self._gram = self._decay * self._gram + weighted_terms @ terms.T
        self._moments = self._decay * self._moments + weighted_terms @ squares
        self._coefficients = self._bounded_solution()

        own_weight = own_weight * telling
        self._own_squares = self._decay * self._own_squares + own_weight * squares / variance
        self._own_weight = self._decay * self._own_weight + own_weight
        own = (self._own_squares + _OWN_PRIOR) / (self._own_weight + _OWN_PRIOR)
        self.linear, self.quadratic = self._coefficients[:, None] * own.clip(min=1)

    def _bounded_solution(self) -> np.ndarray:
        """Least squares. Where one coefficient is at its lower bound, the other takes the rest."""
        gram, moments, least = self._gram + _RIDGE, self._moments, self._least
        determinant = gram[0, 0] * gram[1, 1] - gram[0, 1] ** 2
        linear = max((gram[1, 1] * moments[0] - gram[0, 1] * moments[1]) / determinant, least)
        quadratic = max((moments[1] - gram[0, 1] * linear) / gram[1, 1], 0)
        linear = max((moments[0] - gram[0, 1] * quadratic) / gram[0, 0], least)
        return np.array([linear, quadratic])
