"""What every kernel of the field has: a variance, and a factor for time beside one for space."""

import math
from typing import cast

import torch
from pyro.contrib.gp.kernels import Kernel
from pyro.nn import PyroParam
from torch import Tensor
from torch.distributions import constraints

from pyro_stgp.model.terms import Terms

LOWEST_EXPONENT = -25.0  # below it come subnormal floats, which slow a matrix product tenfold


def positive(start: Tensor) -> Tensor:
    """A parameter that a Pyro module's attribute reads back as a tensor."""
    return cast(Tensor, PyroParam(start, constraints.positive))


class SeparableKernel(Kernel):
    """k = σ² ν(t, t′) (space(s, s′) + terms(s, s′)), on rows of (week, x, y).

    With `terms`, a fourth column may hold the number of the place's group.
    """

    variance: Tensor  # σ²

    def __init__(self, temporal: str, bandwidth: float) -> None:
        super().__init__(input_dim=3)
        if temporal not in ("gaussian", "matern"):
            raise ValueError(f"temporal is {temporal!r}; expected 'gaussian' or 'matern'")
        self.temporal = temporal
        self.bandwidth = positive(torch.tensor(float(bandwidth)))  # in weeks
        self.terms: Terms | None = None

    def forward(self, X: Tensor, Z: Tensor | None = None, diag: bool = False) -> Tensor:
        if X.dim() != 2 or X.shape[1] < 3:
            raise ValueError(f"expected rows of (week, x, y), got shape {tuple(X.shape)}")
        if diag:
            return self.variance * self.diagonal(X[:, 1:])
        Z = X if Z is None else Z
        return self.variance * self.time(X[:, 0], Z[:, 0]) * self.between(X[:, 1:], Z[:, 1:])

    def time(self, t: Tensor, z: Tensor) -> Tensor:
        """ν between weeks t [N] and z [M]."""
        lag = (t[:, None] - z) / self.bandwidth
        exponent = -0.5 * lag**2 if self.temporal == "gaussian" else -lag.abs()
        return exponent.clamp(min=LOWEST_EXPONENT).exp() - math.exp(LOWEST_EXPONENT)

    def space(self, s: Tensor, z: Tensor) -> Tensor:
        """The spatial factor, without the terms, between points s [N, 2] and z [M, 2]."""
        raise NotImplementedError

    def space_diagonal(self, s: Tensor) -> Tensor:
        return s.new_ones(len(s))

    def between(self, places: Tensor, others: Tensor) -> Tensor:
        """The covariance of f / σ within a week."""
        k = self.space(places[:, :2], others[:, :2])
        return k + self.terms(places, others) if self.terms else k

    def diagonal(self, places: Tensor) -> Tensor:
        """The variance of f / σ at each place."""
        k = self.space_diagonal(places[:, :2])
        return k + self.terms.diagonal(places) if self.terms else k

    def score_priors(self) -> None:
        """Add a site to the running model for each parameter that has a prior."""
