"""Where the inducing points start."""

import numpy as np
import torch

from pyro_stgp.config import Config
from pyro_stgp.errors import StgpError
from pyro_stgp.model.sites import check_size, spread_sites
from pyro_stgp.paper.inducing import FreePoints, InducingPoints, MarkovGrid, grid_points

_MOST_DENSE_POINTS = 4000  # a dense block costs the cube of its size at every step
_SITES_AHEAD = 100  # free points added in each forecast week, to carry its spatial correlation


def place_inducing_points(config: Config, places: np.ndarray, weeks: int) -> InducingPoints:
    rng, places = np.random.default_rng(config.seed), places[:, :2]
    count, grid = config.inducing_points, config.inducing == "grid"
    sites = spread_sites(places, count if grid else _SITES_AHEAD, rng)
    if grid and config.temporal_kernel == "matern":
        check_size(len(sites), weeks)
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
    where = torch.cat([spread_sites(places, size, rng) for size in sizes])
    when = torch.linspace(0, weeks - 1, len(where))
    return FreePoints(torch.cat([when[:, None], where], 1), weeks, sites)
