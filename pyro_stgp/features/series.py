"""Operations on arrays of (time, location) in which a row never depends on a later one."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from pyro_stgp.cube.contract import adjacency, covariate_values
from pyro_stgp.cube.days import to_dates
from pyro_stgp.cube.reported import carried

Named = Iterator[tuple[str, np.ndarray]]


def counts(cube: xr.Dataset, name: str) -> np.ndarray:
    """A count with no gaps and no negative weeks."""
    return np.nan_to_num(carried(cube[name].values.astype(np.float32))).clip(min=0)


def covariate(cube: xr.Dataset, name: str) -> np.ndarray:
    """A covariate with no gaps: its last value, or else that week's mean over locations."""
    values = carried(covariate_values(cube, name).astype(np.float32))
    known = ~np.isnan(values)
    mean = np.nansum(values, 1, keepdims=True) / known.sum(1, keepdims=True).clip(min=1)
    return np.where(known, values, mean).astype(np.float32)


def days_of(cube: xr.Dataset, first: int, last: int) -> np.ndarray:
    """The daily cases from one day number to another, with NaN for days that the cube lacks."""
    wanted = to_dates(np.arange(first, last + 1))
    daily = cube["daily_cases"].reset_coords(drop=True).reindex(day=wanted).values
    return daily.astype(np.float32, order="C")


def people_of(cube: xr.Dataset) -> np.ndarray:
    """Each location's population, with the median for any that is unknown."""
    if "population" not in cube:
        return np.ones(cube.sizes["location"], np.float32)
    people = np.nan_to_num(cube["population"].values.astype(np.float32))
    known = people > 0
    return np.where(known, people, np.median(people[known]) if known.any() else 1)


def lag(values: np.ndarray, weeks: int) -> np.ndarray:
    """The rows `weeks` earlier. The first row stands for those before it."""
    return values[np.maximum(np.arange(len(values)) - weeks, 0)]


def without_dumps(values: np.ndarray) -> np.ndarray:
    """Counts capped at a steep rise, so that one place's backlog is not its region's trend."""
    return np.minimum(values, 3 * np.maximum(lag(values, 1), lag(values, 2)) + 20)


def fading_mean(values: np.ndarray, weeks: float) -> np.ndarray:
    """The mean so far, with weights that fade over about `weeks` rows."""
    means, weight, fade = values.astype(np.float32), 1.0, math.exp(-1 / weeks)
    for row in range(1, len(means)):
        weight = 1 + fade * weight
        means[row] = means[row - 1] + (means[row] - means[row - 1]) / weight
    return means


def group_numbers(cube: xr.Dataset, grouped: bool) -> np.ndarray:
    """Each location's group, numbered from 0. Without groups, all are in one."""
    labels = cube["group"].values if grouped else np.zeros(cube.sizes["location"])
    return pd.factorize(labels, use_na_sentinel=False)[0]


def group_ranks(numbers: np.ndarray) -> np.ndarray:
    """Groups numbered from the largest, with -1 for a single location or all of them."""
    sizes = np.bincount(numbers)
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    return np.where((sizes > 1) & (sizes < len(numbers)), ranks, -1)[numbers]


class Neighbourhoods:
    """Means over ever wider neighbourhoods around each location, itself included."""

    def __init__(self, cube: xr.Dataset, grouped: bool) -> None:
        size = cube.sizes["location"]
        self._linked = linked = adjacency(cube) + sp.eye_array(size, dtype=np.float32)
        self._step = (sp.diags_array(1 / linked.sum(1)) @ linked).astype(np.float32)
        self._group = group_numbers(cube, grouped)
        share = 1 / np.bincount(self._group)[self._group]
        self._pool = sp.csr_array((share, (self._group, np.arange(size))), dtype=np.float32)

    def neighbours(self, values: np.ndarray) -> np.ndarray:
        return (self._step @ values.T).T

    def sums(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sums over each location's group, and over its neighbours."""
        sizes = np.bincount(self._group)[:, None]
        return (sizes * (self._pool @ values.T))[self._group].T, (self._linked @ values.T).T

    def __call__(self, values: np.ndarray) -> dict[str, np.ndarray]:
        near = area = self._step @ values.T
        for _ in range(7):
            area = self._step @ area
        return {
            "neighbours": near.T,
            "area": area.T,
            "group": (self._pool @ values.T)[self._group].T,
        }
