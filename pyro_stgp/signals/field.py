"""The field of excess over the usual level, as a Pyro model with an exact guide.

    f ~ the Gaussian process over the last weeks and the nearest places
    z ~ Normal(f, 1), the count's normal score under its usual distribution

An outbreak is small beside the map, and far finer than a few inducing points. So each place has a
posterior of its own, from its neighbourhood alone, and the cost is linear in places.
"""

from functools import cached_property

import numpy as np
import pyro
import pyro.distributions as dist
import scipy.sparse as sp
import torch
from scipy.spatial import KDTree
from torch import Tensor

from pyro_stgp.cube.calendar import WEEKS, Calendar
from pyro_stgp.model.kernel import FocusKernel
from pyro_stgp.model.separable import SeparableKernel
from pyro_stgp.model.terms import spacing

NEIGHBOURS = 8  # the place itself included
PERIODS, DAYS = 5, 14  # weeks or months, and days, the newest included
SHARED = 0.6  # of f's variance. The rest is one place's own.
_REACHES = 0.45, 1.3  # λ, in distances from a location to the nearest other
_BANDWIDTH = 2.0  # weeks
_LARGEST_SHARED = 3.0  # one spike must not raise its neighbours, or linger after it has ended
_SPIKE = 0.5  # what a count's own score loses, to stand beside that of the field
_PLACES_AT_ONCE, _CELLS_AT_ONCE = 64, 40_000


def first_kernel(points: np.ndarray, layers: int = 0, calendar: Calendar = WEEKS) -> FocusKernel:
    """Round, and of a reach that follows the spacing of the places."""
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        kernel = FocusKernel(
            len(_REACHES), layers, 16, "matern", bandwidth=calendar.of_weeks(_BANDWIDTH)
        )
    kernel.scale = spacing(points) * torch.tensor(_REACHES)
    for last in (kernel.networks.weights[-1], kernel.networks.biases[-1]):
        last.data *= 0.1 * bool(layers)  # a network that is to learn needs a gradient
    return kernel


class ExcessField:
    """`model` and `guide` take scores [I, lag · neighbour], as `windows` gives them."""

    def __init__(
        self,
        points: np.ndarray,
        kernel: SeparableKernel,
        neighbours: int = NEIGHBOURS,
        periods: int = PERIODS,
    ) -> None:
        self.periods = periods
        self.near = _nearest(points, min(neighbours, len(points)))  # [I, neighbour]
        among = [_among(kernel, points, part) for part in self.near.split(_PLACES_AT_ONCE)]
        own = torch.eye(self.near.shape[1])
        self._space = SHARED * torch.cat(among) + (1 - SHARED) * own  # [I, neighbour, neighbour]
        lags = torch.arange(float(periods))
        self._time = kernel.variance * kernel.time(lags, lags)  # [lag, lag]

    @classmethod
    def of(cls, points: np.ndarray, calendar: Calendar) -> "ExcessField":
        periods = DAYS if calendar.period == "day" else PERIODS
        return cls(points, first_kernel(points, calendar=calendar), periods=periods)

    def model(self, scores: Tensor) -> None:
        with pyro.plate("location", len(self.near)):
            prior = dist.MultivariateNormal(torch.zeros_like(scores), self.covariance())
            f = pyro.sample("f", prior)
            pyro.sample("z", dist.Normal(f, 1.0).to_event(1), obs=scores)

    def guide(self, scores: Tensor) -> None:
        """With noise of variance 1, the gain is also the posterior's covariance."""
        gain = self._gain(slice(None))
        mean = (gain @ scores[..., None])[..., 0]
        with pyro.plate("location", len(self.near)):
            pyro.sample("f", dist.MultivariateNormal(mean, (gain + gain.mT) / 2))

    def covariance(self, places: slice = slice(None)) -> Tensor:
        """Of f in each place's window: [I, lag · neighbour, lag · neighbour]."""
        joint = torch.einsum("ab,ijk->iajbk", self._time, self._space[places])
        return joint.flatten(3, 4).flatten(1, 2)

    def windows(self, z: Tensor) -> Tensor:
        """From scores [T, I] to [T − periods + 1, I, lag · neighbour]. An unknown count says 0."""
        z = z.nan_to_num()
        nearby = z.clamp(-_LARGEST_SHARED, _LARGEST_SHARED)[:, self.near]
        newest = self.periods - 1
        windows = torch.cat(
            [nearby[newest - lag : len(z) - lag] for lag in range(self.periods)], -1
        )
        windows[..., 0] = z[newest:]  # a place's own newest score counts in full
        return windows

    def score(self, z: np.ndarray) -> np.ndarray:
        """The guide's mean of f [T, I] over its deviation without excess, or a spike's own."""
        before = torch.zeros(self.periods - 1, z.shape[1])
        padded = torch.cat([before, torch.as_tensor(z, dtype=before.dtype)])
        step = max(_CELLS_AT_ONCE // z.shape[1], 1)
        parts = [padded[first : first + step + len(before)] for first in range(0, len(z), step)]
        field = torch.cat([(self.windows(part) * self._weights).sum(-1) for part in parts])
        return np.maximum(field.detach().numpy(), z - _SPIKE)

    def links(self) -> list[np.ndarray]:
        """For each place, those in its neighbourhood and those that have it in theirs."""
        places, count = self.near.shape
        rows = np.repeat(np.arange(places), count)
        one_way = sp.csr_array((np.ones(len(rows)), (rows, self.near.numpy().ravel())))
        both_ways = sp.csr_array(one_way + one_way.T)
        return np.split(both_ways.indices, both_ways.indptr[1:-1])

    @cached_property
    def _weights(self) -> Tensor:
        """[I, lag · neighbour]: the gain of each place's newest f, scaled to a variance of 1."""
        firsts = range(0, len(self.near), _PLACES_AT_ONCE)
        blocks = [slice(first, first + _PLACES_AT_ONCE) for first in firsts]
        gain = torch.cat([self._gain(block, slice(1))[..., 0] for block in blocks])
        return gain / gain.norm(dim=1, keepdim=True)

    def _gain(self, places: slice, columns: slice = slice(None)) -> Tensor:
        """(K + I)⁻¹ K, which is symmetric."""
        covariance = self.covariance(places)
        noisy = covariance + torch.eye(covariance.shape[-1])
        return torch.linalg.solve(noisy, covariance[..., columns])


def _nearest(points: np.ndarray, count: int) -> Tensor:
    """The positions [I, count] of each place and those nearest to it."""
    itself = np.arange(len(points))
    near = KDTree(points).query(points, list(range(1, count + 1)))[1]
    # Of places at one point, each must come first in its own neighbourhood.
    near = np.where(near == itself[:, None], near[:, :1], near)
    near[:, 0] = itself
    return torch.as_tensor(near)


def _among(kernel: SeparableKernel, points: np.ndarray, near: Tensor) -> Tensor:
    """The kernel [n, K, K] within each of some neighbourhoods."""
    used, position = near.unique(return_inverse=True)
    at = torch.as_tensor(points[used.numpy()], dtype=torch.get_default_dtype())
    return kernel.space(at, at)[position[:, :, None], position[:, None]]
