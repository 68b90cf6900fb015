"""The cube: a plain `xarray.Dataset` of weekly or monthly counts by location.

    cases                (time, location)  new cases; NaN where unknown
    deaths, hotspot      (time, location)  optional; hotspot is 0, 1 or NaN
    any other number     (time, location)  or one of the two: a covariate, unless a CF flag
    daily_cases          (day, location)   optional; as reported, so it may be negative
    lon, lat             (location)        degrees
    population, name, group, geometry  (location)  optional; group is a state, geometry is WKT
    edge_from, edge_to   (edge)            location ids, each pair of neighbours once

`time` is the last day of each week or month, as the attribute `period` says. Locations are text.
Only weekly cubes have `day`, which may run up to six days on, into an unfinished week. Vintages are
in variables of their own; see `changes.py`.

With the attribute `measure = "rate"`, `cases` are unrounded rates and there is no `daily_cases`.
The attributes `total_location` and `total_name` tell of a place that is the sum of all locations.
The attribute `selection` has the column and value of a disease from a table of several, as JSON.
"""

import hashlib
import re
from typing import TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from pyro_stgp.cube.calendar import MONTHS, calendar_of
from pyro_stgp.cube.changes import KEY, logs_of, with_logs
from pyro_stgp.cube.conventions import with_cf_links, without_cf_links
from pyro_stgp.cube.days import to_days
from pyro_stgp.errors import StgpError
from pyro_stgp.storage import PathLike, read_netcdf, source_of, write_netcdf

SELECTION = "selection"
DateLike: TypeAlias = str | np.datetime64 | pd.Timestamp
_NO_COVARIATES = ("cases", "deaths", "hotspot", "lon", "lat", "population", "name", "group", KEY)


def open_cube(path: PathLike) -> xr.Dataset:
    """Read a cube into memory, and check it.

    Parameters
    ----------
    path : str or path
        A file from `stgp prepare` or `save_cube`, of this release or an earlier one.

    Returns
    -------
    xarray.Dataset
        The cube. The file is closed, so it can be written over.

    Examples
    --------
    >>> import pyro_stgp as stgp
    >>> stgp.save_cube(stgp.simulate(locations=5, weeks=3), "cube.nc")
    >>> stgp.open_cube("cube.nc")["cases"].shape
    (3, 5)
    """
    return check_cube(read_netcdf(path, "cube"))


def save_cube(cube: xr.Dataset, path: PathLike) -> None:
    """Check a cube and write it as netCDF, with its vintages and any variables of your own.

    Parameters
    ----------
    cube : xarray.Dataset
        From `prepare`, `append` or `simulate`, perhaps cut or edited.
    path : str or path
        An existing file is replaced only once the new one is whole.

    Returns
    -------
    None

    Examples
    --------
    >>> import pyro_stgp as stgp
    >>> cube = stgp.simulate(locations=5, weeks=3)
    >>> stgp.save_cube(cube.isel(location=[0, 1]), "two.nc")
    >>> stgp.open_cube("two.nc").sizes["location"]
    2
    """
    write_netcdf(with_cf_links(check_cube(cube)), path, "cube")


def check_cube(cube: xr.Dataset) -> xr.Dataset:
    """Return the cube with its dimensions in the standard order, or say what is wrong."""
    if not isinstance(cube, xr.Dataset):
        raise StgpError(f"expected a cube (xarray.Dataset), got {type(cube).__name__}")

    cube = without_cf_links(cube)

    def refuse(problem: str) -> StgpError:
        return StgpError(f"{source_of(cube, 'cube')}: {problem}; build it with `stgp prepare`")

    shapes = {"cases": {"time", "location"}, "lon": {"location"}, "lat": {"location"}}
    for name, dims in {**shapes, "time": {"time"}, "location": {"location"}}.items():
        if name not in cube.variables or set(cube[name].dims) != dims:
            raise refuse(f"has no `{name}` on ({', '.join(sorted(dims))})")
    if cube["cases"].size == 0:
        raise refuse("is empty")
    if cube["time"].dtype.kind != "M" or not calendar_of(cube).holds(cube["time"].values):
        raise refuse("`time` must be dates seven days apart, or the last days of months in a row")
    if "daily_cases" in cube and calendar_of(cube) == MONTHS:
        raise refuse("is monthly, so it cannot have `daily_cases`")
    if not cube.get_index("location").is_unique:
        raise refuse("a location appears twice")
    placed = (abs(cube["lon"].values) <= 360) & (abs(cube["lat"].values) <= 90)
    if not placed.all():
        raise refuse(f"location {cube['location'].values[~placed][0]} has no valid lon and lat")
    if "hotspot" in cube and not np.isin(cube["hotspot"].fillna(0), (0, 1)).all():
        raise refuse("`hotspot` must be 0, 1 or NaN")
    for key, variable in cube.data_vars.items():
        if variable.dtype.kind == "f" and np.isinf(variable.values).any():
            raise refuse(f"`{key}` holds an infinite value")
    return cube.transpose("time", "day", "location", ..., missing_dims="ignore")


