"""A cube's locations as `append` finds them, and the cube with further ones."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.building import PLACE_COLUMNS
from pyro_stgp.cube.changes import without_logs
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.assembly import complete
from pyro_stgp.ingest.files.formats import Source, read_table
from pyro_stgp.ingest.places.locations import loose_id
from pyro_stgp.ingest.places.neighbours import find_edges
from pyro_stgp.ingest.places.recoding import read_recode
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.phrases import counted, some


def held_places(cube: xr.Dataset, recode: Source | None, reading: Reading) -> pd.DataFrame:
    """The cube's locations. `reading` learns its old codes and the id of its total."""
    ids = cube.get_index("location").astype(object)
    reading.recode = json.loads(cube.attrs.get("recode", "{}"))
    if "total_location" in cube.attrs:
        reading.totals.add(cube.attrs["total_location"])
    if recode is not None:
        table = read_table(recode, "recode", reading)
        reading.recode = read_recode(table, reading.recode)
        if held := [id_ for id_ in ids if loose_id(id_) in reading.recode]:
            raise StgpError(
                f"{table.name}: would merge the cube's own {some(held)}; prepare the cube afresh "
                "with --recode, or swap `old` and `new` to keep its codes"
            )
    return pd.DataFrame({n: cube[n].values for n in PLACE_COLUMNS if n in cube}, index=ids)


def edges_with(
    cube: xr.Dataset,
    places: pd.DataFrame,
    files: tuple[Source | None, Source | None, Source | None],
    reading: Reading,
) -> np.ndarray:
    """The cube's pairs of neighbours, and those of the new `places`, which `files` complete."""
    ends = [cube[end].values for end in ("edge_from", "edge_to") if end in cube]
    edges, new = np.array(ends, object).T.reshape(-1, 2), places.index[cube.sizes["location"] :]
    if new.empty:
        return edges
    reading.note(f"Added {counted(len(new), 'location')}: {some(new)}.")
    given = places.copy()
    found = complete(given, *files, reading)
    places.loc[new] = given.loc[new, places.columns]
    found = found[np.isin(found, new).any(axis=1)]
    bare = new[given.loc[new, "geometry"] == ""] if "geometry" in given else []
    if files[2] is None and len(bare := np.setdiff1d(bare, found)):
        reading.note(f"For want of an outline, the nearest are the neighbours of {some(bare)}.")
        near = given.index.to_numpy(object)[find_edges(None, given[["lon", "lat"]], Reading())]
        found = np.vstack([found, near[np.isin(near, bare).any(axis=1)]])
    return np.vstack([edges, found])


def with_places(cube: xr.Dataset, places: pd.DataFrame) -> xr.Dataset:
    """The cube's own variables on more locations, unknown for the new. Its logs are left out."""
    cube = without_logs(cube)
    texts = {name: "" for name, each in cube.variables.items() if each.dtype.kind in "OUT"}
    return cube.reindex(location=places.index.to_numpy(object), fill_value=texts)
