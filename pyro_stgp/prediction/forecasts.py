"""A forecast's dataset, its table and its files."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.safe_csv import write_csv
from pyro_stgp.storage import PathLike, read_netcdf, write_netcdf

LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
DESCRIPTIONS = {
    "hotspot_probability": "probability that the location is a hotspot in the target week",
    "alarm": "1 where the alarm policy raises an alarm",
    "was_hotspot": "1 where the latest known label at the origin is a hotspot",
    "mean": "expected new cases in the target week",
    "quantiles": "quantiles of new cases in the target week",
    "drivers": "what each driver adds to the hotspot log-odds",
    "log_probability": "log of the forecast probability of the observed count",
    "case_samples": "draws of new cases, joint over locations",
    "hotspot_samples": "draws of the hotspot label, joint with the cases",
}


def quantile_column(level: float) -> str:
    return f"q{level:.10g}"


def to_table(forecast: xr.Dataset) -> pd.DataFrame:
    """One row for each horizon and location."""
    names = ["target_end_date", "hotspot_probability", "alarm", "mean", "log_probability"]
    forecast = forecast.reset_coords()
    parts = forecast[[name for name in names if name in forecast]]
    for level in forecast["quantile"].values:
        parts[quantile_column(level)] = forecast["quantiles"].sel(quantile=level, drop=True)
    if "alarm" in forecast:
        kind = xr.where(forecast["was_hotspot"], "continuing", "new")
        parts["alarm_kind"] = kind.where(forecast["alarm"] == 1, "none")
    table = parts.to_dataframe(["horizon", "location"]).reset_index()
    table["model"] = forecast.attrs["model"]
    table["target_end_date"] = np.datetime_as_string(table["target_end_date"].to_numpy(), "D")
    keys = ["model", "location", "target_end_date", "horizon"]
    return table[keys + [name for name in table if name not in keys]]


def save_forecast(forecast: xr.Dataset, path: PathLike) -> None:
    """Write the whole dataset if `path` ends in .nc, and otherwise its table as CSV."""
    if Path(path).suffix.lower() == ".nc":
        write_netcdf(forecast, path, "forecast")
    else:
        write_csv(to_table(forecast), path)


def open_forecast(path: PathLike) -> xr.Dataset:
    return read_netcdf(path, "forecast")
