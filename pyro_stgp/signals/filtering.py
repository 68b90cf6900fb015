"""The posterior of `OutbreakModel`, by one pass forward through time.

Given the usual level, the forward algorithm gives the exact posterior of each place's state. The
shares and the common level have gamma posteriors, in which a count weighs as much as its state is
usual. Their means are the usual level, and their variances are added to a count's own. This is
assumed-density filtering. Every row of the result uses only the counts up to that row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pyro_stgp.cube.calendar import Calendar
from pyro_stgp.signals.cluster import longest_silence
from pyro_stgp.signals.common_level import CommonLevel, Gamma, updated
from pyro_stgp.signals.dispersion import Dispersion
from pyro_stgp.signals.geography import Geography
from pyro_stgp.signals.model import STATES, Noise, OutbreakModel
from pyro_stgp.signals.negative_binomial import log_likelihood, probability_of_zero
from pyro_stgp.signals.observations import Observations
from pyro_stgp.signals.shares import Shares
from pyro_stgp.signals.wander import Wander, least_rise

_LAG_WEEKS = 3  # before a count is learned from; by then it is known if an outbreak was beginning
_FEWEST_KNOWN_WEEKS = 4  # that a place's share is learned from before it is judged; or 4 months
_CAP = 4.0  # standard deviations above its mean, at which a count is capped before it is learned
_CAP_NOW = 3.0  # the same for the common level of its own period, before its state is known
_UNLIKELY_ZERO = 0.05  # a probability
_IMPLAUSIBLE = 1e-4  # the probability of some zeros, below which they are taken for missing reports
LASTING_WEEKS = 52  # in excess, after which a new level becomes the usual one


@dataclass(frozen=True)
class Posterior:
    """Arrays are [T, I] unless it is said."""

    judged: np.ndarray  # whether the count is known, and enough of the place's past
    share: np.ndarray
    level: np.ndarray  # the common level as the other places show it, times the exposure
    linear: np.ndarray  # the coefficients of a usual count's variance, as in `Noise`
    quadratic: np.ndarray
    wander: np.ndarray  # [T], `Wander.variance`
    recent_ratio: np.ndarray  # of observed to expected cases, over about two weeks
    in_excess: np.ndarray  # the probability of any state but the usual one
    new_level: np.ndarray  # whether a lasting excess became the usual level in this period

    @cached_property
    def expected(self) -> np.ndarray:
        """The mean of a usual count, given the level in the other places; NaN if not judged."""
        return np.where(self.judged, self.share * self.level, np.nan)

    def variance(self, mean: np.ndarray, rows: slice | int = slice(None)) -> np.ndarray:
        return self.linear[rows] * mean + self.quadratic[rows] * mean**2

    def noise(self, t: int) -> Noise:
        return Noise(self.linear[t], self.quadratic[t], least_rise(self.wander[t]))


def learning_lag(calendar: Calendar) -> int:
    """Two periods or more, since even a short outbreak may fall on both sides of a month's end."""
    return max(round(calendar.of_weeks(_LAG_WEEKS)), 2)


def forward_filter(data: Observations, geography: Geography) -> Posterior:
    forward = _Filter(data, geography)
    for period in range(len(data.days)):
        forward.step(period)
    return forward.posterior


