"""Where the inducing points start."""

import math
import warnings

import numpy as np
import torch
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from pyro_stgp.config import Config
from pyro_stgp.errors import StgpError
from pyro_stgp.model.inducing import FreePoints, InducingPoints, MarkovGrid, grid_points
from pyro_stgp.model.terms import MOST_GROUPS, Terms

_MOST_DENSE_POINTS = 4000  # a dense block costs the cube of its size at every step
_MOST_GRID_VALUES = 100_000_000
_REACH = 4.0  # of the short-range term, in distances from a location to the nearest other
_SITES_AHEAD = 100  # free points added in each forecast week, to carry its spatial correlation


def place_inducing_points(config: Config, places: np.ndarray, weeks: int) -> InducingPoints:
    rng, places = np.random.default_rng(config.seed), places[:, :2]
    count, grid = config.inducing_points, config.inducing == "grid"
    sites = _centres(places, count if grid else _SITES_AHEAD, rng)
    if grid and config.temporal_kernel == "matern":
        if len(sites) ** 2 * weeks > _MOST_GRID_VALUES:
            raise StgpError(
                f"{len(sites):,} sites in each of {weeks} weeks need too much memory (sites² × "
                f"weeks is at most {_MOST_GRID_VALUES:,}); set inducing_points to "
                f"{math.isqrt(_MOST_GRID_VALUES // weeks):,} or fewer"
            )
        return MarkovGrid(sites, weeks)
    count = len(sites) * weeks if grid else min(count, len(places) * weeks)
    if count > _MOST_DENSE_POINTS:
        raise StgpError(
            f"{count} inducing points in one block are too many (at most {_MOST_DENSE_POINTS}); "
            "lower inducing_points, or use inducing=grid with temporal_kernel=matern"
        )
    if grid:  # a Gaussian kernel ties all weeks together, so its grid is one dense block
        return FreePoints(grid_points(torch.arange(weeks), sites), weeks, sites, learn=False)
    # Each round of a few weeks visits every part of the map once.
    rounds = max(min(weeks // 2, count // 10), -(-count // len(places)))
    sizes = [len(part) for part in np.array_split(np.arange(count), rounds)]
    where = torch.cat([_centres(places, size, rng) for size in sizes])
    when = torch.linspace(0, weeks - 1, len(where))
    return FreePoints(torch.cat([when[:, None], where], 1), weeks, sites)


def start_terms(places: np.ndarray) -> Terms:
    """The kernel's terms for places [I, 3], which are rows of (x, y, group)."""
    points = np.unique(places[:, :2], axis=0)
    spacing = np.median(KDTree(points).query(points, 2)[0][:, 1]) if len(points) > 1 else 1.0
    return Terms(min(int(places[:, 2].max()) + 1, MOST_GROUPS), _REACH * spacing)


def _centres(places: np.ndarray, count: int, rng: np.random.Generator) -> torch.Tensor:
    places = np.unique(places, axis=0)
    if count < len(places):
        with warnings.catch_warnings(action="ignore"):  # an empty cluster keeps a usable centre
            places, _ = kmeans2(places, rng.choice(places, count, replace=False), minit="matrix")
    return torch.as_tensor(rng.permutation(places), dtype=torch.get_default_dtype())
