"""Where the inducing variables lie, and what they say about f elsewhere.

The variables u are whitened: with L Lᵀ the correlation of the inducing points, f there is σ L u.
So f / σ at any point is a·u plus independent noise of variance 1 − a·a, for a = L⁻¹ k.
"""

import torch
from torch import Tensor, nn
from torch.linalg import solve_triangular

from pyro_stgp.model.gauss_markov import Autoregression, Moments
from pyro_stgp.model.kernel import FocusKernel
from pyro_stgp.model.quadratic import separable_quadratic

# Noise on the inducing variables. The ELBO stays a bound for any amount, and this much lets
# points coincide and products run in float32.
JITTER = 1e-3
_WEEKS_PER_UNIT = 10.0  # so that one learning rate moves points in time as well as in space


def _inverse_root(correlation: Tensor) -> Tensor:
    """L⁻¹, in float64."""
    eye = torch.eye(len(correlation), dtype=torch.float64, device=correlation.device)
    return solve_triangular(torch.linalg.cholesky(correlation + JITTER * eye), eye, upper=False)


class InducingPoints(nn.Module):
    """Methods take `weeks` [T] and `places` [I, 2], and describe f / σ on their [T, I] grid."""

    weeks: int  # how many it covers, from week 0

    def prior(self, kernel: FocusKernel) -> Autoregression:
        raise NotImplementedError

    def conditional(
        self, kernel: FocusKernel, u: Tensor, weeks: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Mean and variance given u, at whole weeks that the inducing covers."""
        raise NotImplementedError

    def marginal(
        self, kernel: FocusKernel, q: Moments, weeks: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Mean and variance under q(u)."""
        raise NotImplementedError

    def cover(self, weeks: int) -> None:
        """Add inducing variables up to week `weeks - 1`, leaving the present ones as they are."""
        raise NotImplementedError


class MarkovGrid(InducingPoints):
    """The same M sites in every week. Under a Markov kernel each week is one block of u."""

    def __init__(self, sites: Tensor, weeks: int) -> None:
        super().__init__()
        self.sites = nn.Parameter(sites)
        self.weeks = weeks

    def prior(self, kernel: FocusKernel) -> Autoregression:
        return Autoregression(torch.exp(-1 / kernel.bandwidth), self.weeks, len(self.sites))

    def cover(self, weeks: int) -> None:
        self.weeks = max(self.weeks, weeks)

    def conditional(
        self, kernel: FocusKernel, u: Tensor, weeks: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor]:
        a = self._loadings(kernel, places)
        return u[..., weeks.long(), :] @ a, 1 - a.square().sum(0)

    def marginal(
        self, kernel: FocusKernel, q: Moments, weeks: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor]:
        if weeks.is_floating_point():
            mean, covariance = self._between(kernel, q, weeks)
        else:
            mean, covariance = (x.index_select(0, weeks) for x in (q.mean, q.covariance))
        a = self._loadings(kernel, places)
        spread = (covariance.flatten(0, 1) @ a).unflatten(0, mean.shape)  # [T, M, I]
        return mean @ a, 1 - a.square().sum(0) + (spread * a).sum(1)

    def _loadings(self, kernel: FocusKernel, places: Tensor) -> Tensor:
        size = len(self.sites)
        k = kernel.space(self.sites, torch.cat([self.sites, places]))
        return (_inverse_root(k[:, :size]) @ k[:, size:].double()).to(k)  # [M, I]

    def _between(self, kernel: FocusKernel, q: Moments, weeks: Tensor) -> tuple[Tensor, Tensor]:
        """The moments of u at any time, from the two nearest weeks of the grid."""
        first = weeks.floor().clamp(0, self.weeks - 2).long()
        pair = torch.arange(2, device=weeks.device).to(weeks)
        k = kernel.time(weeks - first, pair)
        bridge = torch.linalg.solve(kernel.time(pair, pair), k.mT).mT
        alpha, beta = bridge[:, 0, None, None], bridge[:, 1, None, None]
        eye = torch.eye(len(self.sites), dtype=k.dtype, device=k.device)
        lag = q.lag_covariance[first]
        covariance = (
            alpha**2 * q.covariance[first]
            + beta**2 * q.covariance[first + 1]
            + alpha * beta * (lag + lag.mT)
            + (1 - (bridge * k).sum(-1))[:, None, None] * eye
        )
        return alpha[:, 0] * q.mean[first] + beta[:, 0] * q.mean[first + 1], covariance


class FreePoints(InducingPoints):
    """M points anywhere in space and time, as one dense block of u."""

    def __init__(self, points: Tensor, weeks: int, sites: Tensor, learn: bool = True) -> None:
        """`sites` are where `cover` puts the points of later weeks."""
        super().__init__()
        self.weeks, self.learn = weeks, learn
        self.sites: Tensor
        self.register_buffer("sites", sites)
        self.place(points)

    @property
    def points(self) -> Tensor:
        """Rows of (week, x, y)."""
        stored = self.stored if self.learn else self.stored.detach()
        return torch.cat([stored[:, :1] * _WEEKS_PER_UNIT, stored[:, 1:]], 1)

    def place(self, points: Tensor) -> None:
        self.stored = nn.Parameter(torch.cat([points[:, :1] / _WEEKS_PER_UNIT, points[:, 1:]], 1))

    def prior(self, kernel: FocusKernel) -> Autoregression:
        return Autoregression(self.stored.new_zeros(()), 1, len(self.stored))

    def cover(self, weeks: int) -> None:
        # L is triangular, so points added at the end leave the meaning of the others' u alone.
        if weeks > self.weeks:
            later = torch.arange(self.weeks, weeks, device=self.sites.device)
            self.place(torch.cat([self.points.detach(), grid_points(later, self.sites)]))
            self.weeks = weeks

    def stretch(self, weeks: int) -> None:
        """Spread the same points over more weeks."""
        points = self.points.detach()
        points[:, 0] *= (weeks - 1) / (self.weeks - 1)
        self.place(points)
        self.weeks = weeks

    def conditional(
        self, kernel: FocusKernel, u: Tensor, weeks: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor]:
        root, in_time, in_space = self._factors(kernel, weeks, places)
        mean = (in_time * (u.double() @ root).to(u)) @ in_space.mT
        return mean, 1 - separable_quadratic((root.mT @ root).to(u), in_time, in_space)

    def marginal(
        self, kernel: FocusKernel, q: Moments, weeks: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor]:
        root, in_time, in_space = self._factors(kernel, weeks, places)
        mean = (in_time * (q.mean.double() @ root).to(in_time)) @ in_space.mT
        root = root.to(in_time)
        explained = root.mT @ (root - q.covariance[0] @ root)
        return mean, 1 - separable_quadratic(explained, in_time, in_space)

    def _factors(
        self, kernel: FocusKernel, weeks: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """L⁻¹, and the two factors of k. The costly one, in space, serves every week."""
        t, z = self.points[:, 0], self.points[:, 1:]
        root = _inverse_root(kernel.time(t, t) * kernel.space(z, z))
        return root, kernel.time(weeks.to(t), t), kernel.space(places, z)


def grid_points(weeks: Tensor, sites: Tensor) -> Tensor:
    column = weeks.to(sites).repeat_interleave(len(sites))[:, None]
    return torch.cat([column, sites.repeat(len(weeks), 1)], 1)
