"""The variables of a forecast, one horizon after another."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from pyro_stgp.alarm_policy import Policy
from pyro_stgp.errors import StgpError
from pyro_stgp.features.series import counts
from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.inference.model_file import Fit
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.stgp import STGP
from pyro_stgp.prediction import alarms, joint, marginals
from pyro_stgp.prediction.drivers import DRIVERS, drivers
from pyro_stgp.prediction.forecasts import DESCRIPTIONS
from pyro_stgp.prediction.nowcasts import EVEN, Estimate, Nowcasts, table_levels
from pyro_stgp.prediction.paths import path_scores

Week = dict[str, np.ndarray]  # by variable, with locations last
_IN_CASES = ("mean", "quantiles", "reported", "case_samples")
_RANKED_FROM = 20  # draws
_MOST_INHERITED = 0.8  # of a week's variance, from the uncertain week before it
_HOTSPOT_LINK = 0.75  # the correlation of a draw's cases with its lean toward a hotspot


class Weeks:
    """Ask for horizons in the order given, since a nowcast's draws lead into later weeks'."""

    def __init__(
        self, fit: Fit, inputs: Inputs, horizons: list[int], levels: list[float], samples: int
    ) -> None:
        self.fit, self.inputs, self.levels, self.samples = fit, inputs, levels, samples
        self._ahead = sorted({horizon for horizon in horizons if horizon > 0})
        self._covering = cache(self._cover)
        self._before: tuple[np.ndarray, np.ndarray] | None = None  # a nowcast's scores and width
        self.now = None
        if inputs.reports:
            self.now = Nowcasts(inputs, self.model, fit.fitted_horizons[0], levels)

    def model(self, horizon: int) -> STGP:
        return self._covering(self.fit.key(horizon))

    def week(self, horizon: int, outcome: np.ndarray | None) -> Week:
        inputs, position = self.inputs, self.inputs.weeks - 1 + horizon
        blank = np.full(len(inputs.places), np.nan)
        made = {"drivers": np.tile(blank, (len(DRIVERS), 1)), "reported": blank}
        if inputs.reports and position < len(inputs.reports.so_far):
            made["reported"] = inputs.reports.so_far[position]
        begun = horizon <= 0 or not np.isnan(made["reported"]).all()
        keys = inputs.config.seed, abs(horizon), max(inputs.first_week + position, 0)
        with seeded(inputs.device, *keys):
            estimate = self._begun(position, made) if begun else self._forecast(horizon, made)
            if self.samples and "case_samples" not in made:
                self._draw(horizon, estimate, made)
            if horizon > 0:
                parts = drivers(self.model(horizon), self._panel(horizon))
                made["drivers"] = parts.mean(1).cpu().numpy()
            if outcome is not None:
                made["log_probability"] = (
                    blank if begun else self._log_probability(horizon, outcome)
                )
        made["quantiles"] = estimate.quantiles(self.levels)
        known = self.now.counts[1] if self.now else counts(inputs.cube, "cases")
        start = known[max(min(position - 1, inputs.weeks - 1), 0)]
        made["growth_probability"] = (estimate.quantiles(EVEN) > start).mean(0)
        for name in set(_IN_CASES) & set(made):
            made[name] = made[name] / (inputs.unit or 1)
        order = [name for name in DESCRIPTIONS if name in made]
        return {k: made[k].astype(np.int8 if k == "hotspot_samples" else np.float32) for k in order}

    def alarms(self, horizon: int, probability: np.ndarray, policy: Policy) -> np.ndarray:
        if policy.kind != "location":
            return alarms.ranked_alarms(probability, policy)
        if horizon <= 0:  # thresholds are learned for forecasts alone
            return probability > 0.5
        stgp = self.fit.model(horizon)
        past = self.inputs.observed(horizon, before=stgp.inducing.weeks)
        if past.hotspot is None or not len(past.weeks):
            raise StgpError("thresholds by location need the training weeks; give the whole cube")
        with stgp.posterior.held():
            fitted = marginals.expected(stgp, replace(past, revisions=None))[0].cpu().numpy()
        return probability > alarms.location_thresholds(fitted, past.hotspot.cpu().numpy())

    def _cover(self, key: int) -> STGP:
        reach = self.fit.config.horizons[-1] if self.fit.config.shares_horizons else key
        stgp = self.fit.models[key].covering(self.inputs.first_week + self.inputs.weeks + reach)
        stgp.posterior.freeze()
        return stgp

    def _panel(self, horizon: int) -> Panel:
        if self.now:
            return self.now.starts(self.inputs.weeks - 1 + horizon, horizon)
        panel = self.inputs.origin(self.inputs.weeks - 1)
        return replace(panel, weeks=panel.weeks + horizon, horizon=horizon)

    def _forecast(self, horizon: int, made: Week) -> Estimate:
        stgp, levels = self.model(horizon), table_levels(self.levels)
        panel = stgp.prepared(self._panel(horizon))
        probability, mean = (x.mean(0).cpu().numpy() for x in marginals.expected(stgp, panel))
        made |= {"hotspot_probability": probability, "mean": mean}
        table = marginals.case_quantiles(stgp, panel, levels).cpu().numpy()
        if self.samples and not stgp.config.shares_horizons:
            past, groups = self.inputs.observed(horizon), self.inputs.groups
            drawn = joint.forecast_draws(stgp, panel, self.samples, past, groups)
            made["case_samples"] = drawn["cases"].cpu().numpy()
            made["hotspot_samples"] = drawn["hotspot"].cpu().numpy()
        return Estimate(levels, table, probability)

    def _begun(self, position: int, made: Week) -> Estimate:
        assert self.now
        estimate = self.now.week(position)
        made["mean"], made["hotspot_probability"] = (
            estimate.quantiles(EVEN).mean(0),
            estimate.probability,
        )
        if "hotspot" in self.inputs.cube:
            made["hotspot_probability"] = np.nan_to_num(self.now.hotspot_probability(position))
        return estimate

    def _log_probability(self, horizon: int, outcome: np.ndarray) -> np.ndarray:
        stgp, unit = self.model(horizon), self.inputs.unit or 1
        seen = replace(
            self._panel(horizon), cases=self.inputs.tensor(unit * outcome.clip(min=0))[None]
        )
        found = marginals.mixed(marginals.case_log_probability(stgp, seen))
        return found.cpu().numpy() + np.log(unit)

    @cached_property
    def _paths(self) -> np.ndarray:
        with seeded(self.inputs.device, self.inputs.config.seed, self.inputs.weeks):
            return path_scores(self.model(1), self.inputs, self._ahead, self.samples).cpu().numpy()

    def _draw(self, horizon: int, estimate: Estimate, made: Week) -> None:
        if horizon > 0 and self.fit.config.shares_horizons:
            scores = self._paths[:, self._ahead.index(horizon)]
        else:
            scores = ndtri(
                joint.nowcast_ranks(estimate, self.inputs, self.samples).clip(1e-6, 1 - 1e-6)
            )
        if self._before is None and self.now and horizon > 0:
            last = self.now.week(self.inputs.weeks - 1)
            if last.width.any():
                self._draw(0, last, {"hotspot_probability": last.probability})
        if self._before is not None:  # a week starts from where the one before it turns out to be
            share = ((self._before[1] / (estimate.width + 1e-9)) ** 2).clip(max=_MOST_INHERITED)
            scores = np.sqrt(1 - share) * scores + np.sqrt(share) * self._before[0]
        if horizon <= 0:
            self._before = scores, estimate.width
        rng = np.random.default_rng([self.inputs.config.seed, self.inputs.weeks + horizon])
        if self.samples >= _RANKED_FROM:  # the shocks have heavy tails, so go by rank
            ranks = (scores.argsort(0).argsort(0) + rng.random(scores.shape)) / self.samples
            scores = ndtri(ranks.clip(1e-6, 1 - 1e-6))
        made["case_samples"] = self.inputs.rounded(estimate.at(ndtr(scores)))
        lean = _HOTSPOT_LINK * scores + (1 - _HOTSPOT_LINK**2) ** 0.5 * rng.normal(
            size=scores.shape
        )
        made["hotspot_samples"] = ndtr(lean) > 1 - made["hotspot_probability"]
