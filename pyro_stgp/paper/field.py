"""The distribution of the latent field, given the inducing variables."""

from functools import cached_property
from typing import Any

import torch
from pyro.distributions import Normal, TorchDistribution
from torch import Tensor
from torch.distributions import constraints

from pyro_stgp.model.separable import SeparableKernel
from pyro_stgp.paper.gauss_markov import Moments
from pyro_stgp.paper.inducing import InducingPoints

_LEAST_VARIANCE = 1e-6  # rounding can take a variance below 0


class Field(TorchDistribution):
    """p(f | u) on a grid of weeks and places, independent from point to point.

    Nothing is computed until it is needed, since training integrates u out instead.
    """

    arg_constraints: dict[str, Any] = {}
    support = constraints.real
    has_rsample = True

    def __init__(
        self,
        kernel: SeparableKernel,
        inducing: InducingPoints,
        u: Tensor,
        weeks: Tensor,
        places: Tensor,
    ) -> None:
        # Draws of u in a plate have two dimensions of size 1 where the grid will be.
        self.u = u.squeeze((-4, -3)) if u.dim() > 3 else u
        self.kernel, self.inducing, self.weeks, self.places = kernel, inducing, weeks, places
        shape = torch.Size((*self.u.shape[:-2], len(weeks), len(places)))
        super().__init__(shape, validate_args=False)

    def expand(self, batch_shape: Any, _instance: Any = None) -> TorchDistribution:
        # Plates expand every site, and Pyro's wrapper would hide `marginal`.
        return self if tuple(batch_shape) == self.batch_shape else super().expand(batch_shape)

    def marginal(self, q: Moments) -> Normal:
        """q(f), point by point, when u has the moments `q`."""
        return self._scaled(*self.inducing.marginal(self.kernel, q, self.weeks, self.places))

    @property
    def prior_scale(self) -> Tensor:
        """The standard deviation [I] of f where nothing is known of u."""
        return (self.kernel.variance * self.kernel.diagonal(self.places)).sqrt()

    @cached_property
    def given_u(self) -> Normal:
        return self._scaled(
            *self.inducing.conditional(self.kernel, self.u, self.weeks, self.places)
        )

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        return self.given_u.rsample(sample_shape)

    def log_prob(self, value: Tensor) -> Tensor:
        return self.given_u.log_prob(value)

    def _scaled(self, mean: Tensor, variance: Tensor) -> Normal:
        sigma, spread = self.kernel.variance.sqrt(), variance.clamp(min=_LEAST_VARIANCE).sqrt()
        return Normal(sigma * mean, sigma * spread, validate_args=False)
