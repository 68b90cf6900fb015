"""A forecast's dataset, its table and its files."""

from collections.abc import Sequence, Sized
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.config import LIMITS
from pyro_stgp.cube.places import texts
from pyro_stgp.errors import StgpError
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.storage import PathLike, read_netcdf, write_netcdf

LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
HUB_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
DESCRIPTIONS = {
    "hotspot_probability": "probability that the location is a hotspot in the target period",
    "growth_probability": "probability of more cases than at the origin, or than a period earlier",
    "alarm": "1 where the alarm policy raises an alarm",
    "was_hotspot": "1 where the latest known label at the origin is a hotspot",
    "mean": "expected new cases in the target period",
    "quantiles": "quantiles of new cases in the target period",
    "reported": "new cases reported so far for the target period",
    "drivers": "what each driver adds to the hotspot log-odds",
    "log_probability": "log of the forecast probability of the observed count",
    "case_samples": "draws of new cases, joint over locations",
    "hotspot_samples": "draws of the hotspot label, joint with the cases",
    "total_mean": "expected new cases in all locations together",
    "total_quantiles": "quantiles of new cases in all locations together",
    "total_samples": "draws of new cases in all locations together",
}


def quantile_levels(quantiles: int | Sequence[float]) -> list[float]:
    """The usual 7 levels, the forecast hubs' 23, or those that are listed."""
    if isinstance(quantiles, int | float | np.number):
        if quantiles not in (len(LEVELS), len(HUB_LEVELS)):
            raise StgpError(f"quantiles is {quantiles}; give 7, 23 or a list of levels")
        return list(LEVELS if quantiles == len(LEVELS) else HUB_LEVELS)
    levels = sorted({round(float(level), 10) for level in quantiles})
    if not levels or not all(0 < level < 1 for level in levels):
        raise StgpError(f"quantile levels are {levels}; give numbers between 0 and 1")
    return levels


def asked_horizons(horizon: int | Sequence[int], nowcast: int = 0) -> list[int]:
    """The last `nowcast` weeks, up to 0, and then 1 to `horizon` or those that are listed."""
    most = LIMITS["horizons"]
    if not isinstance(nowcast, int | np.integer) or not 0 <= nowcast <= most:
        raise StgpError(f"nowcast is {nowcast!r}; give a whole number from 0 to {most}")
    if isinstance(horizon, int | np.integer) and 0 <= horizon <= most:
        horizon = range(1, horizon + 1)
    ahead: Any = horizon
    listed = isinstance(ahead, Sized) and len(ahead) <= most
    if not listed or not all(isinstance(h, int | np.integer) and 0 < h <= most for h in ahead):
        raise StgpError(f"horizon is {horizon!r}; give whole numbers from 1 to {most}")
    if not len(ahead) and not nowcast:
        raise StgpError("there is no horizon 0 without --nowcast; add that, or give 1 or more")
    return [*range(1 - nowcast, 1), *map(int, ahead)]


def quantile_column(level: float) -> str:
    return f"q{level:.10g}"


def to_table(forecast: xr.Dataset) -> pd.DataFrame:
    """One row for each horizon and location, and then those of any total."""
    names = ["target_end_date", "hotspot_probability", "alarm", "mean", "log_probability"]
    forecast = forecast.reset_coords()
    parts = forecast[[name for name in names if name in forecast]]
    for level in forecast["quantile"].values:
        parts[quantile_column(level)] = forecast["quantiles"].sel(quantile=level, drop=True)
    if "alarm" in forecast:
        kind = xr.where(forecast["was_hotspot"], "continuing", "new")
        parts["alarm_kind"] = kind.where(forecast["alarm"] == 1, "none")
    if "growth_probability" in forecast:
        parts["growth_probability"] = forecast["growth_probability"]
    table = parts.to_dataframe(["horizon", "location"]).reset_index()
    table["model"] = forecast.attrs["model"]
    table["target_end_date"] = np.datetime_as_string(table["target_end_date"].to_numpy(), "D")
    if "name" in forecast:  # last, so that a reader who counts columns finds the rest in place
        table["name"] = texts(forecast, "name") * forecast.sizes["horizon"]
    if "total_mean" in forecast:
        rows = table.drop_duplicates("horizon")[["model", "horizon", "target_end_date"]]
        rows = rows.assign(
            location=forecast.attrs["total_location"], mean=forecast["total_mean"].values
        )
        for level, values in zip(
            forecast["quantile"].values, forecast["total_quantiles"].values.T, strict=True
        ):
            rows[quantile_column(level)] = values
        whole = {"alarm": "Int8"} if "alarm" in table else {}  # a total has none
        table = pd.concat([table.astype(whole), rows], ignore_index=True)
    keys = ["model", "location", "target_end_date", "horizon"]
    return table[keys + [name for name in table if name not in keys]]


def save_forecast(forecast: xr.Dataset, path: PathLike) -> None:
    """Write a forecast.

    Parameters
    ----------
    forecast : xarray.Dataset
        From `Forecaster.forecast`.
    path : str or path
        A name that ends in .nc gets the whole dataset, and .csv its table.

    Returns
    -------
    None

    Examples
    --------
    >>> cube = stgp.simulate(locations=12, weeks=10)
    >>> forecast = stgp.fit(cube, horizons=[1], epochs=1).forecast(cube)
    >>> stgp.save_forecast(forecast, "forecast.csv")
    """
    if Path(path).suffix.lower() == ".nc":
        write_netcdf(forecast, path, "forecast")
    else:
        write_csv(to_table(forecast), path)


def open_forecast(path: PathLike) -> xr.Dataset:
    """Read a forecast that was saved as netCDF.

    Parameters
    ----------
    path : str or path
        A .nc file from `stgp forecast` or `save_forecast`, of this release or an earlier one.

    Returns
    -------
    xarray.Dataset
        The forecast, in memory.

    Examples
    --------
    >>> cube = stgp.simulate(locations=12, weeks=10)
    >>> stgp.save_forecast(stgp.fit(cube, horizons=[1], epochs=1).forecast(cube), "forecast.nc")
    >>> stgp.open_forecast("forecast.nc")["mean"].shape
    (1, 12)
    """
    return read_netcdf(path, "forecast")
