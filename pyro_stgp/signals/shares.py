"""Each place's share of all cases, from the counts that were usual.

    share = its long-run share × its area's season × its recent drift

Each factor is the posterior mean of a gamma prior under Poisson counts: a ratio of observed to
expected cases, with the prior's cases added to both.
"""

import numpy as np
import scipy.sparse as sp

from pyro_stgp.cube.calendar import Calendar
from pyro_stgp.signals.geography import Geography

# After so many weeks, a count has 1/e of its weight.
_LONG_RUN_WEEKS = 104
_DRIFT_WEEKS = 13

# The cases that each factor's prior is worth.
_POPULATION_PRIOR = 3.0  # that a place's share follows its population
_EQUAL_PRIOR = 1.0  # that all shares are equal, where no populations are known
_DRIFT_PRIOR = 20.0
_SEASON_PRIOR = 100.0

_SEASON_YEARS = 5
_SEASON_WIDTH = 3.0  # weeks, the standard deviation of the Gaussian weights around a date
_WANDER_LASTS = 8.0  # weeks, after which a place strays from its share independently of before


class Shares:
    """Call `learn` for each period in turn. `at` gives the shares in a later one."""

    def __init__(self, geography: Geography, calendar: Calendar, periods: int) -> None:
        places = len(geography.ids)
        self._first_share = geography.first_share
        self._prior = _POPULATION_PRIOR if np.ptp(self._first_share) else _EQUAL_PRIOR
        self._long_run = _FadingSums(places, calendar.of_weeks(_LONG_RUN_WEEKS))
        self._drift = _FadingSums(places, calendar.of_weeks(_DRIFT_WEEKS))

        self._weeks_in_period = calendar.days / 7
        self._weeks_seen = np.zeros(places)
        self._design_effect = np.ones(places)
        self.long_run_share = self._first_share

        # An area reaches two borders far, and the nearer places count for more.
        borders = geography.borders
        self._areas = sp.csr_array(borders @ sp.diags_array(1 / borders.sum(axis=1)) @ borders)
        self._ago, self._season_weights = _same_season(calendar)
        # For each period, the observed cases and then those that the long-run shares expected.
        self._history = np.zeros((periods, 2 * places), np.float32)
        self._season = np.ones((periods, places))

    @property
    def relative_variance(self) -> np.ndarray:
        """The posterior variance [I] of each share, over its square."""
        return 1 / (self._long_run.observed / self._design_effect + self._prior)

    def at(self, period: int) -> np.ndarray:
        """The shares [I], which add up to 1."""
        self._season[period] = self._season_at(period)
        drift = self._posterior_mean(self._drift, _DRIFT_PRIOR, 1.0)
        share = self.long_run_share * self._season[period] * drift
        return share / share.sum()

    def learn(
        self, period: int, cases: np.ndarray, level: np.ndarray, weight: np.ndarray, wander: float
    ) -> None:
        """`level` [I] is what a share of 1 would bring, and `wander` is `Wander.variance`."""
        expected = self.long_run_share * level
        self._history[period] = np.concatenate([weight * cases, weight * expected])
        self._long_run.add(weight * cases, weight * level)
        self._drift.add(weight * cases, weight * expected * self._season[period])

        # Cases that come in one spell of wandering say less than as many independent ones. So a
        # new disease's first wave does not fix the shares for good.
        self._weeks_seen *= self._long_run.decay
        self._weeks_seen += self._weeks_in_period * (level > 0)
        spells = (self._weeks_seen + 1) / _WANDER_LASTS
        cases_in_a_spell = self._long_run.expected * self._first_share / spells
        self._design_effect = 1 + wander * cases_in_a_spell

        share = self._posterior_mean(self._long_run, self._prior, self._first_share)
        self.long_run_share = share / share.sum()

    def start_anew(self, places: np.ndarray, cases: np.ndarray, level: np.ndarray) -> None:
        """Forget the past of some places, and take their shares from these sums instead."""
        self._long_run.observed[places] = cases
        self._long_run.expected[places] = level
        self._drift.observed[places] = 0
        self._drift.expected[places] = 0

    def _posterior_mean(
        self, sums: "_FadingSums", prior_cases: float, prior_mean: np.ndarray | float
    ) -> np.ndarray:
        shape = prior_cases + sums.observed / self._design_effect
        rate = prior_cases / prior_mean + sums.expected / self._design_effect
        return shape / rate

    def _season_at(self, period: int) -> np.ndarray:
        """How the share of the area around each place differed at this time in earlier years."""
        within_data = self._ago <= period
        rows, weights = period - self._ago[within_data], self._season_weights[within_data]
        observed, expected = (weights @ self._history[rows]).reshape(2, -1)
        return (self._areas @ observed + _SEASON_PRIOR) / (self._areas @ expected + _SEASON_PRIOR)


class _FadingSums:
    """Exponentially weighted sums [I] of observed and expected cases."""

    def __init__(self, places: int, memory: float) -> None:
        self.decay = np.exp(-1 / memory)
        self.observed = np.zeros(places)
        self.expected = np.zeros(places)

    def add(self, observed: np.ndarray, expected: np.ndarray) -> None:
        self.observed = self.decay * self.observed + observed
        self.expected = self.decay * self.expected + expected


def _same_season(calendar: Calendar) -> tuple[np.ndarray, np.ndarray]:
    """How many periods ago it was about this time of year, and the weight of each such period."""
    year = calendar.per_year
    ago = np.arange(int(year / 2), int(_SEASON_YEARS * year) + 1)
    off_season = (ago + year / 2) % year - year / 2
    weights = np.exp(-0.5 * (off_season / calendar.of_weeks(_SEASON_WIDTH)) ** 2)
    matters = weights > 0.05
    return ago[matters], weights[matters].astype(np.float32)
