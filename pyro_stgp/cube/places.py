"""The names and outlines of a cube's locations."""

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from pyro_stgp.errors import StgpError
from pyro_stgp.storage import source_of


def texts(cube: xr.Dataset, name: str) -> list[str]:
    """A text variable of each location; empty where it is unknown."""
    values = cube[name].values if name in cube.variables else [""] * cube.sizes["location"]
    return ["" if pd.isna(value) else str(value) for value in values]


def place_names(cube: xr.Dataset) -> list[str]:
    """`name, group` for each location, with the id in place of a missing name."""
    columns = (texts(cube, name) for name in ("location", "name", "group"))
    return [
        ", ".join(filter(None, (name or id, group if group != name else "")))
        for id, name, group in zip(*columns, strict=True)
    ]


def find_place(cube: xr.Dataset, place: str) -> int:
    """The position of the one location with this id, name, or `name, group`."""
    source, ids = source_of(cube, "the data"), texts(cube, "location")
    for column in (ids, place_names(cube), texts(cube, "name")):
        found = np.flatnonzero(np.array(column, object) == str(place))
        if len(found) == 1:
            return int(found[0])
        if len(found):
            raise StgpError(
                f"{source}: {len(found)} locations are called {place!r}; "
                f"give an id, such as {ids[found[0]]!r}"
            )
    raise StgpError(f"{source}: has no location {place!r}; give an id, such as {ids[0]!r}")


def outlines(cube: xr.Dataset) -> np.ndarray:
    """Each location's polygons in degrees, or its point where it has none."""
    points = shapely.points(cube["lon"].values, cube["lat"].values)
    if "geometry" not in cube:
        return points
    text = [wkt if isinstance(wkt, str) and wkt else None for wkt in cube["geometry"].values]
    shapes = shapely.force_2d(shapely.from_wkt(np.array(text, object), on_invalid="ignore"))
    return np.where(shapely.area(shapes) > 0, shapes, points)
