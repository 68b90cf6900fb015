"""Build a cube from plain arrays, with CF attributes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import WEEKS, Calendar, calendar_of
from pyro_stgp.storage import stamp

# A long name's {} is the period.
ATTRIBUTES: dict[str, dict[str, str]] = {
    "time": {"standard_name": "time", "long_name": "last day of the {}", "axis": "T"},
    "day": {"standard_name": "time", "long_name": "day of report"},
    "location": {"long_name": "location id", "cf_role": "timeseries_id"},
    "cases": {"long_name": "new cases in the {}", "units": "1", "cell_methods": "time: sum"},
    "deaths": {"long_name": "new deaths in the {}", "units": "1", "cell_methods": "time: sum"},
    "hotspot": {"long_name": "1 if the {} is a hotspot", "units": "1"},
    "daily_cases": {
        "long_name": "new cases in the day, as reported",
        "units": "1",
        "cell_methods": "day: sum",
    },
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "population": {"long_name": "population", "units": "1"},
    "name": {"long_name": "location name"},
    "group": {"long_name": "state, province or region"},
    "geometry": {"long_name": "outline as well-known text, in degrees; empty if unknown"},
    "edge_from": {"long_name": "one of a pair of neighbours"},
    "edge_to": {"long_name": "the other of a pair of neighbours"},
}
PLACE_COLUMNS = ("lon", "lat", "population", "name", "group", "geometry")


def as_rates(cube: xr.Dataset, units: str) -> xr.Dataset:
    """A cube marked as one of rates. Days do not add up to a period's rate, so it has none."""
    cube = cube.drop_dims("day", errors="ignore").assign_attrs(measure="rate")
    title = f"rate in the {calendar_of(cube).period}"
    attrs = {"long_name": title, "units": units, "cell_methods": "time: mean"}
    for name in cube.data_vars:
        if str(name).startswith("cases_") and "units" in cube[name].attrs:
            cube[name].attrs["units"] = units
    return cube.assign(cases=cube["cases"].assign_attrs(attrs))


def build_cube(
    ends: pd.DatetimeIndex,
    places: pd.DataFrame,
    edges: np.ndarray,
    series: Mapping[str, np.ndarray],
    daily_cases: np.ndarray | None,
    later_days: int = 0,
    calendar: Calendar = WEEKS,
) -> xr.Dataset:
    """`places` is indexed by id, `edges` is (edge, 2) ids; `later_days` follow the last week."""
    cube = xr.Dataset(
        {name: (("time", "location"), values) for name, values in series.items()},
        coords={"time": ends.as_unit("ns").to_numpy(), "location": places.index.to_numpy(object)},
        attrs={"Conventions": "CF-1.11", "featureType": "timeSeries", "period": calendar.period},
    )
    if daily_cases is not None:
        end = ends[-1] + pd.Timedelta(days=later_days)
        days = pd.date_range(end=end, periods=len(daily_cases), unit="ns")
        cube["daily_cases"] = xr.DataArray(
            daily_cases, dims=("day", "location"), coords={"day": days.to_numpy()}
        )
    for name in PLACE_COLUMNS:
        if name in places:
            kind = float if name in ("lon", "lat", "population") else object
            cube[name] = ("location", places[name].to_numpy(kind))
    if len(edges):
        cube["edge_from"], cube["edge_to"] = (("edge", end.astype(object)) for end in edges.T)
    for name in ATTRIBUTES.keys() & set(map(str, cube.variables)):
        cube[name].attrs.update({k: v.format(calendar.period) for k, v in ATTRIBUTES[name].items()})
    return stamp(cube, "cube")
