"""Distributions of the latent field and of the case counts."""

from functools import cached_property
from typing import Any, NamedTuple

import torch
from pyro.distributions import Normal, TorchDistribution
from torch import Tensor
from torch.distributions import constraints
from torch.nn.functional import logsigmoid, softplus

from pyro_stgp.model.gauss_markov import Moments
from pyro_stgp.model.inducing import InducingPoints
from pyro_stgp.model.separable import SeparableKernel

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


class Dispersion(NamedTuple):
    log_shape: Tensor  # log r in an ordinary week
    outlier_logit: Tensor  # the log-odds of an outlier one, with a backlog, a gap or an outbreak
    outlier_log_shape: Tensor
    outlier_shift: Tensor  # of log μ


class Counts(TorchDistribution):
    """A negative binomial with mean μ and variance μ + μ² / r, and a second for outlier weeks.

    Without the second, a few weeks would widen every interval and drag every median down.
    """

    arg_constraints: dict[str, Any] = {}
    support = constraints.nonnegative

    def __init__(self, log_mean: Tensor, dispersion: Dispersion) -> None:
        self.log_mean, self.dispersion = log_mean, dispersion
        shape = torch.broadcast_shapes(log_mean.shape, dispersion.log_shape.shape)
        super().__init__(shape, validate_args=False)

    @property
    def mean(self) -> Tensor:
        _, logit, _, shift = self.dispersion
        return self.log_mean.exp() * (1 + logit.sigmoid() * shift.expm1())

    def log_prob(self, value: Tensor) -> Tensor:
        ordinary, logit, outlier, shift = self.dispersion
        return torch.logaddexp(
            self._component(value, self.log_mean - ordinary, ordinary) + logsigmoid(-logit),
            self._component(value, self.log_mean - (outlier - shift), outlier) + logsigmoid(logit),
        )

    @torch.no_grad()
    def sample(self, sample_shape: Any = ()) -> Tensor:
        return torch.poisson(self._intensity(sample_shape))

    def _intensity(self, sample_shape: Any) -> Tensor:
        ordinary, logit, outlier, shift = self.dispersion
        chance = logit.new_empty(self.shape(sample_shape)).uniform_()
        is_outlier = (chance < logit.sigmoid()).to(logit)
        r, mean = (
            ordinary.lerp(outlier, is_outlier).exp(),
            (self.log_mean + is_outlier * shift).exp(),
        )
        return torch.distributions.Gamma(r, r, validate_args=False).sample() * mean

    def _component(self, value: Tensor, log_scale: Tensor, log_shape: Tensor) -> Tensor:
        """Torch's negative binomial would repeat every lgamma at each quadrature node."""
        r = log_shape.exp()
        y, shape = value.double(), r.double()  # in float32 these cancel to noise for large counts
        constant = torch.lgamma(y + shape) - torch.lgamma(shape) - torch.lgamma(y + 1)
        return constant.to(r) - (value + r) * softplus(-log_scale) - r * log_scale


class Rates(Counts):
    """The same two components without the Poisson noise: gamma distributions of a rate plus 1.

    Rates come in a unit so small that the 1 only keeps zeros finite. A draw below 0 is a zero.
    """

    @property
    def mean(self) -> Tensor:
        return (super().mean - 1).clamp(min=0)

    @torch.no_grad()
    def sample(self, sample_shape: Any = ()) -> Tensor:
        return (self._intensity(sample_shape) - 1).clamp(min=0)

    def _component(self, value: Tensor, log_scale: Tensor, log_shape: Tensor) -> Tensor:
        r, ratio = log_shape.exp(), value.log1p() - log_scale
        return r * ratio - ratio.exp() - torch.lgamma(r) - value.log1p()
