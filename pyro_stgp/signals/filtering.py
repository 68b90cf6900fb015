"""The posterior of `OutbreakModel`, by one pass forward through time.

Given the usual level, the forward algorithm gives the exact posterior of each place's state. The
shares and the common level have gamma posteriors, in which a count weighs as much as its state is
usual. Their means are the usual level, and their variances are added to a count's own. This is
assumed-density filtering. Every row of the result uses only the counts up to that row.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import torch

from pyro_stgp.cube.calendar import Calendar
from pyro_stgp.signals.common_level import CommonLevel, Gamma
from pyro_stgp.signals.dispersion import Dispersion, Wander
from pyro_stgp.signals.geography import Geography
from pyro_stgp.signals.model import STATES, Noise, OutbreakModel
from pyro_stgp.signals.observations import Observations
from pyro_stgp.signals.shares import Shares

_LAG_WEEKS = 3  # before a count is learned from; by then it is known if an outbreak was beginning
_FEWEST_KNOWN_WEEKS = 4  # that a place's share is learned from before it is judged; or 4 months
_OUTLIER = 3.0  # standard deviations, at which a count is capped for the common level
_OUTLIER_LEARN = 4.0
LASTING_WEEKS = 52  # in excess, after which a place's new level becomes its usual one
DW = 2
WORTH = 0.0
WV = 0
OW = 2
MINW = 0.0


@dataclass(frozen=True)
class Posterior:
    """Each array is [T, I]."""

    judged: np.ndarray  # whether the count is known, and enough of the place's past
    share: np.ndarray
    level: np.ndarray  # the common level as the other places show it, times the exposure
    linear: np.ndarray  # the coefficients of a usual count's variance, as in `Noise`
    quadratic: np.ndarray
    least_rise: np.ndarray
    recent_ratio: np.ndarray  # of observed to expected cases, over about two weeks
    in_excess: np.ndarray  # the probability of any state but the usual one
    new_level: np.ndarray  # whether a lasting excess became the usual level in this period

    @cached_property
    def expected(self) -> np.ndarray:
        """The mean of a usual count, given the level in the other places; NaN if not judged."""
        return np.where(self.judged, self.share * self.level, np.nan)

    def variance(self, mean: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        return self.linear[rows] * mean + self.quadratic[rows] * mean**2


def learning_lag(calendar: Calendar) -> int:
    """Two periods or more, since even a short outbreak may fall on both sides of a month's end."""
    return max(round(calendar.of_weeks(_LAG_WEEKS)), 2)


def forward_filter(data: Observations, geography: Geography) -> Posterior:
    forward = _Filter(data, geography)
    for period in range(len(data.days)):
        forward.step(period)
    return forward.posterior