class _Filter:
    """Each step fills in one row of `posterior`."""

    def __init__(self, data: Observations, geography: Geography) -> None:
        shape = periods, places = data.cases.shape
        self.calendar = calendar = data.calendar
        self.exposure = data.exposure
        self.cases = np.where(data.exposure > 0, data.cases, 0)
        self.first_share = geography.first_share
        self.capped = self.cases.copy()
        self.lag = learning_lag(calendar)
        self.model = OutbreakModel(calendar.days / 7, data.steps)

        self.shares = Shares(geography, calendar, periods)
        self.common = CommonLevel(calendar, self.lag)
        self.dispersion = Dispersion(places, calendar, rates=bool(data.rate_unit))
        self.wander = Wander(places, calendar)
        self.states = np.zeros((STATES, places))  # their probabilities
        self.states[0] = 1
        self.periods_in_excess = np.zeros(places)
        self.reported = np.ones(shape, bool)
        self.periods_at_zero = np.zeros(places)

        self.posterior = Posterior(
            judged=self._judged(),
            share=np.zeros(shape),
            level=np.zeros(shape),
            linear=np.zeros(shape),
            quadratic=np.zeros(shape),
            wander=np.zeros(periods),
            recent_ratio=np.zeros(shape),
            in_excess=np.zeros(shape),
            new_level=np.zeros(shape, bool),
        )

    def step(self, t: int) -> None:
        if t >= self.lag:
            self._learn_from(t - self.lag)
        predicted = self.model.transition.T @ self.states  # [state, I]
        prior = self.common.prior(t)
        self._set_usual_level(t, prior, predicted[0])
        self.states = self._updated_states(t, predicted)
        self.posterior.in_excess[t] = 1 - self.states[0]
        self._record(t, prior)
        self._accept_lasting_changes(t)

    def _judged(self) -> np.ndarray:
        known = self.exposure > 0
        learned = np.zeros(known.shape, int)
        learned[self.lag :] = known.cumsum(axis=0)[: -self.lag]
        fewest = max(self.calendar.of_weeks(_FEWEST_KNOWN_WEEKS), _FEWEST_KNOWN_WEEKS)
        return known & (learned >= fewest)

    def _set_usual_level(self, t: int, prior: Gamma, usual: np.ndarray) -> None:
        """`usual` [I] is the probability of the usual state, before the period's counts."""
        posterior = self.posterior
        posterior.share[t] = self.shares.at(t)
        self.reported[t] = ~self._missing_reports(t, prior)
        common = self._common_level(t, prior, usual * self.reported[t])
        posterior.level[t] = common.mean * self.exposure[t]

        uncertainty = self.shares.relative_variance + 1 / common.shape
        posterior.linear[t] = self.dispersion.linear
        posterior.quadratic[t] = self.dispersion.quadratic + uncertainty
        posterior.wander[t] = self.wander.variance

    def _missing_reports(self, t: int, prior: Gamma) -> np.ndarray:
        """The zeros [I] where many cases are due. They would make all other places look high.

        A place that stays at 0 for a quarter of a year is believed.
        """
        cases, exposed = self.cases[t], self.posterior.share[t] * self.exposure[t]
        zero = (cases == 0) & self.posterior.judged[t]
        self.periods_at_zero = np.where(cases == 0, self.periods_at_zero + zero, 0)

        level = prior.mean
        if cases.any():  # the places that do report may show that the season is over
            level = min(level, cases.sum() / exposed[cases > 0].sum())
        mean = level * exposed + 1e-9
        quadratic = self.dispersion.quadratic + self.shares.relative_variance + 1 / prior.shape
        variance = self.dispersion.linear * mean + quadratic * mean**2
        chance = probability_of_zero(mean, variance, self.model.steps)
        for_a_while = chance**self.periods_at_zero < _IMPLAUSIBLE
        unlikely = zero & (chance < _UNLIKELY_ZERO)
        # A Poisson tail: the probability of so many unlikely zeros in one period.
        by_chance = chance[chance < _UNLIKELY_ZERO].sum()
        many_at_once = unlikely.any() and special.gammainc(unlikely.sum(), by_chance) < _IMPLAUSIBLE

        missing = (zero & for_a_while) | (unlikely & many_at_once)
        return missing & (self.periods_at_zero <= longest_silence(self.calendar))

    def _common_level(self, t: int, prior: Gamma, usual: np.ndarray) -> Gamma:
        """For each place, the posterior [I] from the prior and the other places."""
        cases, exposed = self.cases[t], self.posterior.share[t] * self.exposure[t]
        by_population = self.first_share * self.exposure[t]
        linear, quadratic = self.dispersion.linear, self.dispersion.quadratic
        uncertain = quadratic + self.shares.relative_variance
        level = updated(prior, usual @ cases, usual @ exposed).mean
        # An outbreak in its first period is not yet in the states, so outliers are capped too. The
        # caps and the level depend on each other, and settle in a few rounds.
        for _ in range(3):
            mean = level * exposed
            deviation = np.sqrt(linear * mean + uncertain * mean**2)
            capped = np.minimum(cases, mean + _CAP_NOW * deviation + 1)
            # The mean over the variance, by population so that no misjudged share gains weight.
            weight = usual / (linear + quadratic * level * by_population)
            all_cases, all_exposed = weight @ capped, weight @ exposed
            level = updated(prior, all_cases, all_exposed).mean
        # The sums of the last round, each without the place's own part.
        return updated(prior, all_cases - weight * capped, all_exposed - weight * exposed)

    def _updated_states(self, t: int, predicted: np.ndarray) -> np.ndarray:
        """Bayes' rule. A place that is not judged keeps its predicted probabilities."""
        posterior, model = self.posterior, self.model
        judged = posterior.judged[t]
        usual = np.where(judged, posterior.share[t] * posterior.level[t], 1.0)
        sizes = model.sizes[:, None]
        mean, variance = model.moments(sizes, usual, self.exposure[t], posterior.noise(t))
        logs = judged * log_likelihood(self.cases[t], mean, variance, model.steps)  # [state, I]
        joint = predicted * np.exp(logs - logs.max(axis=0))
        return joint / joint.sum(axis=0)

    def _record(self, t: int, prior: Gamma) -> None:
        """What the period adds to the history of the common level, and to the wandering."""
        posterior = self.posterior
        judged = posterior.judged[t] & self.reported[t]
        usual = (1 - posterior.in_excess[t]) * self.reported[t]
        mean = posterior.share[t] * posterior.level[t]
        most = mean + _CAP * np.sqrt(posterior.variance(mean, t)) + 1
        self.capped[t, judged] = np.minimum(self.cases[t], most)[judged]

        exposed = posterior.share[t] * self.exposure[t]
        self.common.learn(prior, usual @ self.capped[t], usual @ exposed)
        cases, mean = self.cases[t] * judged, mean * judged
        self.wander.learn(cases, mean, posterior.linear[t] * mean, usual * judged)
        posterior.recent_ratio[t] = self.wander.recent_ratio

    def _learn_from(self, t: int) -> None:
        """An earlier count is usual as far as no period since has looked like an outbreak."""
        posterior = self.posterior
        usual = (1 - posterior.in_excess[t : t + self.lag].max(axis=0)) * self.reported[t]
        mean = posterior.share[t] * posterior.level[t]
        # A count says no more than its scatter allows, or one great wave would settle the shares.
        weight = usual / (1 + self.dispersion.quadratic * mean)
        self.shares.learn(t, self.capped[t], posterior.level[t], weight, self.wander.variance)

        # A place's own factor also learns from the first count of an excess. So a place that
        # often spikes is known for it, but a long outbreak does not widen its own range.
        usual_before = 1 - posterior.in_excess[max(t - 1, 0)]
        judged = posterior.judged[t] & self.reported[t]
        self.dispersion.learn(self.capped[t], mean, usual * judged, usual_before * judged)

    def _accept_lasting_changes(self, t: int) -> None:
        """After a year in excess, a place's share is that of the last half year."""
        posterior, so_far = self.posterior, self.periods_in_excess
        counted = np.where(posterior.in_excess[t] > 0.5, so_far + 1, so_far / 2)
        self.periods_in_excess = np.where(posterior.judged[t], counted, so_far)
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
