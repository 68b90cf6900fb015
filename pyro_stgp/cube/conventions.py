"""The CF links that a cube's file has, and that would be in the way in memory.

xarray turns what `coordinates` names into coordinates of every variable, and time bounds need a
dimension of their own. So they are added on saving, and taken off on opening.
"""

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.days import to_days

_BOUNDS = "time_bounds"


def with_cf_links(cube: xr.Dataset) -> xr.Dataset:
    linked = {
        name: variable.assign_attrs(coordinates="lat lon")
        for name, variable in cube.data_vars.items()
        if "location" in variable.dims and variable.ndim > 1
    }
    days = to_days(cube["time"].values).astype(np.int32)
    calendar = calendar_of(cube)
    starts = calendar.start(days).astype(np.int32)
    # Encoded here, since the bounds must have the unit of `time`.
    attrs = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian", "bounds": _BOUNDS}
    cube = cube.assign(linked).assign_coords(time=("time", days, cube["time"].attrs | attrs))
    cube = cube.assign_attrs(period=calendar.period)
    return cube.assign({_BOUNDS: (("time", "bound"), np.c_[starts, days + 1])})


def without_cf_links(cube: xr.Dataset) -> xr.Dataset:
    if _BOUNDS not in cube.variables:
        return cube
    plain = cube.drop_vars(_BOUNDS).reset_coords([n for n in ("lon", "lat") if n in cube.coords])
    plain = plain.copy()
    plain["time"].attrs.pop("bounds", None)
    plain.encoding = dict(cube.encoding)
    return plain
