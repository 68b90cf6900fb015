"""The field of excess over the usual level, as a Pyro model with an exact guide.

    f ~ the Gaussian process over the last weeks and the nearest places
    z ~ Normal(f, 1), the count's normal score under its usual distribution

An outbreak is small beside the map, and far finer than a few inducing points. So each place has a
posterior of its own, from its neighbourhood alone, and the cost is linear in places.
"""

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from scipy.spatial import KDTree
from torch import Tensor

from pyro_stgp.cube.calendar import WEEKS, Calendar
from pyro_stgp.model.kernel import FocusKernel
from pyro_stgp.model.separable import SeparableKernel
from pyro_stgp.model.terms import spacing

NEIGHBOURS, PERIODS = 8, 5  # the place itself and the newest period included
SHARED = 0.6  # of f's variance. The rest is one place's own.
_REACHES = 0.45, 1.3  # λ, in distances from a location to the nearest other
_BANDWIDTH = 2.0  # weeks
_MOST_TOLD = 3.0  # one spike must not raise its neighbours, or linger after it has ended
_SPIKE = 0.5  # what a week's own score loses, to stand beside that of the field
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
    """`model` and `guide` take scores [I, week · neighbour], as `windows` gives them."""

    def __init__(
        self,
        points: np.ndarray,
        kernel: SeparableKernel,
        neighbours: int = NEIGHBOURS,
        weeks: int = PERIODS,
    ) -> None:
        count, own = min(neighbours, len(points)), np.arange(len(points))
        near = KDTree(points).query(points, list(range(1, count + 1)))[1]
        # Of places at one point, each must come first in its own neighbourhood.
        near = np.where(near == own[:, None], near[:, :1], near)
        near[:, 0] = own
        self.near, self.weeks = torch.as_tensor(near), weeks
        lags = torch.arange(float(weeks))
        space = torch.cat(
            [_among(kernel, points, part) for part in self.near.split(_PLACES_AT_ONCE)]
        )
        space = SHARED * space + (1 - SHARED) * torch.eye(count)
        joint = torch.einsum("ab,ijk->iajbk", kernel.time(lags, lags), space)
        self.covariance = kernel.variance * joint.reshape(len(points), weeks * count, -1)
        noisy = self.covariance + torch.eye(weeks * count)
        self.gain = torch.linalg.solve(noisy, self.covariance)

    def model(self, scores: Tensor) -> None:
        with pyro.plate("location", len(self.near)):
            f = pyro.sample("f", dist.MultivariateNormal(torch.zeros_like(scores), self.covariance))
            pyro.sample("z", dist.Normal(f, 1.0).to_event(1), obs=scores)

    def guide(self, scores: Tensor) -> None:
        """With noise of variance 1, the gain is also the posterior's covariance."""
        with pyro.plate("location", len(self.near)):
            loc = (self.gain @ scores[..., None])[..., 0]
            pyro.sample("f", dist.MultivariateNormal(loc, (self.gain + self.gain.mT) / 2))

    def windows(self, z: Tensor) -> Tensor:
        """From scores [T, I] to [T − weeks + 1, I, week · neighbour]. An unknown count says 0."""
        told = z.nan_to_num().clamp(max=_MOST_TOLD)[:, self.near]
        made = torch.cat(
            [told[self.weeks - 1 - lag : len(z) - lag] for lag in range(self.weeks)], -1
        )
        made[..., 0] = z[self.weeks - 1 :].nan_to_num()
        return made

    def score(self, z: Tensor) -> Tensor:
        """The guide's mean of f at each place and week, over its deviation without excess."""
        own = self.gain[:, 0] / self.gain[:, 0].norm(dim=1, keepdim=True)
        step = max(_CELLS_AT_ONCE // len(own), 1)
        parts = (z[t : t + step + self.weeks - 1] for t in range(0, len(z) + 1 - self.weeks, step))
        field = torch.cat([(self.windows(part) * own).sum(-1) for part in parts])
        return field.maximum(z[self.weeks - 1 :] - _SPIKE)


def _among(kernel: SeparableKernel, points: np.ndarray, near: Tensor) -> Tensor:
    """The kernel [n, K, K] within each of some neighbourhoods."""
    used, position = near.unique(return_inverse=True)
    at = torch.as_tensor(points[used.numpy()], dtype=torch.get_default_dtype())
    return kernel.space(at, at)[position[:, :, None], position[:, None]]
