"""Predictions, all read from traces of the Pyro model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from pyro_stgp.inference.elbo import expectation, gauss_hermite, traces_at_nodes
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.stgp import STGP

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


def case_quantiles(stgp: STGP, panel: Panel, levels: Sequence[float]) -> Tensor:
    """Quantiles [levels, T, I] of draws in which f runs evenly through its own quantiles."""
    draws = int(np.clip(300_000 // panel.level.numel(), 1000, 4000))
    nodes = ndtri((np.arange(draws) + 0.5) / draws)
    ranks = np.minimum((np.asarray(levels) * draws).astype(int), draws - 1).tolist()
    parts = []
    for sites in _sites(stgp, panel.unobserved(), nodes):
        site = sites["cases"]
        drawn = site["value"] if "f" in sites else site["fn"].sample((draws,))
        parts.append(_sorted(drawn.movedim(0, -1).contiguous())[..., ranks])
    return torch.cat(parts, 1).movedim(-1, 0).clamp(min=0)


def _sorted(values: Tensor) -> Tensor:
    """NumPy's vectorised sort is many times faster than torch's on a CPU."""
    return torch.from_numpy(np.sort(values.numpy())) if values.is_cpu else values.sort().values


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
