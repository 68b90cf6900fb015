"""Gaussians over T blocks of M values whose precision is block tridiagonal.

Every pass is linear in T. With one block they are ordinary multivariate normals.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor
from torch.distributions import constraints, register_kl
from torch.linalg import solve_triangular


class Moments(NamedTuple):
    mean: Tensor  # [T, M]
    covariance: Tensor  # [T, M, M]
    lag_covariance: Tensor  # [T - 1, M, M], of each block with the next


class Natural(NamedTuple):
    """The precision Q, by blocks, and Q times the mean. Always in float64."""

    diagonal: Tensor  # [T, M, M]
    below: Tensor  # [T - 1, M, M]
    shift: Tensor  # [T, M]


class _OverBlocks(TorchDistribution):
    arg_constraints: dict[str, Any] = {}
    support = constraints.independent(constraints.real, 2)
    has_rsample = True

    def __init__(self, blocks: int, size: int) -> None:
        super().__init__(event_shape=torch.Size((blocks, size)), validate_args=False)

    @property
    def log_volume(self) -> Tensor:
        """½ log |Q|."""
        raise NotImplementedError

    def whiten(self, value: Tensor) -> Tensor:
        raise NotImplementedError

    def log_prob(self, value: Tensor) -> Tensor:
        constant = self.event_shape.numel() * math.log(2 * math.pi)
        return self.log_volume - 0.5 * (self.whiten(value).square().sum((-2, -1)) + constant)


class Autoregression(_OverBlocks):
    """M independent series of unit variance, each with correlation ρ from block to block."""

    def __init__(self, rho: Tensor, blocks: int, size: int) -> None:
        super().__init__(blocks, size)
        self.rho = rho
        self.innovation = torch.sqrt(1 - rho**2)

    @property
    def log_volume(self) -> Tensor:
        blocks, size = self.event_shape
        return -(blocks - 1) * size * self.innovation.log()

    def whiten(self, value: Tensor) -> Tensor:
        steps = (value[..., 1:, :] - self.rho * value[..., :-1, :]) / self.innovation
        return torch.cat([value[..., :1, :], steps], -2)

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        first, *noise = self.rho.new_empty(self.shape(sample_shape)).normal_().unbind(-2)
        path = [first]
        for step in noise:
            path.append(self.rho * path[-1] + self.innovation * step)
        return torch.stack(path, -2)

    def precision(self) -> tuple[Tensor, Tensor]:
        """One series' precision: its diagonal [T], and the entries beside it [T - 1]."""
        rho = self.rho.double()
        link = (1 / (1 - rho**2)).expand(self.event_shape[0] - 1)
        diagonal = torch.cat([rho.new_ones(1), link]) + torch.cat([rho**2 * link, rho.new_zeros(1)])
        return diagonal, -rho * link

    def natural(self) -> Natural:
        diagonal, beside = self.precision()
        eye = torch.eye(self.event_shape[1], dtype=diagonal.dtype, device=diagonal.device)
        return Natural(
            diagonal[:, None, None] * eye,
            beside[:, None, None] * eye,
            eye.new_zeros(self.event_shape),
        )


class GaussianChain(_OverBlocks):
    """N(loc, (L Lᵀ)⁻¹), where L has the blocks `diagonal` (lower triangles) and `below`."""

    def __init__(self, loc: Tensor, diagonal: Tensor, below: Tensor) -> None:
        super().__init__(*loc.shape)
        self.loc, self.diagonal, self.below = loc, diagonal.tril(), below

    @classmethod
    def from_natural(cls, natural: Natural) -> "GaussianChain":
        """Factorise Q. Raises `torch.linalg.LinAlgError` if it is not positive definite."""
        diagonal, below = torch.empty_like(natural.diagonal), torch.empty_like(natural.below)
        white = torch.empty_like(natural.shift)
        for t, (block, shift) in enumerate(zip(natural.diagonal, natural.shift, strict=True)):
            if t:
                left = solve_triangular(diagonal[t - 1], natural.below[t - 1].mT, upper=False).mT
                below[t - 1] = left
                block, shift = block - left @ left.mT, shift - left @ white[t - 1]
            diagonal[t] = torch.linalg.cholesky(block)
            white[t] = solve_triangular(diagonal[t], shift[:, None], upper=False)[:, 0]
        return cls(_colour(diagonal, below, white[..., None])[..., 0], diagonal, below)

    def natural(self) -> Natural:
        diagonal, below, loc = self.diagonal.double(), self.below.double(), self.loc.double()
        blocks, beside = diagonal @ diagonal.mT, below @ diagonal[:-1].mT
        blocks[1:] += below @ below.mT
        shift = blocks @ loc[..., None]
        shift[1:] += beside @ loc[:-1, :, None]
        shift[:-1] += beside.mT @ loc[1:, :, None]
        return Natural(blocks, beside, shift[..., 0])

    @cached_property
    def moments(self) -> Moments:
        diagonal = self.diagonal.double()
        eye = torch.eye(diagonal.shape[-1], dtype=diagonal.dtype, device=diagonal.device)
        inverse = solve_triangular(diagonal, eye, upper=False)
        noise, gain = inverse.mT @ inverse, -(self.below.double() @ inverse[:-1]).mT
        later = [noise[-1]]
        for own, carried in zip(noise.unbind()[-2::-1], gain.unbind()[::-1], strict=True):
            later.append(torch.addmm(own, carried @ later[-1], carried.mT))
        covariance = torch.stack(later[::-1])
        return Moments(self.loc, covariance.to(self.loc), (gain @ covariance[1:]).to(self.loc))

    @cached_property
    def products(self) -> tuple[Tensor, Tensor]:
        """E[uₜ·uₜ] and E[uₜ·uₜ₊₁]: all that the KL from an autoregression needs."""
        mean, covariance, lag = self.moments
        return (
            mean.square().sum(-1) + covariance.diagonal(0, -2, -1).sum(-1),
            (mean[:-1] * mean[1:]).sum(-1) + lag.diagonal(0, -2, -1).sum(-1),
        )

    @property
    def log_volume(self) -> Tensor:
        return self.diagonal.diagonal(0, -2, -1).abs().log().sum()

    def whiten(self, value: Tensor) -> Tensor:
        offset = value - self.loc
        carried = torch.einsum("...tm,tmn->...tn", offset[..., 1:, :], self.below)
        own = torch.einsum("...tm,tmn->...tn", offset, self.diagonal)
        return own + torch.nn.functional.pad(carried, (0, 0, 0, 1))

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        white = self.loc.new_empty(*self.loc.shape, math.prod(sample_shape)).normal_()
        offset = _colour(self.diagonal, self.below, white).movedim(-1, 0)
        return self.loc + offset.reshape(self.shape(sample_shape))


def _colour(diagonal: Tensor, below: Tensor, white: Tensor) -> Tensor:
    """Solve Lᵀ x = white [T, M, K]."""
    later = [solve_triangular(diagonal[-1].mT, white[-1], upper=True)]
    for t in reversed(range(len(below))):
        rest = white[t] - below[t].mT @ later[-1]
        later.append(solve_triangular(diagonal[t].mT, rest, upper=True))
    return torch.stack(later[::-1])


@register_kl(GaussianChain, Autoregression)
def _kl(q: GaussianChain, p: Autoregression) -> Tensor:
    (own, lagged), (diagonal, beside) = q.products, p.precision()
    energy = (diagonal * own).sum() / 2 + (beside * lagged).sum()
    return (energy - q.event_shape.numel() / 2 + q.log_volume - p.log_volume).to(own)
