"""Related series: cubes of other diseases, units, places or years that teach the same network."""

import json
import os
from collections.abc import Sequence

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import Calendar, calendar_of
from pyro_stgp.cube.contract import check_cube, open_cube, until
from pyro_stgp.errors import StgpError
from pyro_stgp.storage import PathLike, source_of

History = xr.Dataset | PathLike | Sequence[xr.Dataset | PathLike]
_FEWEST_WEEKS = 3
_USED = ("cases", "lon", "lat", "population", "edge_from", "edge_to")


def open_history(history: History) -> list[xr.Dataset]:
    given = [history] if isinstance(history, xr.Dataset | str | os.PathLike) else history
    return [open_cube(x) if isinstance(x, str | os.PathLike) else check_cube(x) for x in given]


def known_history(history: History, origin: np.datetime64, calendar: Calendar) -> list[xr.Dataset]:
    """What a model reads of each series: its values, up to the origin."""
    found = []
    for cube in open_history(history):
        name, dates = source_of(cube, "history"), cube["time"].values
        if (own := calendar_of(cube)) != calendar:
            raise StgpError(
                f"{name}: counts by {own.period}, and the cube by {calendar.period}; give a "
                f"{calendar.period}ly series as the history, or leave it out"
            )
        if (dates <= origin).sum() < _FEWEST_WEEKS:
            raise StgpError(
                f"{name}: has fewer than {_FEWEST_WEEKS} {own.period}s up to the origin, "
                f"{np.datetime_as_string(origin, 'D')}; give an earlier series, or leave it out"
            )
        cube = until(cube, dates[dates <= origin][-1])
        if not (np.abs(np.diff(cube["cases"].values, axis=0)) > 0).any():
            raise StgpError(
                f"{name}: is empty or never changes up to the origin, so it has nothing to teach; "
                "check it with `stgp inspect`, or leave it out"
            )
        used = cube[[key for key in _USED if key in cube]].drop_encoding()
        used.attrs = {key: cube.attrs[key] for key in ("measure",) if key in cube.attrs}
        found.append(used)
    return found


def packed(data: xr.Dataset, history: Sequence[xr.Dataset]) -> xr.Dataset:
    """One dataset that also holds the series, to be stored or sent as a whole."""
    for number, cube in enumerate(history):
        prefix = f"history{number}."
        texts = {key: value for key, value in cube.attrs.items() if isinstance(value, str)}
        data = data.assign({prefix + "attrs": json.dumps(texts)})
        for name, variable in cube.variables.items():
            dims = [f"{prefix}{dim}_axis" for dim in variable.dims]
            data[f"{prefix}{name}"] = dims, variable.values, variable.attrs
    return data


def unpacked(data: xr.Dataset) -> tuple[xr.Dataset, list[xr.Dataset]]:
    history: list[xr.Dataset] = []
    while (prefix := f"history{len(history)}.") + "attrs" in data:
        names = [str(name) for name in data.variables if str(name).startswith(prefix)]
        variables = {}
        for name in names:
            dims = [str(dim)[len(prefix) : -len("_axis")] for dim in data[name].dims]
            variables[name[len(prefix) :]] = dims, data[name].values, data[name].attrs
        attrs = json.loads(variables.pop("attrs")[1].item())
        history.append(xr.Dataset(variables, attrs=attrs))
        data = data.drop_vars(names)
    return data, history
