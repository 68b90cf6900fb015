"""The forecasts that earlier editions issued, set beside the truth as a backtest has them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.evaluation.baselines import LAST_WEEK, last_week
from pyro_stgp.prediction.forecasts import LEVELS, open_forecast
from pyro_stgp.report.cautions import incomplete
from pyro_stgp.workflow.editions import BASELINE, FORECAST, Edition

_SCORED = ("hotspot_probability", "alarm", "mean", "quantiles")
_MOST_EDITIONS = 52


def baseline(cube: xr.Dataset, made: xr.Dataset) -> xr.Dataset:
    """Last week again, from the counts as they stand: by next week they will have been revised."""
    origin = [cube.sizes["time"] - 1]
    weeks = [next(last_week(cube, origin, horizon)) for horizon in made["horizon"].values]
    result = made[["mean"]].assign_coords(quantile=list(LEVELS))
    for name in (name for name in _SCORED if name in made):
        result[name] = made[name].dims, np.stack([week[name] for week in weeks]).astype(np.float32)
    if "was_hotspot" in made:
        result["was_hotspot"] = made["was_hotspot"]
    period = calendar_of(cube).period
    return result.drop_attrs().assign_attrs(model=LAST_WEEK, alarm_policy="f1", period=period)


def as_issued(editions: Sequence[Edition], cube: xr.Dataset, made: xr.Dataset) -> xr.Dataset | None:
    """Each earlier week's last edition, for the target weeks that `made` takes to be settled."""
    today, name = made["origin"].values, made.attrs["model"]
    standing = {e.record.origin: e for e in editions if np.datetime64(e.record.origin) < today}
    chosen = [standing[origin] for origin in sorted(standing)[-_MOST_EDITIONS:]]
    calendar, weeks = calendar_of(cube), cube.get_index("time").difference(incomplete(made, cube))
    tasks = [
        (forecast["origin"].values, horizon, [forecast, naive])
        for forecast, naive in (
            [open_forecast(e.folder / f) for f in (FORECAST, BASELINE)] for e in chosen
        )
        for horizon in forecast["horizon"].values.tolist()
        if calendar.shift(forecast["origin"].values, horizon) in weeks
    ]
    if not tasks:
        return None

    coords = {
        "model": [name, LAST_WEEK],
        "horizon": sorted({horizon for _, horizon, _ in tasks}),
        "time": pd.DatetimeIndex(sorted({calendar.shift(origin, h) for origin, h, _ in tasks})),
        "quantile": list(LEVELS),
        "location": cube["location"].values,
    }
    past = xr.Dataset(coords=coords, attrs={"period": calendar.period}).assign_coords(
        baseline=("model", [0, 1]), config=("model", [chosen[-1].record.config] * 2)
    )
    labelled = "alarm" in made and "hotspot" in cube
    names = [*_SCORED, "was_hotspot"] if labelled else ["mean", "quantiles"]
    for key in (*names, "log_probability"):
        dims = [dim for dim in coords if dim != "quantile" or key == "quantiles"]
        past[key] = dims, np.full([past.sizes[dim] for dim in dims], np.nan, np.float32)
    for origin, horizon, forecasts in tasks:
        for model, forecast in zip(coords["model"], forecasts, strict=True):
            one = forecast.sel(horizon=horizon, quantile=list(LEVELS)).reindex(
                location=past["location"]
            )
            for key in (key for key in names if key in one):
                at = {"model": model, "horizon": horizon, "time": calendar.shift(origin, horizon)}
                past[key].loc[at] = one[key].values
    # A place that joined later, or a week that was passed over, has no forecast to score.
    issued = past["mean"].isel(model=0, drop=True).notnull()
    for key in ("cases", "hotspot")[: 1 + labelled]:
        truth = cube[key].reset_coords(drop=True).sel(time=past["time"]).clip(min=0)
        past[key] = truth.where(issued).transpose(*issued.dims)
    if labelled:
        past["was_hotspot"] = past["was_hotspot"].isel(model=0, drop=True)
    return past
