"""The numbers and outlines that the report's script draws, as compact JSON values."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from pyro_stgp.cube.places import place_names, texts
from pyro_stgp.report.atlas import Atlas, rings
from pyro_stgp.report.triage import driver_names, first_week, is_estimated
from pyro_stgp.report.unit import CHANCE_DIGITS, Unit

RANKINGS = (
    *("name", "hotspot_probability", "last_week", "expected", "extra"),
    *("per_100000", "growth_probability"),
)
_HISTORY = 52  # weeks
_GRID = 8000  # steps across the map
_MOST_VERTICES = 120_000


def payload(made: xr.Dataset, cube: xr.Dataset, places: pd.DataFrame) -> dict[str, Any]:
    """Every list with an entry for each location is in the cube's order."""
    recent, unit = cube.isel(time=slice(-_HISTORY, None)), Unit.of(cube)
    ahead, week = made["horizon"].values > 0, first_week(made)
    by_place = made.transpose("location", "horizon", ...)
    data = {
        "ids": texts(cube, "location"),
        "names": place_names(cube),
        "unit": {name: getattr(unit, name) for name in ("noun", "decimals")},
        "weeks": days(recent["time"]),
        "cases": listed(recent["cases"].values.T, unit.digits),
        **_cases(by_place.isel(horizon=ahead), unit),
        "ranks": {name: _ranks(places[name]) for name in RANKINGS if name in places},
        "growth": listed(places["growth_probability"].to_numpy(), CHANCE_DIGITS),
        "map": _map(Atlas(cube)),
    }
    if not ahead.all():
        late = by_place.isel(horizon=~ahead)
        data["nowcast"] = _cases(late, unit) | {"open": listed(is_estimated(late).values)}
    if "population" in cube and (cube["population"] > 0).any():
        data["population"] = listed(cube["population"].values)
    if "hotspot" in cube:
        data["hotspots"] = [np.flatnonzero(row == 1).tolist() for row in recent["hotspot"].values.T]
    if "alarm" in made:
        data["chance"] = listed(by_place["hotspot_probability"].values[:, ahead], CHANCE_DIGITS)
        data["alarm"] = listed(week["alarm"].values * (1 + week["was_hotspot"].values))
        data["drivers"] = listed(week["drivers"].values.T, 2)
        data["driverNames"] = driver_names(made)
    return data


def _cases(by_place: xr.Dataset, unit: Unit) -> dict[str, Any]:
    bands = by_place["quantiles"].sel(quantile=[0.025, 0.25, 0.75, 0.975])
    return {
        "ahead": days(by_place["target_end_date"]),
        "mean": listed(by_place["mean"].values, unit.digits),
        "bands": listed(bands.values, unit.digits),
    }


def _ranks(column: pd.Series) -> list[Any]:
    """Numbers from the largest down, and names by the alphabet. Unknown values have no rank."""
    if column.dtype.kind != "f":
        return listed(column.str.normalize("NFD").str.casefold().rank(method="min").to_numpy())
    return listed(column.rank(method="min", ascending=False).to_numpy())


def listed(values: np.ndarray, decimals: int = 0) -> list[Any]:
    """Nested lists of rounded numbers, with None for NaN."""
    rounded = np.nan_to_num(values.astype(float)).round(decimals)
    numbers = (rounded if (rounded % 1).any() else rounded.astype(np.int64)).astype(object)
    return np.where(np.isnan(values), np.array(None), numbers).tolist()


def days(dates: xr.DataArray) -> list[str]:
    return np.datetime_as_string(dates.values, "D").tolist()


def _map(atlas: Atlas) -> dict[str, Any]:
    """On a grid of whole numbers. A ring is its first x and y, then the steps to the next."""

    def on_grid(xy: np.ndarray) -> np.ndarray:
        return (xy - atlas.bounds[:2]) * _GRID / atlas.size

    shapes = shapely.transform(atlas.shapes, on_grid)
    for tolerance in (1, 2, 4, 8, 16, 32):
        shapes = shapely.simplify(shapes, tolerance)
        if shapely.get_num_coordinates(shapes).sum() <= _MOST_VERTICES:
            break
    # Snapped as valid polygons: on Plotly's globe, a ring turned inside out fills the world.
    shapes = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    shapes = shapely.orient_polygons(shapely.set_precision(shapes, 1), exterior_cw=True)
    return {
        "size": listed(on_grid(atlas.bounds[2:])),
        "points": listed(on_grid(atlas.points)),
        "shapes": [
            [
                [listed(np.diff(ring, axis=0, prepend=0).ravel()) for ring in polygon]
                for polygon in rings(shape)
            ]
            for shape in shapes
        ],
        "insets": [
            {"label": sheet.label, "frame": listed(on_grid(np.reshape(sheet.frame, (2, 2))))}
            for sheet in atlas.sheets[1:]
        ],
    }
