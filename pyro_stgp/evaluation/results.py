"""A backtest's folder: its dataset, its forecast table and its score tables."""

import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.config import UNTRAINED_CASES
from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.evaluation.baselines import LAST_WEEK
from pyro_stgp.evaluation.scores import differences, score
from pyro_stgp.prediction.forecasts import quantile_column, to_table
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.storage import PathLike, read_netcdf, write_netcdf

log = logging.getLogger(__name__)
_DATASET = "backtest.nc"


def save_backtest(backtest: xr.Dataset, folder: PathLike) -> None:
    tables = {
        "forecasts.csv": forecast_table(backtest),
        "scores.csv": score(backtest),
        f"scores_by_{calendar_of(backtest).period}.csv": score(backtest, by="week"),
        "differences.csv": differences(backtest),
    }
    write_netcdf(backtest, Path(folder, _DATASET), "backtest")
    for name, table in tables.items():
        write_csv(table, Path(folder, name))


def open_backtest(path: PathLike) -> xr.Dataset:
    """Read a stored backtest.

    Parameters
    ----------
    path : path
        A folder that `stgp backtest` wrote, or the netCDF file in it.

    Returns
    -------
    xarray.Dataset
        What `backtest` returned.

    Examples
    --------
    >>> result = stgp.backtest(stgp.simulate(12, 10), weeks=1, epochs=1, progress=False)
    >>> result.to_netcdf("backtest.nc")
    >>> stgp.open_backtest("backtest.nc")["model"].values.tolist()
    ['stgp', 'last-week']
    """
    backtest = read_netcdf(Path(path, _DATASET) if Path(path).is_dir() else path, "backtest")
    if untrained(backtest):
        log.warning(UNTRAINED_CASES)
    return backtest


def untrained(backtest: xr.Dataset) -> list[str]:
    """The models whose case forecasts are untrained, as they were fitted with δ = 0."""
    columns = (np.atleast_1d(backtest[k].values).tolist() for k in ("model", "baseline", "config"))
    return [
        model
        for model, baseline, config in zip(*columns, strict=True)
        if not baseline and json.loads(config)["delta"] == 0
    ]


def forecast_table(backtest: xr.Dataset) -> pd.DataFrame:
    """Every forecast but last week's, which outside scorers add under that name themselves."""
    made = backtest.drop_sel(model=LAST_WEEK, errors="ignore").rename(time="target_end_date")
    made = made.drop_vars("reported", errors="ignore")
    made["quantiles"] = made["quantiles"].astype(np.float32)  # all the digits that they have
    # As one long forecast, with an entry along `horizon` for each pair of horizon and week.
    pairs = np.nonzero(made["origin"].notnull().transpose("horizon", ...).values)
    horizons, weeks = (xr.Variable("horizon", positions) for positions in pairs)
    made = made.isel(horizon=horizons, target_end_date=weeks)
    models = made["model"].values.tolist()
    tables = [to_table(made.sel(model=model).assign_attrs(model=model)) for model in models]
    table = pd.concat(tables, ignore_index=True)
    values = [quantile_column(level) for level in made["quantile"].values]
    if "alarm" in table:
        values.append("hotspot_probability")
        alarms = table[["alarm", "alarm_kind"]].astype({"alarm": "Int8"})
        table[["alarm", "alarm_kind"]] = alarms[table["hotspot_probability"].notna()]
    return table.dropna(how="all", subset=values, ignore_index=True)


def readable(table: pd.DataFrame) -> str:
    """A table for a terminal, without the columns that are empty."""
    shown = table.dropna(axis="columns", how="all")
    return shown.to_string(index=False, na_rep="", float_format=_digits)


def _digits(value: float) -> str:
    return f"{value:.3f}" if abs(value) < 10 else f"{value:.1f}"
