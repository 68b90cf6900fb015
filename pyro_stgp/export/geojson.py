"""Forecasts on a map, for a GIS."""

import json

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from pyro_stgp import __version__
from pyro_stgp.cube.contract import holds_rates, is_simulated
from pyro_stgp.cube.places import outlines, texts
from pyro_stgp.errors import StgpError
from pyro_stgp.export.antimeridian import cut_at_180
from pyro_stgp.prediction.forecasts import to_table
from pyro_stgp.storage import PathLike, atomic, source_of

_DECIMALS = 6


def write_geojson(
    forecast: xr.Dataset, cube: xr.Dataset, path: PathLike, signals: pd.DataFrame | None = None
) -> None:
    """Write a feature for each row of the forecast table: the location's outline, or its point."""
    table = to_table(forecast).drop(columns="name", errors="ignore")
    # A total of all locations has no place of its own on the map.
    table = table[table["location"] != forecast.attrs.get("total_location")]
    rows = cube.get_index("location").get_indexer(table["location"])
    if (rows < 0).any():
        raise StgpError(
            f"{source_of(cube, 'cube')}: has no location {table['location'][rows < 0].iloc[0]}; "
            "give the cube that was forecast"
        )
    for name in ("group", "name"):
        if name in cube:
            table.insert(2, name, np.array(texts(cube, name), object)[rows])
    if signals is not None:  # of the newest week
        known = signals.set_index("location").reindex(table["location"].astype(str))
        for name in ("signal", "cluster", "score"):
            table[name if name == "signal" else f"signal_{name}"] = known[name].to_numpy()
    if holds_rates(cube):
        table["units"] = cube["cases"].attrs.get("units", "1")
    if is_simulated(cube):
        table["simulated"] = True
    # RFC 7946 wants longitudes within 180 degrees, and outer rings that run counterclockwise.
    shapes = shapely.to_geojson(shapely.orient_polygons([cut_at_180(s) for s in outlines(cube)]))
    records = json.loads(table.to_json(orient="records", double_precision=_DECIMALS))
    features = [
        {"type": "Feature", "geometry": json.loads(shapes[row]), "properties": record}
        for row, record in zip(rows, records, strict=True)
    ]
    collection: dict[str, object] = {"type": "FeatureCollection", "features": features}
    collection["stgp_version"] = __version__
    if "warnings" in forecast.attrs:
        collection["warnings"] = forecast.attrs["warnings"].splitlines()
    text = json.dumps(collection, separators=(",", ":"))
    with atomic(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")
