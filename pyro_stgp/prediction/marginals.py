"""Predictions for each location, all read from traces of the Pyro model.

f follows the guide, or the `field` that is given.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from pyro_stgp.inference.elbo import expectation, gauss_hermite, traces_at_nodes
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.stgp import STGP
from pyro_stgp.prediction.conditioning import Informed

_NODES = 40
VALUES_AT_ONCE = 2_000_000  # nodes x weeks x locations


def _sites(
    stgp: STGP,
    panel: Panel,
    nodes: np.ndarray,
    field: Informed | None = None,
    chosen: Tensor | None = None,
) -> Iterator[Any]:
    """The model's sites with f at `nodes`, for one batch of locations after another."""
    size = max(VALUES_AT_ONCE // (max(len(nodes), 100) * len(panel.weeks)), 1)
    panel = stgp.prepared(panel)
    if chosen is None:
        chosen = torch.arange(len(panel.places), device=panel.places.device)
    for batch in chosen.split(size):
        given = field and (field.loc[batch], field.scale[batch])
        with torch.no_grad():
            trace, _ = traces_at_nodes(stgp.model, stgp.guide, nodes, panel, batch, field=given)
        yield trace.nodes


def mixed(log_density: Tensor) -> Tensor:
    """Of the even mixture of a panel's rows, where those are versions of one week."""
    return log_density.logsumexp(-2) - math.log(log_density.shape[-2])


def expected(stgp: STGP, panel: Panel, field: Informed | None = None) -> tuple[Tensor, Tensor]:
    """The hotspot probability and the expected cases, each [T, I]."""
    nodes, weights = gauss_hermite(_NODES)
    parts = [
        torch.stack([expectation(sites[name]["fn"].mean, weights) for name in ("hotspot", "cases")])
        for sites in _sites(stgp, panel, nodes, field)
    ]
    probability, cases = torch.cat(parts, -1).clamp(min=0)
    return probability.clamp(max=1), cases


def case_quantiles(
    stgp: STGP,
    panel: Panel,
    levels: Sequence[float] | np.ndarray,
    field: Informed | None = None,
    chosen: Tensor | None = None,
) -> Tensor:
    """Quantiles [levels, I] over all rows, of draws in which f runs through its own quantiles."""
    rows = len(panel.weeks)
    draws = max(int(np.clip(300_000 // len(panel.places), 1000, 4000)) // rows, 100)
    nodes = ndtri((np.arange(draws) + 0.5) / draws)
    ranks = np.minimum((np.asarray(levels) * draws * rows).astype(int), draws * rows - 1).tolist()
    parts = []
    for sites in _sites(stgp, panel.unobserved(), nodes, field, chosen):
        site = sites["cases"]
        drawn = site["value"] if "f" in sites else site["fn"].sample((draws,))
        parts.append(_sorted(drawn.flatten(0, 1).T.contiguous())[:, ranks])
    return torch.cat(parts).T.clamp(min=0)


def _sorted(values: Tensor) -> Tensor:
    """NumPy's vectorised sort is many times faster than torch's on a CPU."""
    return torch.from_numpy(np.sort(values.numpy())) if values.is_cpu else values.sort().values


def case_likelihood(stgp: STGP, panel: Panel, nodes: np.ndarray, field: Informed) -> Tensor:
    """log p(cases | f) [nodes, I] of one week, and NaN where they are unknown."""
    assert panel.cases is not None
    parts = [mixed(_log_mass(sites)) for sites in _sites(stgp, panel, nodes, field)]
    return torch.cat(parts, -1).masked_fill(panel.cases[0].isnan(), torch.nan)


def case_log_probability(stgp: STGP, panel: Panel, field: Informed | None = None) -> Tensor:
    """log p(cases) [T, I] of the panel's own counts, with f integrated out."""
    assert panel.cases is not None
    # Even steps, as a large count's likelihood can fall between two Gauss-Hermite nodes.
    nodes = np.linspace(-7, 7, 281)
    log_weights = panel.cases.new_tensor(-(nodes**2) / 2).log_softmax(0)[:, None, None]
    parts = [
        (_log_mass(sites) + log_weights).logsumexp(0) for sites in _sites(stgp, panel, nodes, field)
    ]
    return torch.cat(parts, -1).masked_fill(panel.cases.isnan(), torch.nan)


def _log_mass(sites: Any) -> Tensor:
    return sites["cases"]["fn"].log_prob(sites["cases"]["value"])
