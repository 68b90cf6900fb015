"""The `long_name` that CF asks of every variable, for those whose maker gives them none."""

import re

import xarray as xr

_ADDED = "stgp_named"
_KNOWN = {
    "time": "last day of the period",
    "location": "location id",
    "origin": "last day of the last whole period that the forecast sees",
    "horizon": "periods from the origin to the target",
    "target_end_date": "last day of the target period",
    "quantile": "quantile level",
    "driver": "part of the model",
    "model": "name of the model or baseline",
    "baseline": "1 for a baseline",
    "config": "options of the model, as JSON",
    "fold": "number of the run of periods that starts with a fresh fit",
    "start": "last day of the first period that the model has learned from",
    "until": "last day of the last period that the model has learned from",
    "places": "each location's x, y and group, as the kernel takes them",
    "earlier": "date of a report before the first period",
    "later_day": "date of a report after the last period",
    "elbo": "evidence lower bound in each pass",
    "pit": "probability integral transform",
    "level": "nominal coverage of a central interval",
    r"(\w+)_vintage": r"day on which the \1 were published",
    r"(\w+)_row": r"number of a known outcome of \1",
    r"(\w+)_moran": r"Moran's I of the residuals of \1",
    r"(\w+)_elpd": r"leave-one-out log predictive density of \1",
    r"history(\d+)\.(.+)": r"\2 of related series \1",
    r"h\d+\.(.+)": r"learned values of \1",
}


def with_long_names(data: xr.Dataset) -> xr.Dataset:
    """Any other variable is called by its own name, in words. Bounds take their coordinate's."""
    data = data.copy()
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    for name, variable in data.variables.items():
        if name not in bounds and not {"long_name", "standard_name"} & set(variable.attrs):
            variable.attrs = {**variable.attrs, "long_name": long_name(str(name))}
    return data


def for_a_file(data: xr.Dataset) -> xr.Dataset:
    """It notes what it adds, so that a dataset comes back from its file as it was."""
    named = with_long_names(data)
    added = [str(k) for k, v in data.variables.items() if len(v.attrs) < len(named[k].attrs)]
    return named.assign_attrs({_ADDED: "\n".join(added)} if added else {})


def as_written(data: xr.Dataset) -> xr.Dataset:
    for name in set(data.attrs.pop(_ADDED, "").split("\n")) & set(data.variables):
        data.variables[name].attrs.pop("long_name", None)
    return data


def long_name(name: str) -> str:
    found = ((re.fullmatch(pattern, name), text) for pattern, text in _KNOWN.items())
    return next((match.expand(text) for match, text in found if match), name.replace("_", " "))
