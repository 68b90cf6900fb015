"""What figures and the report call things, and their colours."""

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.errors import StgpError
from pyro_stgp.storage import source_of

# Okabe and Ito's palette, which people with any colour blindness can tell apart.
BLUE, RED, ORANGE = "#0072B2", "#D55E00", "#E69F00"
PALETTE = BLUE, RED, "#009E73", ORANGE, "#CC79A7", "#56B4E9"
INK, GREY, BLANK = "#1c2430", "#6b7480", "#d5d8dc"


def is_simulated(data: xr.Dataset) -> bool:
    """Whether the `title` or `source` attribute begins by saying so."""
    texts = (str(data.attrs.get(name, "")).lower() for name in ("title", "source"))
    return any(text.startswith("simulated") for text in texts)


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


def day_name(date: np.datetime64 | pd.Timestamp) -> str:
    day = pd.Timestamp(date)
    return f"{day.day} {day:%B %Y}"
