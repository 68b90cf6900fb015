"""A week's count given a part of it: the model's own sites, summed over a grid of counts."""

from typing import Any

import numpy as np
import torch
from pyro import poutine
from torch import Tensor

from pyro_stgp.inference.elbo import traces_at_nodes
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.stgp import STGP
from pyro_stgp.prediction.conditioning import NODES, Informed
from pyro_stgp.prediction.marginals import VALUES_AT_ONCE, mixed

_CELLS = 80


class PartialWeek:
    """For the locations `chosen`. Cell g holds `edges[g]` to `edges[g + 1] - 1` further cases."""

    @torch.no_grad()
    def __init__(self, stgp: STGP, panel: Panel, prior: Informed | None, chosen: Tensor) -> None:
        panel = stgp.prepared(panel)
        assert panel.partial
        self.prior, self.chosen = prior, chosen
        self.reported, share = panel.partial.reported[chosen], panel.partial.share[chosen]
        level = panel.level[:, chosen].amax(0).exp()
        most = 8 * torch.maximum(level, self.reported * (1 - share) / share) + 30
        steps = torch.arange(_CELLS + 1).to(most)[:, None]
        # Single counts at first and then ever wider cells, finest where a large count can lie.
        self.edges = steps + ((steps / _CELLS) ** 4 * (most - _CELLS).clamp(min=0)).floor()
        widths = self.edges.diff(dim=0)
        counts = self.reported + self.edges[:-1] + (widths - 1) / 2
        size = max(VALUES_AT_ONCE // (_CELLS * len(NODES) * len(panel.weeks)), 1)
        parts = []
        for batch, cases in zip(chosen.split(size), counts.split(size, 1), strict=True):
            model = poutine.condition(stgp.model, {"cases": cases[:, None, None]})
            field = prior and (prior.loc[batch], prior.scale[batch])
            sites: Any = traces_at_nodes(model, stgp.guide, NODES, panel, batch, field=field)[
                0
            ].nodes
            final, part = (
                sites[k]["fn"].log_prob(sites[k]["value"]) for k in ("cases", "reported")
            )
            parts.append(mixed(final) + part[:, :, 0].to(final))
        self.log_mass = torch.cat(parts, -1) + widths.log()[:, None]  # [cell, node, location]

    @property
    def evidence(self) -> Tensor:
        """log p(reported | f) at each node."""
        return self.log_mass.logsumexp(0)

    def quantiles(self, field: Informed | None, levels: np.ndarray) -> Tensor:
        log_mass = self.log_mass
        if field and self.prior:
            values = log_mass.new_tensor(NODES)[:, None] * self.prior.scale[self.chosen]
            loc, scale = field.loc[self.chosen], field.scale[self.chosen]
            log_mass = log_mass - ((values - loc) / scale).square() / 2
        mass = log_mass.logsumexp(1).double().softmax(0).T.contiguous()  # [location, cell]
        wanted, upto = mass.new_tensor(levels).repeat(len(mass), 1), mass.cumsum(1)
        cell = torch.searchsorted(upto, wanted).clamp(max=_CELLS - 1)
        within = 1 - (upto.gather(1, cell) - wanted) / mass.gather(1, cell).clamp(min=1e-300)
        low, high = (self.edges.T.gather(1, cell + k) for k in (0, 1))
        return self.reported + (low + within.clamp(0, 0.999) * (high - low)).floor().T.to(low)
