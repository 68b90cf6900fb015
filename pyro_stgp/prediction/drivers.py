"""Why a hotspot probability is what it is."""

import math
from itertools import product
from typing import cast

import torch
from torch import Tensor

from pyro_stgp.inference.elbo import gauss_hermite, traces_at_nodes
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.stgp import STGP

DRIVERS = ("own", "neighbours", "other", "field")


@torch.no_grad()
def drivers(stgp: STGP, panel: Panel) -> Tensor:
    """Each driver's part [4, T, I] of the hotspot logit, over that of an average location-week.

    The three groups of features get their Shapley values; the field gets its mean.
    """
    parts = panel.level.new_zeros(len(DRIVERS), *panel.level.shape)
    if stgp.config.latent_field and (panel.horizon == 1 or not stgp.config.shares_horizons):
        trace, _ = traces_at_nodes(
            stgp.model, stgp.guide, gauss_hermite(1)[0], stgp.prepared(panel)
        )
        parts[3] = cast(Tensor, trace.nodes["f"]["value"])[0]
    if stgp.network and stgp.config.hotspot_logit == "covariates":
        group = [{"own": 0, "other": 2}.get(name.partition(".")[0], 1) for name in panel.names]
        for present in product((False, True), repeat=3):
            shown = torch.tensor([present[g] for g in group], device=parts.device)
            logit = stgp.network.logit(
                torch.where(shown, panel.features, stgp.network.centre), panel.horizon
            )
            for driver, inside in enumerate(present):
                weight = 1 / (3 * math.comb(2, sum(present) - inside))
                parts[driver] += weight * logit if inside else -weight * logit
    return parts
