"""Inducing variables over weeks and places. They are whitened, as in `model/sites.py`."""

import torch
from torch import Tensor, nn

from pyro_stgp.model.separable import SeparableKernel
from pyro_stgp.model.sites import inverse_root, loadings
from pyro_stgp.paper.gauss_markov import Autoregression, Moments
from pyro_stgp.paper.quadratic import separable_quadratic

_WEEKS_PER_UNIT = 10.0  # so that one learning rate moves points in time as well as in space


class InducingPoints(nn.Module):
    """Methods take `weeks` [T] and `places` [I, 3], and describe f / σ on their [T, I] grid."""

    weeks: int  # how many it covers, from week 0
    sites: Tensor  # [M, 2], enough to describe one week

    def prior(self, kernel: SeparableKernel) -> Autoregression:
        raise NotImplementedError

    def conditional(
        self, kernel: SeparableKernel, u: Tensor, weeks: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Mean and variance given u, at whole weeks that are covered."""
        raise NotImplementedError

    def marginal(
        self, kernel: SeparableKernel, q: Moments, weeks: Tensor, places: Tensor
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

    def prior(self, kernel: SeparableKernel) -> Autoregression:
        size = len(self.sites) + (kernel.terms.size if kernel.terms else 0)
        return Autoregression(torch.exp(-1 / kernel.bandwidth), self.weeks, size)

    def cover(self, weeks: int) -> None:
        self.weeks = max(self.weeks, weeks)

    def conditional(
        self, kernel: SeparableKernel, u: Tensor, weeks: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor]:
        a = loadings(kernel, self.sites, places)
        return u[..., weeks.long(), :] @ a, kernel.diagonal(places) - a.square().sum(0)

    def marginal(
        self, kernel: SeparableKernel, q: Moments, weeks: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor]:
        if weeks.is_floating_point():
            mean, covariance = self._between(kernel, q, weeks)
        else:
            mean, covariance = (x.index_select(0, weeks) for x in (q.mean, q.covariance))
        a = loadings(kernel, self.sites, places)
        spread = (covariance.flatten(0, 1) @ a).unflatten(0, mean.shape)  # [T, M, I]
        return mean @ a, kernel.diagonal(places) - a.square().sum(0) + (spread * a).sum(1)

    def _between(self, kernel: SeparableKernel, q: Moments, weeks: Tensor) -> tuple[Tensor, Tensor]:
        """The moments of u at any time, from the two nearest weeks of the grid."""
        first = weeks.floor().clamp(0, self.weeks - 2).long()
        pair = torch.arange(2, device=weeks.device).to(weeks)
        k = kernel.time(weeks - first, pair)
        bridge = torch.linalg.solve(kernel.time(pair, pair), k.mT).mT
        alpha, beta = bridge[:, 0, None, None], bridge[:, 1, None, None]
        eye = torch.eye(q.mean.shape[-1], dtype=k.dtype, device=k.device)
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
        self.register_buffer("sites", sites)
        self.place(points)

    @property
    def points(self) -> Tensor:
        """Rows of (week, x, y)."""
        stored = self.stored if self.learn else self.stored.detach()
        return torch.cat([stored[:, :1] * _WEEKS_PER_UNIT, stored[:, 1:]], 1)

    def place(self, points: Tensor) -> None:
        self.stored = nn.Parameter(torch.cat([points[:, :1] / _WEEKS_PER_UNIT, points[:, 1:]], 1))

    def prior(self, kernel: SeparableKernel) -> Autoregression:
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
        self, kernel: SeparableKernel, u: Tensor, weeks: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor]:
        root, in_time, in_space = self._factors(kernel, weeks, places)
        mean = (in_time * (u.double() @ root).to(u)) @ in_space.mT
        return mean, kernel.diagonal(places) - separable_quadratic(
            (root.mT @ root).to(u), in_time, in_space
        )

    def marginal(
        self, kernel: SeparableKernel, q: Moments, weeks: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor]:
        root, in_time, in_space = self._factors(kernel, weeks, places)
        mean = (in_time * (q.mean.double() @ root).to(in_time)) @ in_space.mT
        root = root.to(in_time)
        explained = root.mT @ (root - q.covariance[0] @ root)
        return mean, kernel.diagonal(places) - separable_quadratic(explained, in_time, in_space)

    def _factors(
        self, kernel: SeparableKernel, weeks: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """L⁻¹, and the two factors of k. The costly one, in space, serves every week."""
        t, z = self.points[:, 0], self.points[:, 1:]
        root = inverse_root(kernel.time(t, t) * kernel.space(z, z))
        return root, kernel.time(weeks.to(t), t), kernel.space(places[:, :2], z)


def grid_points(weeks: Tensor, sites: Tensor) -> Tensor:
    column = weeks.to(sites).repeat_interleave(len(sites))[:, None]
    return torch.cat([column, sites.repeat(len(weeks), 1)], 1)
