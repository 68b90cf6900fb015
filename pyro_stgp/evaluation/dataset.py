"""A backtest's dataset: the truth, with each job's forecasts in their places beside it."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.evaluation.baselines import LAST_WEEK
from pyro_stgp.evaluation.jobs import FORECASTS
from pyro_stgp.evaluation.rounds import Round
from pyro_stgp.prediction.forecasts import DESCRIPTIONS

_DESCRIPTIONS = DESCRIPTIONS | {
    "cases": "new cases reported for the target period, floored at 0",
    "hotspot": "1 where the target period was a hotspot",
    "reported": "new cases reported for the target period by the time of its round",
    "cpu_seconds": "processor time of the fits, updates and forecasts",
}


def truth(cube: xr.Dataset, folds: Sequence[Sequence[Round]]) -> xr.Dataset:
    """The weeks that the rounds reach, with each forecast's origin. NaN beyond the cube's end."""
    tasks = [
        (horizon, round_.origin, number)
        for number, rounds in enumerate(folds, 1)
        for round_ in rounds
        for horizon in round_.horizons
    ]
    ahead, origins, numbers = np.array(tasks).T
    (horizons, row), (targets, column) = (
        np.unique(values, return_inverse=True) for values in (ahead, origins + ahead)
    )
    dates = cube["time"].values
    origin = np.full((len(horizons), len(targets)), "NaT", dates.dtype)
    fold = np.zeros(len(targets), int)
    origin[row, column], fold[column] = dates[origins], numbers

    def reached(name: str, kind: type) -> tuple[tuple[str, str], np.ndarray]:
        values: np.ndarray = cube[name].values[targets.clip(max=len(dates) - 1)].astype(kind)
        values[targets >= len(dates)] = np.nan
        return ("time", "location"), values.clip(min=0)

    labels = {k: cube[k].variable for k in ("location", "name", "group", "lon", "lat") if k in cube}
    result = xr.Dataset(
        {"cases": (*reached("cases", float), cube["cases"].attrs)},
        {
            **labels,
            "time": calendar_of(cube).shift(dates[0], targets),
            "horizon": horizons,
            "origin": (("horizon", "time"), origin),
            "fold": ("time", fold),
        },
    )
    if "hotspot" in cube:
        result["hotspot"] = reached("hotspot", np.float32)
    return result


def with_forecasts(result: xr.Dataset, made: Mapping[str, list[xr.Dataset]]) -> xr.Dataset:
    """Add what each model's jobs made. What a model does not forecast is NaN, and no alarm."""
    result, labelled = result.copy(), "hotspot" in result
    # What was known at each origin is the same for all, and `last-week` tells it.
    known = ["was_hotspot"] * labelled + ["reported"] * bool(result["horizon"][0] < 1)
    for name in (*known, *FORECASTS):
        if name in ("hotspot_probability", "alarm") and not labelled:
            continue
        dims = ("model", "horizon", "time", *["quantile"] * (name == "quantiles"), "location")
        dims, flag = dims[name in known :], name in ("alarm", "was_hotspot")
        kind = np.int8 if flag else np.float64 if name in ("quantiles", *known) else np.float32
        result[name] = dims, np.full([result.sizes[d] for d in dims], 0 if flag else np.nan, kind)
        for model in [LAST_WEEK] if name in known else made:
            for job in (job for job in made[model] if name in job):
                place = {"model": model, **{k: job[k].variable for k in job[name].coords}}
                result[name].loc[{k: place[k] for k in dims[:-1]}] = job[name].variable
    seconds = np.zeros((len(made), result.sizes["horizon"]))
    for row, jobs in zip(seconds, made.values(), strict=True):
        for job in jobs:  # its tasks share its time equally
            columns = result.get_index("horizon").get_indexer(job["horizon"].values)
            np.add.at(row, columns, job.attrs["cpu_seconds"] / len(columns))
    result["cpu_seconds"] = ("model", "horizon"), seconds
    units = result["cases"].attrs.get("units", "1")
    for key in result.data_vars:
        result[key].attrs = {"long_name": _DESCRIPTIONS[str(key)]}
        if key in ("cases", "mean", "quantiles", "reported", "cpu_seconds"):
            result[key].attrs["units"] = "s" if key == "cpu_seconds" else units
    return result
