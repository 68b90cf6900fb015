"""The forecasts of the paper's program. Its draws are joint over locations, and not over weeks."""

from dataclasses import replace
from functools import cache

import numpy as np
import torch
from torch import Tensor

from pyro_stgp.features.series import group_numbers
from pyro_stgp.inference.fitting import Fit
from pyro_stgp.model.table import Table
from pyro_stgp.paper import joint, marginals
from pyro_stgp.paper.fitting import HorizonPanels
from pyro_stgp.paper.panel import Panel
from pyro_stgp.paper.program import STGP
from pyro_stgp.prediction.nowcasts import Predicted
from pyro_stgp.prediction.weeks import Week, Weeks


class HorizonWeeks(Weeks):
    def __init__(self, fit: Fit, inputs: HorizonPanels, levels: list[float], samples: int) -> None:
        self.panels, self.program = inputs, cache(self._program)
        super().__init__(fit, inputs, levels, samples)

    def _program(self, horizon: int) -> tuple[STGP, Panel]:
        return self._from(self.inputs.weeks - 1, horizon, self.counts if self.now else None)

    def _from(self, origin: int, horizon: int, cases: np.ndarray | None) -> tuple[STGP, Panel]:
        stgp = self.fit.model(horizon).covering(self.inputs.first_week + origin + 1 + horizon)
        stgp.posterior.freeze()
        panel = self.panels.origin(origin, cases)
        return stgp, replace(panel, weeks=panel.weeks + horizon)

    def _doubt(self, counts: np.ndarray, origin: int) -> Tensor:
        return self.inputs.tensor(np.diff(np.log1p(counts[:, origin]), axis=0)[0])

    def _predict(self, origin: int, counts: np.ndarray | None) -> Predicted | None:
        if 1 not in self.fit.models or self.inputs.first_week + origin < -1:
            return None
        stgp, panel = self._from(origin, 1, None if counts is None else counts[0])
        with self._seeded(origin, 3):
            drawn = marginals.sorted_cases(
                stgp, panel, None if counts is None else self._doubt(counts, origin)
            )
        low, middle, high = marginals.at_levels(drawn, [0.05, 0.5, 0.95]).log1p()
        table = Table.log_normal(middle, (high - low) / 3.3 + 0.02, whole=not panel.rates)
        return Predicted(
            table, chance=lambda draws: marginals.expected(stgp, panel)[0].expand_as(draws)
        )

    def _ahead(self, horizon: int) -> Week:
        (stgp, panel), inputs = self.program(horizon), self.inputs
        position = inputs.weeks - 1 + horizon
        probability, mean = (x[0] for x in marginals.expected(stgp, panel))
        doubt = self._doubt(self.now.counts, inputs.weeks - 1) if self.now else None
        ordered = marginals.sorted_cases(stgp, panel, doubt)
        made = {
            "hotspot_probability": probability,
            "mean": mean,
            "quantiles": marginals.at_levels(ordered, self.levels),
            "growth_probability": (ordered > self._start(position)).to(mean).mean(0),
        }
        if self.samples:
            grouped = "group" in self.fit.frame.feature_set.optional
            groups = torch.as_tensor(group_numbers(inputs.cube, grouped), device=inputs.device)
            past = self.panels.observed(horizon)
            drawn = joint.forecast_draws(stgp, panel, self.samples, past, groups)
            made["case_samples"] = marginals.doubted(drawn["cases"], doubt, panel.rates)
            made["hotspot_samples"] = drawn["hotspot"]
        return made

    def _drivers(self, horizon: int) -> Tensor:
        return marginals.drivers(*self.program(horizon))[:, 0]

    def _log_probability(self, horizon: int, cases: Tensor) -> Tensor:
        stgp, panel = self.program(horizon)
        return marginals.case_log_probability(stgp, replace(panel, cases=cases[None]))[0]

    def _past(self, horizon: int) -> tuple[Tensor, Tensor]:
        stgp = self.fit.model(horizon)
        past = replace(self.panels.observed(horizon, before=stgp.inducing.weeks), revisions=None)
        assert past.hotspot is not None
        with stgp.posterior.held():
            return marginals.expected(stgp, past)[0], past.hotspot