def week_index(cube: xr.Dataset, date: DateLike) -> int:
    """The position of the period that ends on `date`. A month may also be written 2008-01."""
    weeks, calendar = cube.get_index("time"), calendar_of(cube)
    if calendar == MONTHS and re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", str(date)):
        date = calendar.closing(np.datetime64(str(date), "D"))
    try:
        return int(weeks.get_loc(pd.Timestamp(date)))
    except (KeyError, ValueError, TypeError):
        day = "month's last day" if calendar == MONTHS else f"{weeks[0]:%A}"
        raise StgpError(
            f"{source_of(cube, 'cube')}: no {calendar.period} ends on {date}; give a {day} "
            f"from {weeks[0]:%Y-%m-%d} to {weeks[-1]:%Y-%m-%d}"
        ) from None


def last_day(cube: xr.Dataset) -> int:
    """The last day of the unfinished week, or else of the last whole one."""
    week = int(to_days(cube["time"].values)[-1])
    days = to_days(cube["day"].values) if "day" in cube.dims else np.empty(0, int)
    last = int(days.max(initial=week))
    return last if last < week + 7 else week  # more days than that are left from a cut of `time`


def until(cube: xr.Dataset, date: DateLike | None) -> xr.Dataset:
    """The cube up to the end of the period `date`; by default all, with its unfinished one.

    Every vintage stays, with what it says of those dates. `as_of` is the cut by publication.
    """
    cube = cube if date is None else cube.isel(time=slice(week_index(cube, date) + 1))
    week = int(to_days(cube["time"].values)[-1])
    last, encoding = last_day(cube) if date is None else week, cube.encoding
    reports_alone = holds_rates(cube) or calendar_of(cube) == MONTHS  # and no `daily_cases`
    if date is None and reports_alone and "later_day" in cube.dims:
        ahead = to_days(cube["later_day"].values)
        last = int(ahead[-1]) if ahead[0] == week + 1 else week
    if "day" in cube.dims:
        cube = cube.isel(day=slice((to_days(cube["day"].values) <= last).sum()))
    if "later_day" in cube.dims:
        kept = to_days(cube["later_day"].values) <= last
        cube = cube.isel(later_day=kept) if kept.any() else cube.drop_dims("later_day")
    logs = logs_of(cube)
    if any((log.spans[:, 1] > last).any() for log in logs.values()):
        cube = with_logs(cube, {name: log.until(last) for name, log in logs.items()})
    cube.encoding = dict(encoding)
    return cube


def covariate_names(cube: xr.Dataset) -> list[str]:
    return sorted(
        str(name)
        for name, variable in cube.data_vars.items()
        if variable.dims
        and set(variable.dims) <= {"time", "location"}
        and variable.dtype.kind in "fiub"
        and name not in _NO_COVARIATES
        and "flag_values" not in variable.attrs
    )


def covariate_values(cube: xr.Dataset, name: str) -> np.ndarray:
    """A variable as floats on [time, location], repeated along whichever of them it lacks."""
    sizes = {dim: cube.sizes[dim] for dim in ("time", "location")}
    return cube[name].variable.set_dims(sizes).values.astype(float)


def adjacency(cube: xr.Dataset) -> sp.csr_array:
    """The symmetric 0/1 matrix of neighbours among the cube's locations, with no self-loops."""
    locations = cube.get_index("location")
    i, j = (
        locations.get_indexer(cube[end].values if end in cube else [])
        for end in ("edge_from", "edge_to")
    )
    kept = (i >= 0) & (j >= 0) & (i != j)  # a subset of locations keeps all of the edges
    shape = (len(locations), len(locations))
    one_way = sp.csr_array((np.ones(kept.sum()), (i[kept], j[kept])), shape=shape)
    return ((one_way + one_way.T) > 0).astype(np.float32)


def fingerprint(cube: xr.Dataset) -> str:
    """A digest of every value in the cube, to tell whether stored work belongs to it."""
    digest = hashlib.sha256(
        str(
            [cube.attrs.get(name) for name in ("hotspot_rule", "measure", "total_location")]
        ).encode()
    )
    for name in sorted(map(str, cube.variables)):
        values = cube[name].values
        text = values.dtype.kind in "OUST"
        digest.update(f"{name}{values.shape}".encode())
        digest.update("\0".join(map(str, values.flat)).encode() if text else values.tobytes())
    return digest.hexdigest()


def holds_rates(cube: xr.Dataset) -> bool:
    """Whether `cases` are rates or percentages, in the unit of its `units`, and not counts."""
    return cube.attrs.get("measure") == "rate"


def is_simulated(data: xr.Dataset) -> bool:
    """Whether the `title` or `source` attribute begins by saying so."""
    texts = (str(data.attrs.get(name, "")).lower() for name in ("title", "source"))
    return any(text.startswith("simulated") for text in texts)
