"""The ELBO without sampling: the model is run with f at the quadrature nodes of q(f)."""

from collections.abc import Callable, Iterator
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

from pyro_stgp.paper.program import OUTCOMES

Program = Callable[..., Any]


@cache
def gauss_hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for an expectation under the standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


class _AtNodes(Messenger):
    """In a guide, integrates u out and sets f to its mean plus `nodes` standard deviations.

    With `and_prior`, the same nodes of f's prior follow.
    """

    def __init__(self, nodes: np.ndarray, and_prior: bool) -> None:
        super().__init__()
        self.nodes, self.and_prior = nodes, and_prior

    def _pyro_sample(self, msg: Any) -> None:
        if msg["name"] == "u":
            self.q = msg["fn"]
            msg["value"] = self.q.loc
        elif msg["name"] == "f":
            f = msg["fn"].marginal(self.q.moments)
            nodes = f.loc.new_tensor(self.nodes)[:, None, None]
            msg["value"] = values = f.loc + f.scale * nodes
            if self.and_prior:
                prior = msg["fn"].prior_scale * nodes
                msg["value"] = torch.cat([values, prior.expand_as(values)])


def traces_at_nodes(
    model: Program,
    guide: Program,
    nodes: np.ndarray,
    *args: Any,
    and_prior: bool = False,
    **kwargs: Any,
) -> tuple[Trace, Trace]:
    """The model's and the guide's traces, in which all that depends on f is [nodes, T, I]."""
    with _AtNodes(nodes, and_prior):
        guided = poutine.trace(guide).get_trace(*args, **kwargs)
    modelled = poutine.trace(poutine.replay(model, trace=guided)).get_trace(*args, **kwargs)
    return prune_subsample_sites(modelled), prune_subsample_sites(guided)


def expectation(values: Tensor, weights: np.ndarray) -> Tensor:
    """Average over the nodes, if `values` depends on f at all."""
    return values if values.dim() < 3 else torch.tensordot(values.new_tensor(weights), values, 1)


class QuadratureELBO(ELBO):
    """Σ E_q(f)[log p(observation | f)] − KL(q(u) ‖ p(u)), by Gauss-Hermite quadrature.

    Any further latent sites that a user adds are drawn once from their guide.

    The ELBO judges the covariates with each week's f already known, so it lets f take over
    trends that a forecast will have to get from them. `forecast_weight` adds that multiple of
    Σ log E_p(f)[p(observation | f)], the log score of forecasts that know nothing of f. It
    is one number, or one for each week [T, 1].
    """

    def __init__(self, nodes: int = 8, forecast_weight: float | Tensor | None = None) -> None:
        super().__init__(max_plate_nesting=2)
        self.nodes, self.weights = gauss_hermite(nodes)
        self.forecast_weight = forecast_weight

    def _get_trace(self, model: Program, guide: Program, args: Any, kwargs: Any) -> Any:
        and_prior = self.forecast_weight is not None
        return traces_at_nodes(model, guide, self.nodes, *args, and_prior=and_prior, **kwargs)

    def loss_and_bound(
        self, model: Program, guide: Program, *args: Any, **kwargs: Any
    ) -> tuple[Tensor, Tensor]:
        """What training minimises, and the ELBO alone."""
        modelled, guided = self._get_trace(model, guide, args, kwargs)
        bound, forecast, count = [], [], len(self.nodes)
        for sign, trace in ((1, modelled), (-1, guided)):
            for site in _scored_sites(trace):
                density = site["fn"].log_prob(site["value"])
                if self.forecast_weight is not None and density.dim() == 3:
                    density, unseen = density.split(count)
                    log_weights = density.new_tensor(np.log(self.weights))[:, None, None]
                    score = (unseen + log_weights).logsumexp(0)
                    forecast.append(_total(site, self.forecast_weight * score))
                elif self.forecast_weight is not None and site["name"] in OUTCOMES:  # without f
                    forecast.append(_total(site, self.forecast_weight * density))
                bound.append(sign * _total(site, expectation(density, self.weights)))
        if "u" in guided:
            bound.append(-kl_divergence(guided.nodes["u"]["fn"], modelled.nodes["u"]["fn"]))
        elbo = torch.stack(bound).sum()
        return -elbo - sum(forecast), elbo.detach()

    def differentiable_loss(
        self, model: Program, guide: Program, *args: Any, **kwargs: Any
    ) -> Tensor:
        return self.loss_and_bound(model, guide, *args, **kwargs)[0]

    def loss(self, model: Program, guide: Program, *args: Any, **kwargs: Any) -> float:
        with torch.no_grad():
            return self.differentiable_loss(model, guide, *args, **kwargs).item()

    def loss_and_grads(self, model: Program, guide: Program, *args: Any, **kwargs: Any) -> float:
        loss = self.differentiable_loss(model, guide, *args, **kwargs)
        loss.backward()
        return loss.item()


def _scored_sites(trace: Trace) -> Iterator[Any]:
    site: Any
    for name, site in trace.nodes.items():
        # p(f | u) is in both traces and cancels; u is in the KL.
        drawn = site["type"] == "sample" and name not in ("u", "f")
        if drawn and site["mask"] is not False and not site["infer"].get("_deterministic"):
            yield site


def _total(site: Any, density: Tensor) -> Tensor:
    if isinstance(site["mask"], Tensor):
        density = torch.where(site["mask"], density, 0)
    return (site["scale"] * density).sum()
