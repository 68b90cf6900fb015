"""Pick what a figure shows out of a cube, a forecast or a backtest, or say why it is not there."""

from typing import Any

import numpy as np
import xarray as xr

from pyro_stgp.config import UNTRAINED_CASES
from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import DateLike, week_index
from pyro_stgp.errors import StgpError
from pyro_stgp.evaluation.results import untrained
from pyro_stgp.report.style import horizon_name
from pyro_stgp.storage import source_of


def need(data: xr.Dataset, names: list[str], cure: str) -> None:
    if not isinstance(data, xr.Dataset):
        raise StgpError(f"expected an xarray.Dataset, got {type(data).__name__}; {cure}")
    if missing := [name for name in names if name not in data.variables]:
        raise StgpError(f"{source_of(data, 'the data')}: has no `{missing[0]}`; {cure}")


def pick(data: xr.Dataset, dim: str, label: Any) -> xr.Dataset:
    """`data.sel`, also where the user has already chosen that label."""
    known = np.atleast_1d(data[dim].values).tolist()
    if label not in known:
        raise StgpError(
            f"{source_of(data, 'the data')}: has no {dim} {label!r}; choose from {known[:8]}"
        )
    return data.sel({dim: label}) if dim in data.dims else data


def one_week(data: xr.Dataset, week: DateLike | None) -> xr.Dataset:
    """The week that ends on `week`, or the last."""
    return data.isel(time=-1 if week is None else week_index(data, week))


def by_time(predictions: xr.Dataset, horizon: int | None) -> xr.Dataset:
    """One model's predictions on (time, location).

    Of a backtest they are one horizon of our model; of a forecast, the horizon or else all.
    """
    need(predictions, ["horizon", "quantiles"], "give a forecast or a backtest")
    if "model" in predictions.dims:
        names = predictions["model"].values
        predictions = predictions.sel(model=min(names, key=lambda n: not n.startswith("stgp")))
    if "time" in predictions.coords:
        chosen = at_horizon(predictions, horizon)
        if all(
            chosen[k].isnull().all() for k in ("quantiles", "hotspot_probability") if k in chosen
        ):
            raise StgpError(
                f"that model has no forecast at horizon {int(chosen['horizon'])}; choose another"
            )
        return chosen if "time" in chosen.dims else chosen.expand_dims("time")
    chosen = predictions if horizon is None else pick(predictions, "horizon", horizon)
    chosen = chosen.rename(target_end_date="time")
    return (
        chosen.swap_dims(horizon="time") if "horizon" in chosen.dims else chosen.expand_dims("time")
    )


def at_horizon(data: xr.Dataset, horizon: int | None) -> xr.Dataset:
    """That horizon; by default the shortest forecast, or else the newest nowcast.

    Of a backtest, only the weeks that a round reached.
    """
    if horizon is None:
        known = np.atleast_1d(data["horizon"].values)
        horizon = int(min(known[known > 0], default=known.max()))
    chosen = pick(data, "horizon", horizon)
    if "origin" not in chosen.coords or "time" not in chosen["origin"].dims:
        return chosen
    if not (reached := chosen["origin"].notnull().values).any():
        period = calendar_of(data).period
        raise StgpError(f"no round reached these {period}s at horizon {horizon}; choose others")
    return chosen.isel(time=reached)


def on_map(data: xr.Dataset, cube: xr.Dataset) -> xr.Dataset:
    """`data` at the cube's locations, so that a subset of the cube is a map of that subset."""
    if not cube.get_index("location").isin(data.get_index("location")).any():
        raise StgpError(
            f"{source_of(cube, 'cube')}: shares no location with what is to be drawn; "
            "give the cube that it was made from"
        )
    return data.reindex(location=cube["location"].values)


def interval(predictions: xr.Dataset, share: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The ends of the central interval, if the predictions have those quantiles."""
    levels = predictions["quantile"].values
    ends = [np.flatnonzero(np.isclose(levels, (1 + side * share) / 2)) for side in (-1, 1)]
    if not all(map(len, ends)):
        return None
    low, high = (predictions["quantiles"].isel(quantile=end[0]).values for end in ends)
    return low, high


def weeks_ahead(predictions: xr.Dataset) -> str:
    return horizon_name(calendar_of(predictions), int(predictions["horizon"].max()))


def caution(predictions: xr.Dataset) -> str:
    """A line for the title of a figure of cases, if one model's forecasts of them are untrained."""
    if "config" in predictions.coords:
        found = bool(untrained(predictions))
    else:
        found = UNTRAINED_CASES in predictions.attrs.get("warnings", "")
    return "\nUntrained case forecasts, since delta = 0" * found
