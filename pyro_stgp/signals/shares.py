"""Each place's share of all cases, from the counts that were usual.

    share = its long-run share × its area's season × its recent drift

Each factor is the posterior mean of a gamma prior under Poisson counts, a ratio of observed to
expected cases with the prior's cases added to both.
"""

import numpy as np

from pyro_stgp.cube.calendar import Calendar
from pyro_stgp.signals.geography import Geography

_LONG_RUN_WEEKS = 104  # after which a count has 1/e of its weight in the long-run share
_LONG_RUN_PRIOR = 3.0  # cases
_DRIFT_WEEKS = 13
_DRIFT_PRIOR = 20.0  # cases
CORR = 8
POP = 1
DT = 1
DMIN = 0
DMAX = 100
SW = 1
_SEASON_YEARS = 5
_SEASON_WIDTH = 3.0  # weeks, the standard deviation of the Gaussian weights around a date
_SEASON_PRIOR = 100.0  # cases


class Shares:
    """Call `learn` for each period in turn. `at` gives the shares in a later one."""

    def __init__(self, geography: Geography, calendar: Calendar, periods: int) -> None:
        places = len(geography.ids)
        self._first_share = geography.first_share
        self._long_run = _FadingRatio(places, calendar.of_weeks(_LONG_RUN_WEEKS))
        self._drift = _FadingRatio(places, calendar.of_weeks(_DRIFT_WEEKS))

        self._trust, self._weeks, self._wk = 1, 0, calendar.days / 7
        # An area reaches two borders far, and the nearer places count for more.
        self._borders = geography.borders
        self._bordering = geography.borders.sum(axis=1)
        self._ago, self._season_weights = _same_season(calendar)
        self._observed = np.zeros((periods, places))
        self._expected = np.zeros((periods, places))  # by the long-run share alone
        self._season = np.ones((periods, places))

    @property
    def relative_variance(self) -> np.ndarray:
        """The posterior variance [I] of each share, over its square."""
        return 1 / (self._trust * self._long_run.observed + _LONG_RUN_PRIOR)

    def at(self, period: int) -> np.ndarray:
        """The shares [I], which add up to 1."""
        self._season[period] = self._season_at(period)
        k = self._trust if DT else 1
        drift = (k * self._drift.observed + _DRIFT_PRIOR) / (k * self._drift.expected + _DRIFT_PRIOR)
        drift = drift.clip(min=DMIN, max=DMAX)
        share = self._long_run_share() * self._season[period] * drift
        return share / share.sum()

    def learn(self, period: int, cases: np.ndarray, level: np.ndarray, weight: np.ndarray, worth, wander) -> None:
        """`level` [I] is what a place would expect with a share of 1: exposure × common level."""
        expected = self._long_run_share() * level
        sw = worth if SW else 1
        self._observed[period] = weight * cases * sw
        self._expected[period] = weight * expected * sw
        weight = weight * worth
        self._long_run.add(weight * cases, weight * level)
        self._drift.add(weight * cases, weight * expected * self._season[period])

        self._weeks = self._long_run.decay * self._weeks + self._wk * (level > 0)
        size = self._long_run.expected * (self._first_share if POP else self._long_run_share())
        self._trust = 1 / (1 + wander * CORR * size / (self._weeks + 1))

    def start_anew(self, places: np.ndarray, cases: np.ndarray, level: np.ndarray) -> None:
        """Forget the past of some places, and take their shares from these sums instead."""
        self._long_run.observed[places] = cases
        self._long_run.expected[places] = level
        self._drift.observed[places] = 0
        self._drift.expected[places] = 0

    def _long_run_share(self) -> np.ndarray:
        observed = self._trust * self._long_run.observed + _LONG_RUN_PRIOR
        share = observed / (self._trust * self._long_run.expected + _LONG_RUN_PRIOR / self._first_share)
        return share / share.sum()

    def _season_at(self, period: int) -> np.ndarray:
        """How the share of the area around each place differed at this time in earlier years."""
        within_data = self._ago <= period
        rows, weights = period - self._ago[within_data], self._season_weights[within_data]
        observed = self._in_area(weights @ self._observed[rows])
        expected = self._in_area(weights @ self._expected[rows])
        return (observed + _SEASON_PRIOR) / (expected + _SEASON_PRIOR)

    def _in_area(self, values: np.ndarray) -> np.ndarray:
        return self._borders @ (self._borders @ values / self._bordering)


class _FadingRatio:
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
    return ago[matters], weights[matters]