class _Filter:
    def __init__(self, data: Observations, geography: Geography) -> None:
        periods, places = data.cases.shape
        calendar, rates = data.calendar, bool(data.rate_unit)
        self.calendar = calendar
        self.exposure = data.exposure
        self.cases = np.where(data.exposure > 0, data.cases, 0)
        self.lag = learning_lag(calendar)
        self.model = OutbreakModel(calendar.days / 7, data.steps)

        self.shares = Shares(geography, calendar, periods)
        self.common = CommonLevel(calendar, periods, self.lag)
        self.dispersion = Dispersion(places, calendar, rates)
        self.wander = Wander(places, calendar)
        self.states = torch.zeros(STATES, places, dtype=torch.float64)  # their probabilities
        self.states[0] = 1
        self.periods_in_excess = np.zeros(places)

        arrays = {field.name: np.zeros((periods, places)) for field in fields(Posterior)}
        arrays["judged"] = self._judged()
        arrays["new_level"] = np.zeros((periods, places), bool)
        self.posterior = Posterior(**arrays)
        self.usual_before = np.ones((periods, places))

    def _judged(self) -> np.ndarray:
        known = self.exposure > 0
        learned = np.zeros(known.shape, int)
        learned[self.lag :] = known.cumsum(axis=0)[: -self.lag]
        fewest = max(self.calendar.of_weeks(_FEWEST_KNOWN_WEEKS), _FEWEST_KNOWN_WEEKS)
        return known & (learned >= fewest)

    def step(self, t: int) -> None:
        posterior = self.posterior
        if t >= self.lag:
            self._learn_from(t - self.lag)
        predicted = self.model.transition.T @ self.states  # [state, I]
        self.usual_before[t] = predicted[0].numpy()

        share = self.shares.at(t)
        prior = self.common.prior(t)
        common = self._common_level(t, share, prior, self.usual_before[t])
        posterior.share[t] = share
        posterior.level[t] = common.mean * self.exposure[t]
        posterior.linear[t] = self.dispersion.linear
        uncertainty = self.shares.relative_variance + 1 / common.shape
        posterior.quadratic[t] = self.dispersion.quadratic + uncertainty
        posterior.least_rise[t] = self.wander.least_rise

        self.states = self._updated_states(t, predicted)
        posterior.in_excess[t] = 1 - self.states[0].numpy()

        usual = (1 - posterior.in_excess[t]) * (self.exposure[t] > 0)
        cases = self._capped(t)
        self.common.learn(prior, usual @ cases, usual @ (share * self.exposure[t]))
        judged = posterior.judged[t]
        mean = share * posterior.level[t] * judged
        var = [self.dispersion.linear * mean, self.dispersion.variance(mean)][WV]
        self.wander.learn(self.cases[t] * judged, mean, var, usual * judged)
        posterior.recent_ratio[t] = self.wander.recent_ratio
        self._accept_lasting_changes(t)

    def _common_level(self, t: int, share: np.ndarray, prior: Gamma, usual: np.ndarray) -> Gamma:
        """For each place, the posterior [I] from the prior and the other places."""
        cases, exposed = self.cases[t], share * self.exposure[t]
        level = (prior.shape + usual @ cases) / (prior.rate + usual @ exposed)
        # An outbreak in its first period is not yet in the states, so outliers are capped too.
        for _ in range(4):
            mean = level * exposed
            deviation = np.sqrt(self.dispersion.variance(mean) + self.shares.relative_variance * mean**2)
            capped = np.minimum(cases, mean + _OUTLIER * deviation + 1)
            weight = usual / (self.dispersion.linear + self.dispersion.quadratic * mean)
            shape = prior.shape + weight @ capped
            rate = prior.rate + weight @ exposed
            level = shape / rate
        return Gamma(shape - weight * capped, rate - weight * exposed)

    def _updated_states(self, t: int, predicted: torch.Tensor) -> torch.Tensor:
        """Bayes' rule. A place that is not judged keeps its predicted probabilities."""
        posterior = self.posterior
        judged = posterior.judged[t]
        usual = np.where(judged, posterior.share[t] * posterior.level[t], 1.0)
        noise = Noise(
            torch.as_tensor(posterior.linear[t]),
            torch.as_tensor(posterior.quadratic[t]),
            torch.as_tensor(posterior.least_rise[t]),
        )
        every_state = torch.arange(STATES)[:, None]
        counts = self.model.counts(
            every_state, torch.as_tensor(usual), torch.as_tensor(self.exposure[t]), noise
        )
        log_likelihood = counts.log_prob(self.model.in_steps(torch.as_tensor(self.cases[t])))
        log_likelihood = torch.where(torch.as_tensor(judged), log_likelihood, 0)
        return torch.softmax(predicted.log() + log_likelihood, dim=0)

    def _capped(self, t: int) -> np.ndarray:
        p = self.posterior
        mean = p.share[t] * p.level[t]
        most = mean + _OUTLIER_LEARN * np.sqrt(p.linear[t] * mean + p.quadratic[t] * mean**2) + 1
        return np.where(p.judged[t], np.minimum(self.cases[t], most), self.cases[t])

    def _learn_from(self, t: int) -> None:
        posterior = self.posterior
        usual = 1 - posterior.in_excess[t : t + self.lag].max(axis=0)
        usual = np.maximum(usual, MINW)
        cases = self._capped(t)
        mean = posterior.share[t] * posterior.level[t]
        # A count says no more than its scatter allows, or one great wave would settle the shares.
        worth = 1 / (1 + (self.dispersion.quadratic + WORTH * self.wander.variance * 7 / self.calendar.days) * mean)
        self.shares.learn(t, cases, posterior.level[t], usual, worth, self.wander.variance)
        w = {1: usual, 2: 1 - posterior.in_excess[t - 1], 3: 1 - posterior.in_excess[t]}
        self.dispersion.learn(cases, mean, w[DW] * posterior.judged[t], w[OW] * posterior.judged[t])

    def _accept_lasting_changes(self, t: int) -> None:
        """After a year in excess, a place's share is that of the last half year."""
        posterior = self.posterior
        counted = np.where(
            posterior.in_excess[t] > 0.5, self.periods_in_excess + 1, self.periods_in_excess / 2
        )
        self.periods_in_excess = np.where(posterior.judged[t], counted, self.periods_in_excess)
        year = round(self.calendar.of_weeks(LASTING_WEEKS))
        changed = self.periods_in_excess >= year
        if not changed.any():
            return
        half_year = slice(t + 1 - year // 2, t + 1)
        cases = self.cases[half_year, changed].sum(axis=0)
        self.shares.start_anew(changed, cases, posterior.level[half_year, changed].sum(axis=0))
        self.periods_in_excess[changed] = 0
        self.states[:, changed] = 0
        self.states[0, changed] = 1
        posterior.new_level[t] = changed
