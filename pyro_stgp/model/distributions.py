"""Distributions of the latent field and of the case counts."""

from functools import cached_property
from typing import Any

import torch
from pyro.distributions import Normal, TorchDistribution
from torch import Tensor
from torch.distributions import constraints
from torch.nn.functional import softplus

from pyro_stgp.model.chain import Moments
from pyro_stgp.model.inducing import Layout
from pyro_stgp.model.kernel import FocusKernel

_LEAST_VARIANCE = 1e-6  # rounding can take a variance below 0


class Field(TorchDistribution):
    """p(f | u) on a grid of weeks and places, independent from point to point.

    Nothing is computed until it is needed, since training integrates u out instead.
    """

    arg_constraints: dict[str, Any] = {}
    support = constraints.real
    has_rsample = True

    def __init__(
        self, kernel: FocusKernel, layout: Layout, u: Tensor, weeks: Tensor, places: Tensor
    ) -> None:
        # Draws of u in a plate have two dimensions of size 1 where the grid will be.
        self.u = u.squeeze((-4, -3)) if u.dim() > 3 else u
        self.kernel, self.layout, self.weeks, self.places = kernel, layout, weeks, places
        shape = torch.Size((*self.u.shape[:-2], len(weeks), len(places)))
        super().__init__(shape, validate_args=False)

    def expand(self, batch_shape: Any, _instance: Any = None) -> TorchDistribution:
        # Plates expand every site, and Pyro's wrapper would hide `marginal`.
        return self if tuple(batch_shape) == self.batch_shape else super().expand(batch_shape)

    def marginal(self, q: Moments) -> Normal:
        """q(f), point by point, when u has the moments `q`."""
        return self._scaled(*self.layout.marginal(self.kernel, q, self.weeks, self.places))

    @cached_property
    def given_u(self) -> Normal:
        return self._scaled(*self.layout.conditional(self.kernel, self.u, self.weeks, self.places))

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        return self.given_u.rsample(sample_shape)

    def log_prob(self, value: Tensor) -> Tensor:
        return self.given_u.log_prob(value)

    def _scaled(self, mean: Tensor, variance: Tensor) -> Normal:
        sigma, spread = self.kernel.variance.sqrt(), variance.clamp(min=_LEAST_VARIANCE).sqrt()
        return Normal(sigma * mean, sigma * spread, validate_args=False)


class Counts(TorchDistribution):
    """The negative binomial with mean μ and variance μ + μ² / r, from log μ and log r.

    Torch's own broadcasts r against the quadrature nodes, and so repeats every lgamma at each.
    """

    arg_constraints: dict[str, Any] = {}
    support = constraints.nonnegative

    def __init__(self, log_mean: Tensor, log_shape: Tensor) -> None:
        self.log_mean, self.log_shape = log_mean, log_shape
        shape = torch.broadcast_shapes(log_mean.shape, log_shape.shape)
        super().__init__(shape, validate_args=False)

    @property
    def mean(self) -> Tensor:
        return self.log_mean.exp().expand(self.batch_shape)

    def log_prob(self, value: Tensor) -> Tensor:
        r, odds = self.log_shape.exp(), self.log_mean - self.log_shape
        # In float32 these three cancel to noise for counts of 100,000.
        y, shape = value.double(), r.double()
        constant = torch.lgamma(y + shape) - torch.lgamma(shape) - torch.lgamma(y + 1)
        return constant.to(r) - (value + r) * softplus(-odds) - r * odds

    def sample(self, sample_shape: Any = ()) -> Tensor:
        with torch.no_grad():
            r = self.log_shape.exp().expand(self.shape(sample_shape))
            rate = torch.distributions.Gamma(r, r, validate_args=False).sample() * self.mean
            return torch.poisson(rate)
