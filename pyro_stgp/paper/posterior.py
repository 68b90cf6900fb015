"""The guide's distribution over the whitened inducing variables, and its parameters."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import nn

from pyro_stgp.paper.gauss_markov import Autoregression, GaussianChain, Natural


class Posterior(nn.Module):
    """q(u). Any values of its parameters are valid, so ordinary gradient steps work too."""

    def __init__(self, prior: Autoregression) -> None:
        super().__init__()
        self._held: GaussianChain | None = None
        self.loc = nn.Parameter(prior.rho.new_empty(0))
        with torch.no_grad():
            self.assign(prior.natural())

    def forward(self) -> GaussianChain:
        return self._held or GaussianChain(self.loc, self.diagonal, self.below)

    @property
    def is_held(self) -> bool:
        return self._held is not None

    def assign(self, natural: Natural) -> None:
        chain, dtype = GaussianChain.from_natural(natural), self.loc.dtype
        self.diagonal = nn.Parameter(chain.diagonal.to(dtype))
        self.below = nn.Parameter(chain.below.to(dtype))
        self.loc = nn.Parameter(chain.loc.to(dtype))

    @torch.no_grad()
    def grow(self, old: Autoregression, new: Autoregression) -> None:
        """Add blocks or inducing points that no data have informed yet."""
        grown = new.natural()
        for total, q, p in zip(grown, self().natural(), old.natural(), strict=True):
            total[tuple(slice(n) for n in q.shape)] += q - p
        self.assign(grown)

    def freeze(self) -> None:
        """Keep q fixed for good, in a copy that only predicts."""
        self._held = GaussianChain(self.loc.detach(), self.diagonal.detach(), self.below.detach())

    @contextmanager
    def held(self) -> Iterator[GaussianChain]:
        """Keep q fixed, so that its moments are computed once and collect the data's gradients."""
        self.freeze()
        chain = self()
        _ = chain.products  # cached before the moments need gradients, which keeps the KL out
        mean, covariance, _lag = chain.moments
        chain.moments = chain.moments._replace(
            mean=mean.clone().requires_grad_(), covariance=covariance.requires_grad_()
        )
        try:
            yield chain
        finally:
            self._held = None
