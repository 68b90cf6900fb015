"""The ELBO without sampling: the model is run with f at the quadrature nodes of q(f)."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import torch
from pyro import poutine
from pyro.infer import ELBO
from pyro.poutine.messenger import Messenger
from pyro.poutine.trace_struct import Trace
from pyro.poutine.util import prune_subsample_sites
from torch import Tensor
from torch.distributions import kl_divergence

Program = Callable[..., Any]


@cache
def gauss_hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for an expectation under the standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


class _AtNodes(Messenger):
    """In a guide, integrates u out and sets f to its mean plus `nodes` standard deviations."""

    def __init__(self, nodes: np.ndarray) -> None:
        super().__init__()
        self.nodes = nodes

    def _pyro_sample(self, msg: Any) -> None:
        if msg["name"] == "u":
            self.q = msg["fn"].moments
            msg["value"] = self.q.mean
        elif msg["name"] == "f":
            f = msg["fn"].marginal(self.q)
            msg["value"] = f.loc + f.scale * f.loc.new_tensor(self.nodes)[:, None, None]


def traces_at_nodes(
    model: Program, guide: Program, nodes: np.ndarray, *args: Any, **kwargs: Any
) -> tuple[Trace, Trace]:
    """The model's and the guide's traces, in which all that depends on f is [nodes, T, I]."""
    with _AtNodes(nodes):
        guided = poutine.trace(guide).get_trace(*args, **kwargs)
    modelled = poutine.trace(poutine.replay(model, trace=guided)).get_trace(*args, **kwargs)
    return prune_subsample_sites(modelled), prune_subsample_sites(guided)


def expectation(values: Tensor, weights: np.ndarray) -> Tensor:
    """Average over the nodes, if `values` depends on f at all."""
    return values if values.dim() < 3 else torch.tensordot(values.new_tensor(weights), values, 1)


class QuadratureELBO(ELBO):
    """Σ E_q(f)[log p(observation | f)] − KL(q(u) ‖ p(u)), by Gauss-Hermite quadrature.

    Any further latent sites that a user adds are drawn once from their guide.
    """

    def __init__(self, nodes: int = 8) -> None:
        super().__init__(max_plate_nesting=2)
        self.nodes, self.weights = gauss_hermite(nodes)

    def _get_trace(self, model: Program, guide: Program, args: Any, kwargs: Any) -> Any:
        return traces_at_nodes(model, guide, self.nodes, *args, **kwargs)

    def differentiable_loss(
        self, model: Program, guide: Program, *args: Any, **kwargs: Any
    ) -> Tensor:
        modelled, guided = self._get_trace(model, guide, args, kwargs)
        terms = []
        for sign, trace in ((-1, modelled), (1, guided)):
            for name, site in trace.nodes.items():
                # p(f | u) is in both traces and cancels; u is in the KL.
                if site["type"] == "sample" and name not in ("u", "f"):
                    terms += [sign * term for term in self._log_density(site)]
        if "u" in guided:
            terms.append(kl_divergence(guided.nodes["u"]["fn"], modelled.nodes["u"]["fn"]))
        return torch.stack(terms).sum()

    def loss(self, model: Program, guide: Program, *args: Any, **kwargs: Any) -> float:
        with torch.no_grad():
            return self.differentiable_loss(model, guide, *args, **kwargs).item()

    def loss_and_grads(self, model: Program, guide: Program, *args: Any, **kwargs: Any) -> float:
        loss = self.differentiable_loss(model, guide, *args, **kwargs)
        loss.backward()
        return loss.item()

    def _log_density(self, site: Any) -> list[Tensor]:
        if site["mask"] is False or site["infer"].get("_deterministic"):
            return []
        density = expectation(site["fn"].log_prob(site["value"]), self.weights)
        if isinstance(site["mask"], Tensor):
            density = torch.where(site["mask"], density, 0)
        return [(site["scale"] * density).sum()]
