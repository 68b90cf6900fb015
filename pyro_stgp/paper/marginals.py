"""Predictions for each location, all read from traces of the paper's program."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from pyro_stgp.paper.elbo import expectation, gauss_hermite, traces_at_nodes
from pyro_stgp.paper.panel import Panel
from pyro_stgp.paper.program import STGP
from pyro_stgp.prediction.drivers import DRIVERS, driver_of

_NODES = 40
VALUES_AT_ONCE = 2_000_000  # nodes x weeks x locations


def _sites(stgp: STGP, panel: Panel, nodes: np.ndarray) -> Iterator[Any]:
    """The model's sites with f at `nodes`, for one batch of locations after another."""
    size = max(VALUES_AT_ONCE // (max(len(nodes), 100) * len(panel.weeks)), 1)
    for batch in torch.arange(len(panel.places), device=panel.places.device).split(size):
        with torch.no_grad():
            trace, _ = traces_at_nodes(stgp.model, stgp.guide, nodes, panel, batch)
        yield trace.nodes


def expected(stgp: STGP, panel: Panel) -> tuple[Tensor, Tensor]:
    """The hotspot probability and the expected cases, each [T, I]."""
    nodes, weights = gauss_hermite(_NODES)
    parts = [
        torch.stack([expectation(sites[name]["fn"].mean, weights) for name in ("hotspot", "cases")])
        for sites in _sites(stgp, panel, nodes)
    ]
    probability, cases = torch.cat(parts, -1).clamp(min=0)
    return probability.clamp(max=1), cases


def doubted(cases: Tensor, doubt: Tensor | None, rates: bool) -> Tensor:
    """Draws times a log-normal factor of deviation `doubt` [I], for a start that is not final."""
    if doubt is None or not doubt.any():
        return cases
    more = cases * (doubt * torch.randn_like(cases)).expm1()
    return cases + (more if rates else more.round())


def sorted_cases(stgp: STGP, panel: Panel, doubt: Tensor | None = None) -> Tensor:
    """One week's draws [S, I] in order, in which f runs through its own quantiles."""
    draws = int(np.clip(300_000 // len(panel.places), 1000, 4000))
    parts = [
        sites["cases"]["value"] if "f" in sites else sites["cases"]["fn"].sample((draws,))
        for sites in _sites(stgp, panel.unobserved(), ndtri((np.arange(draws) + 0.5) / draws))
    ]
    drawn = doubted(torch.cat(parts, -1)[:, 0].clamp(min=0), doubt, panel.rates)
    return drawn.T.contiguous().sort().values.T


def at_levels(ordered: Tensor, levels: Sequence[float]) -> Tensor:
    return ordered[[min(int(level * len(ordered)), len(ordered) - 1) for level in levels]]


def case_log_probability(stgp: STGP, panel: Panel) -> Tensor:
    """log p(cases) [T, I] of the panel's own counts, with f integrated out."""
    assert panel.cases is not None
    # Even steps, as a large count's likelihood can fall between two Gauss-Hermite nodes.
    nodes = np.linspace(-7, 7, 281)
    log_weights = panel.cases.new_tensor(-(nodes**2) / 2).log_softmax(0)[:, None, None]
    parts = [
        (sites["cases"]["fn"].log_prob(sites["cases"]["value"]) + log_weights).logsumexp(0)
        for sites in _sites(stgp, panel, nodes)
    ]
    return torch.cat(parts, -1).masked_fill(panel.cases.isnan(), torch.nan)


@torch.no_grad()
def drivers(stgp: STGP, panel: Panel) -> Tensor:
    """Each driver's part [4, T, I] of the hotspot logit, over that of an average location-week.

    The three groups of features get their Shapley values; the field gets its mean.
    """
    parts = panel.level.new_zeros(len(DRIVERS), *panel.level.shape)
    if stgp.config.latent_field:
        at_mean = _sites(stgp, panel, gauss_hermite(1)[0])
        parts[3] = torch.cat([sites["f"]["value"][0] for sites in at_mean], -1)
    if stgp.network and stgp.config.hotspot_logit == "covariates":
        for present in product((False, True), repeat=3):
            shown = torch.tensor([present[driver_of(k)] for k in panel.names], device=parts.device)
            features = torch.where(shown, panel.features, stgp.network.centre)
            logit = stgp.network.outputs(features)[..., 0]
            for driver, inside in enumerate(present):
                weight = 1 / (3 * math.comb(2, sum(present) - inside))
                parts[driver] += weight * logit if inside else -weight * logit
    return parts
