"""Natural-gradient steps for q(u)."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from pyro_stgp.paper.gauss_markov import Natural
from pyro_stgp.paper.program import STGP

_DEEPEST_DIP = 0.1


@contextmanager
def natural_step(stgp: STGP, size: float) -> Iterator[None]:
    """Step q(u) along the natural gradient of the losses that the block backpropagates.

    Those losses should add up to one negative ELBO. With E its expected log-likelihood, and m
    and S the mean and covariance of a block of u, a step of size 1 sets

        precision = prior precision − 2 ∂E/∂S,    precision · mean = ∂E/∂m − 2 (∂E/∂S) m

    which is the exact optimum under Gaussian noise (Hensman et al., 2013). Shorter steps mix
    these with the present values.
    """
    with stgp.posterior.held() as q:
        yield
    mean, covariance, _ = q.moments
    if mean.grad is None or covariance.grad is None:  # a model without f
        return
    with torch.no_grad():
        prior = stgp.inducing.prior(stgp.kernel).natural()
        evidence = _without_dips((covariance.grad + covariance.grad.mT).double())
        shift = (evidence @ mean.double()[..., None])[..., 0] - mean.grad
        target = Natural(prior.diagonal + evidence, prior.below, shift)
        mixed = (now.lerp(then, size) for now, then in zip(q.natural(), target, strict=True))
        stgp.posterior.assign(Natural(*mixed))


def _without_dips(evidence: Tensor) -> Tensor:
    """Outliers curve the likelihood upwards. Let no block take away much precision."""
    eye = torch.eye(evidence.shape[-1], dtype=evidence.dtype, device=evidence.device)
    dips = torch.linalg.cholesky_ex(evidence + _DEEPEST_DIP * eye).info.nonzero()[:, 0]
    values, vectors = torch.linalg.eigh(evidence[dips])
    return evidence.index_put((dips,), vectors * values.clamp(min=0)[:, None] @ vectors.mT)
