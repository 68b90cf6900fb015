"""The variables of a forecast, week by week. Each program adds those of the weeks ahead."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from pyro.infer import Predictive
from torch import Tensor
from torch.special import ndtr

from pyro_stgp.alarm_policy import Policy
from pyro_stgp.cube.hotspots import WeeklyRule
from pyro_stgp.errors import StgpError
from pyro_stgp.features.series import counts
from pyro_stgp.inference.fitting import Fit
from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.model.stgp import fired, nowcast_model
from pyro_stgp.model.table import Table
from pyro_stgp.prediction import alarms
from pyro_stgp.prediction.drivers import DRIVERS
from pyro_stgp.prediction.forecasts import DESCRIPTIONS
from pyro_stgp.prediction.nowcasts import Nowcaster, Predicted

Week = dict[str, Tensor]  # by variable, with locations last
PATHS = 1000  # behind a hotspot probability or a total, however few samples are kept
_IN_CASES = ("mean", "quantiles", "reported", "case_samples")


class Weeks:
    def __init__(self, fit: Fit, inputs: Inputs[Any], levels: list[float], samples: int) -> None:
        self.fit, self.inputs, self.levels, self.samples = fit, inputs, levels, samples
        self.labelled = "hotspot" in fit.frame.feature_set.optional
        self.now = Nowcaster(inputs, self._predict) if inputs.reports else None
        self.counts = self.now.counts[0] if self.now else counts(inputs.cube, "cases")
        # The fitted periods that follow the first origin.
        self.learned = fit.frame.week(fit.until) - inputs.first_week - fit.config.memory + 1
        cases = inputs.source["cases"]
        # The likelihood of rates has no upper end, and a percentage has.
        share = cases.attrs.get("units") == "percent" and not (cases > 100).any()
        self.most = 100 if share else torch.inf

    def week(self, horizon: int, outcome: np.ndarray | None) -> dict[str, np.ndarray]:
        inputs, position = self.inputs, self.inputs.weeks - 1 + horizon
        blank = inputs.tensor(np.full(len(inputs.places), np.nan))
        made, unit = (
            {"drivers": blank.expand(len(DRIVERS), -1), "reported": blank},
            inputs.unit or 1,
        )
        if inputs.reports and position < len(inputs.reports.so_far):
            made["reported"] = inputs.tensor(inputs.reports.so_far[position])
        begun = horizon <= 0 or not made["reported"].isnan().all()
        with self._seeded(position, abs(horizon)):
            if horizon > 0 and self.labelled:
                made["drivers"] = self._drivers(horizon)
            made |= self._begun(position) if begun else self._ahead(horizon)
            if outcome is not None:
                seen = inputs.tensor(unit * outcome.clip(min=0))
                found = blank if begun else self._log_probability(horizon, seen) + np.log(unit)
                made["log_probability"] = found.masked_fill(seen.isnan(), torch.nan)
        made |= {k: (made[k] / unit).clamp(max=self.most) for k in _IN_CASES if k in made}
        return {
            name: made[name]
            .cpu()
            .numpy()
            .astype(np.int8 if name == "hotspot_samples" else np.float32)
            for name in DESCRIPTIONS
            if name in made
        }

    def alarms(self, horizon: int, probability: np.ndarray, policy: Policy) -> np.ndarray:
        if policy.kind != "location":
            return alarms.ranked_alarms(probability, policy)
        if horizon <= 0:  # thresholds are learned for forecasts alone
            return probability > 0.5
        if self.learned < horizon:
            raise StgpError(
                f"thresholds by location need past forecasts at horizon {horizon}, and the cube "
                "is too short for any; give the whole cube, or another --alarm"
            )
        past = (x.cpu().numpy() for x in self._past(horizon))
        return probability > alarms.location_thresholds(*past)

    def _start(self, position: int) -> Tensor:
        """The count that a week must exceed to have grown."""
        return self.inputs.tensor(self.counts[max(min(position, self.inputs.weeks) - 1, 0)])

    def _marginals(self, table: Table, position: int) -> Week:
        start = self._start(position)
        above = ndtr(-table.score(start.floor() if table.whole else start))
        return {"quantiles": table.quantiles(self.levels), "growth_probability": above}

    def _begun(self, position: int) -> Week:
        assert self.now
        table, z = self.now.week(position).table, self._nowcast_scores(position)
        made = self._marginals(table, position) | {"mean": table.mean}
        made["case_samples"] = table.icdf(z[: self.samples]) if self.samples else z[:0]
        if self.labelled:
            chance = self._chance(position, z)
            made["hotspot_probability"] = chance[:PATHS].mean(0)
            made["hotspot_samples"] = chance[: self.samples].bernoulli()
        return {name: values for name, values in made.items() if len(values)}

    def _chance(self, position: int, z: Tensor) -> Tensor:
        """Of a hotspot, in each draw [S, I] of a week that has begun."""
        now = self.now
        assert now
        if not isinstance(rule := now.reports.rule, WeeklyRule):
            return fired(now.fires(position), z)
        weeks = [
            now.week(week).table.icdf(self._nowcast_scores(week)).double()
            if week == position or week in now.open
            else self.inputs.tensor(self.counts[max(week, 0)] * (week >= 0)).double()
            for week in range(position, position - 5, -1)
        ]
        return rule.holds(weeks, self.inputs.tensor(rule.floor(self.counts)[position])).to(z)

    def _nowcast_scores(self, position: int) -> Tensor:
        """[S, I], joint with the other open weeks if it is one of them."""
        assert self.now
        if position in self.now.open:
            return self._open_scores[:, self.now.open.index(position)]
        return self._scores([position])[:, 0]

    @cached_property
    def _open_scores(self) -> Tensor:
        assert self.now
        return self._scores(self.now.open)

    def _scores(self, weeks: list[int]) -> Tensor:
        assert self.now
        draw = Predictive(nowcast_model, num_samples=max(self.samples, PATHS), parallel=True)
        with self._seeded(weeks[0], 0, 1):
            return draw(self.now.joint(weeks))["nowcast_z"]

    def _seeded(self, position: int, *keys: int) -> Any:
        inputs = self.inputs
        return seeded(
            inputs.device, inputs.config.seed, max(inputs.first_week + position, 0), *keys
        )

    def _predict(self, origin: int, counts: np.ndarray | None) -> Predicted | None:
        raise NotImplementedError

    def _ahead(self, horizon: int) -> Week:
        raise NotImplementedError

    def _drivers(self, horizon: int) -> Tensor:
        raise NotImplementedError

    def _log_probability(self, horizon: int, cases: Tensor) -> Tensor:
        raise NotImplementedError

    def _past(self, horizon: int) -> tuple[Tensor, Tensor]:
        """The hotspot probabilities [T, I] of the training weeks, and their labels."""
        raise NotImplementedError
