"""The default program's forecasts: its draws, and its exact marginals."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import pyro
import torch
from pyro import poutine
from torch import Tensor

from pyro_stgp.config import NEAR
from pyro_stgp.inference.fitting import Fit
from pyro_stgp.inference.panels import Panels
from pyro_stgp.model.panel import Panel, as_grid
from pyro_stgp.model.stgp import STGP
from pyro_stgp.prediction.drivers import drivers
from pyro_stgp.prediction.nowcasts import Predicted
from pyro_stgp.prediction.starts import Starts, issued_before
from pyro_stgp.prediction.weeks import PATHS, Week, Weeks

_FEW = 50  # behind the drivers, and each past probability
_VALUES_AT_ONCE = 400_000
_FEWEST_AT_ONCE = 25  # paths. Each run works out the kernel again, which would cost places².


def traced(stgp: STGP, panel: Panel, count: int) -> Any:
    """The model's sites, each [count, week, location]."""
    with pyro.plate("sample", count, dim=-3, device=str(panel.weeks.device)):
        return poutine.trace(stgp.model).get_trace(panel).nodes


class Paths(Weeks):
    def __init__(self, fit: Fit, inputs: Panels, levels: list[float], samples: int) -> None:
        self.stgp: STGP = fit.shortest
        self.panels, self.starts = inputs, Starts(fit.shortest, inputs)
        self._pasts: dict[int, tuple[Tensor, Tensor]] = {}
        super().__init__(fit, inputs, levels, samples)

    @cached_property
    def panel(self) -> Panel:
        return self.starts.ahead(self.now)

    def program(self, horizon: int) -> tuple[STGP, Panel]:
        return self.stgp, self.panel

    @cached_property
    def _drawn(self) -> dict[str, Tensor]:
        """The first paths are the same however many are asked for."""
        panel, kept = self.panel, defaultdict(list)
        size = min(max(_VALUES_AT_ONCE // panel.prior[..., 0].numel(), _FEWEST_AT_ONCE), PATHS)
        for done in range(0, max(self.samples, PATHS), size):
            with self._seeded(self.inputs.weeks, 0, done):
                sites = traced(self.stgp, panel, size)
            kept["chance"].append(sites["hotspot"]["fn"].probs[: max(PATHS - done, 0)].sum(0)[None])
            for name in ("cases", "hotspot") * (done < max(self.samples, _FEW)):
                kept[name].append(sites[name]["value"])
            if panel.nowcasts:
                kept["nowcast_z"].append(sites["nowcast_z"]["value"])
        return {name: torch.cat(values) for name, values in kept.items()}

    def _predict(self, origin: int, counts: np.ndarray | None) -> Predicted:
        return self.starts.predict(origin, counts)

    def _ahead(self, horizon: int) -> Week:
        panel, column = self.panel, horizon - 1
        assert panel.table
        made = self._marginals(panel.table[0, :, column], self.inputs.weeks + column)
        made["mean"] = self.stgp.marginal(panel).mean[0, :, column]
        if self.labelled:
            made["hotspot_probability"] = self._probability[column]
        return made | self._samples(horizon)

    def _begun(self, position: int) -> Week:
        made = super()._begun(position)
        return made | self._samples(1) if position == self.inputs.weeks else made

    def _samples(self, horizon: int) -> Week:
        names = {"case_samples": "cases", "hotspot_samples": "hotspot"} if self.samples else {}
        return {k: self._drawn[site][: self.samples, horizon - 1] for k, site in names.items()}

    @cached_property
    def _open_scores(self) -> Tensor:
        return self._drawn["nowcast_z"][: max(self.samples, PATHS)]

    @cached_property
    def _probability(self) -> Tensor:
        return self._drawn["chance"].sum(0) / PATHS

    @cached_property
    def _all_drivers(self) -> Tensor:
        labels = self.inputs.hotspot
        usual = (labels.nansum() + 0.5) / ((~labels.isnan()).sum() + 1)
        odds = self._probability.logit(0.5 / PATHS) - usual.logit()
        paths = as_grid(self._drawn["cases"][:_FEW], len(self.panel.horizons))
        return drivers(self.stgp, self.panel, paths, odds)

    def _drivers(self, horizon: int) -> Tensor:
        return self._all_drivers[:, horizon - 1]

    def _log_probability(self, horizon: int, cases: Tensor) -> Tensor:
        one = self.stgp.marginal(self.panel.at(columns=[horizon - 1]))
        return one.log_prob(cases.nan_to_num()[:, None])[0, :, 0]

    def _past(self, horizon: int) -> tuple[Tensor, Tensor]:
        # A path passes through every earlier horizon, so far ones share those of a power of 2.
        reach = horizon if horizon <= NEAR else 2 ** (horizon - 1).bit_length()
        reach = min(reach, self.fit.config.horizons[-1], max(self.learned // 2, horizon))
        if reach not in self._pasts:
            self._pasts = {reach: self._past_paths(reach)}
        chance, labels = self._pasts[reach]
        return chance[horizon - 1 :: reach], labels[..., horizon - 1]

    def _past_paths(self, horizon: int) -> tuple[Tensor, Tensor]:
        """The probabilities [T * H, I] and the labels [T, I, H], up to a horizon."""
        learning = self.panels.outcomes(tuple(range(1, horizon + 1)))
        until = self.fit.frame.week(self.fit.until)
        past = issued_before(
            self.stgp, learning.at((learning.weeks < until).nonzero()[:, 0]), horizon
        )
        assert past.hotspot is not None
        size, parts = max(_VALUES_AT_ONCE // (_FEW * len(past.weeks) * horizon), 1), []
        with self._seeded(0, horizon):
            for batch in torch.arange(len(past.places), device=past.weeks.device).split(size):
                sites = traced(self.stgp, past.without_outcomes().at(places=batch), _FEW)
                parts.append(sites["hotspot"]["fn"].probs.mean(0))
        return torch.cat(parts, -1), past.hotspot
