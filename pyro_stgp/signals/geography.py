"""What signals need to know of the places: their sizes, neighbours and groups."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from pyro_stgp.cube.contract import adjacency, holds_rates
from pyro_stgp.cube.places import texts
from pyro_stgp.features.plane import Plane
from pyro_stgp.features.series import people_of


@dataclass(frozen=True)
class Area:
    """The whole map, or one group of its places."""

    number: int  # its position in `Geography.areas`
    group: str  # empty for the whole map
    places: np.ndarray  # positions


@dataclass(frozen=True)
class Geography:
    ids: np.ndarray  # [I]
    names: np.ndarray  # [I], with the id where a place has no name
    points: np.ndarray  # [I, 2], on a plane
    first_share: np.ndarray  # [I], each place's part of all cases before any are seen
    borders: sp.csr_array  # [I, I], 1 for places that touch, and for a place with itself
    areas: list[Area]  # the whole map first

    @classmethod
    def of(cls, cube: xr.Dataset) -> "Geography":
        ids = cube["location"].values.astype(str)
        names = np.array(texts(cube, "name"), object)
        size = np.ones(len(ids)) if holds_rates(cube) else people_of(cube).astype(float)
        return cls(
            ids=ids,
            names=np.where(names == "", ids, names),
            points=points_of(cube),
            first_share=size / size.sum(),
            borders=sp.csr_array(adjacency(cube) + sp.eye_array(len(ids))),
            areas=[Area(0, "", np.arange(len(ids))), *_groups(cube)],
        )

    def positions(self, joined: str) -> list[int]:
        """Of the ids in a table's column `locations`."""
        return positions(joined, pd.Index(self.ids))


def points_of(cube: xr.Dataset) -> np.ndarray:
    lon, lat = cube["lon"].values, cube["lat"].values
    return Plane.around(lon, lat).project(lon, lat)


def positions(joined: str, ids: pd.Index) -> list[int]:
    """Of ids that are joined by semicolons. An id may itself hold one, or be no longer known."""
    parts = joined.split(";")
    found = []
    first = 0
    while first < len(parts):
        candidates = (";".join(parts[first:last]) for last in range(first + 1, len(parts) + 1))
        known = next((candidate for candidate in candidates if candidate in ids), "")
        if known:
            found.append(int(ids.get_loc(known)))
        first += known.count(";") + 1
    return found


def _groups(cube: xr.Dataset) -> list[Area]:
    """A group of one place is judged as a place, and a group of all places as the whole map."""
    labels = pd.Series(texts(cube, "group"))
    groups = {
        str(label): np.asarray(members)
        for label, members in labels.groupby(labels).indices.items()
        if label and 1 < len(members) < len(labels)
    }
    return [Area(number, label, groups[label]) for number, label in enumerate(groups, 1)]
