"""A forecast's dataset, from a fit and a cube."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr

from pyro_stgp.alarm_policy import parse_policy
from pyro_stgp.config import UNTRAINED_CASES
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.errors import StgpError
from pyro_stgp.features.series import counts
from pyro_stgp.inference.fitting import Fit
from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.inference.seeding import one_thread
from pyro_stgp.prediction.drivers import DRIVERS
from pyro_stgp.prediction.forecasts import DESCRIPTIONS
from pyro_stgp.prediction.irregularities import irregularities
from pyro_stgp.prediction.thresholds import threshold_warning, without_threshold
from pyro_stgp.prediction.weeks import PATHS, Weeks
from pyro_stgp.progress import doing
from pyro_stgp.storage import source_of, stamp

log = logging.getLogger(__name__)
MOST_DRAWN = 200_000_000  # samples x weeks x locations
_DIMS = {
    "quantiles": "quantile",
    "drivers": "driver",
    "case_samples": "sample",
    "hotspot_samples": "sample",
}


@doing("forecasting")
@one_thread()
@torch.no_grad()
def make_forecast(
    kind: type[Weeks],
    fit: Fit,
    inputs: Inputs[Any],
    horizons: list[int],
    levels: list[float],
    alarm: str,
    samples: int,
    observed: xr.DataArray | None,
) -> xr.Dataset:
    cube, policy = inputs.cube, parse_policy(alarm)
    warnings = _check(fit, inputs, horizons, samples)
    labelled = "hotspot" in fit.frame.feature_set.optional
    ahead = [horizon for horizon in horizons if horizon > 0]
    if labelled and (lacking := without_threshold(cube, ahead or horizons)).any():
        labelled = not lacking.all()
        warnings.append(threshold_warning(cube, lacking))
        log.warning(warnings[-1])
    # Rates do not add up.
    total = None if inputs.unit else cube.attrs.get("total_location")
    origin = cube["time"].values[-1]
    targets = fit.frame.calendar.shift(origin, horizons)
    if observed is not None:
        observed = observed.reindex(time=targets, location=cube["location"].values)
    maker, weeks = kind(fit, inputs, levels, max(samples, PATHS * bool(total))), []
    for horizon, target in zip(horizons, targets, strict=True):
        week = maker.week(horizon, None if observed is None else observed.sel(time=target).values)
        if labelled:
            week["alarm"] = maker.alarms(horizon, week["hotspot_probability"], policy).astype(
                np.int8
            )
        else:
            for unlearned in ("hotspot_probability", "hotspot_samples", "drivers"):
                week.pop(unlearned, None)
        weeks.append(week)

    forecast = xr.Dataset(coords={"horizon": pd.Index(horizons), "quantile": levels})
    for name in weeks[0]:
        dims = ["horizon", *([_DIMS[name]] if name in _DIMS else []), "location"]
        forecast[name] = dims, np.stack([week[name] for week in weeks])
    if horizons[0] > 0 and forecast["reported"].isnull().all():
        del forecast["reported"]
    if "alarm" in forecast:
        forecast["was_hotspot"] = (
            "location",
            counts(inputs.completed, "hotspot")[-1].astype(np.int8),
        )
        forecast["driver"] = list(DRIVERS)
    if total:
        forecast = _with_total(forecast, samples)
    for key, variable in forecast.data_vars.items():
        variable.attrs["long_name"] = DESCRIPTIONS[str(key)]
        if str(key).removeprefix("total_") in ("mean", "quantiles", "reported", "case_samples"):
            variable.attrs["units"] = cube["cases"].attrs.get("units", "1")
    labels = {k: cube[k].variable for k in ("location", "name", "group", "lon", "lat") if k in cube}
    forecast = forecast.assign_coords(
        {**labels, "origin": origin, "target_end_date": ("horizon", targets)}
    )
    forecast.attrs = {"model": fit.config.model_name, "alarm_policy": alarm}
    forecast.attrs["period"] = fit.frame.calendar.period
    if not fit.config.one_fit:
        forecast.attrs["separate_horizons"] = 1  # so the draws are no paths
    if total:
        forecast.attrs["total_location"] = total
    if warnings:
        forecast.attrs["warnings"] = "\n".join(warnings)
    return stamp(forecast, "forecast")


def _with_total(forecast: xr.Dataset, samples: int) -> xr.Dataset:
    """A cube's total is no location of the model. It is the sum of the others' joint draws."""
    drawn = forecast["case_samples"].sum("location")
    forecast["total_mean"] = forecast["mean"].sum("location")
    quantiles = drawn.quantile(forecast["quantile"].values, "sample", method="inverted_cdf")
    forecast["total_quantiles"] = quantiles.transpose("horizon", "quantile")
    kept = forecast.assign(total_samples=drawn).isel(sample=slice(samples))
    return kept if samples else forecast.drop_dims("sample")


def _check(fit: Fit, inputs: Inputs[Any], horizons: Sequence[int], samples: int) -> list[str]:
    """Refuse what cannot be made, and give the warnings about what can."""
    cube, reports, name = inputs.cube, inputs.reports, source_of(inputs.cube, "cube")
    period = fit.frame.calendar.period
    most = MOST_DRAWN // (len(horizons) * len(inputs.places))
    if not isinstance(samples, int | np.integer) or not 0 <= samples <= most:
        raise StgpError(
            f"samples is {samples!r}; give 0 to {most:,}, as samples × {period}s × locations is "
            f"at most {MOST_DRAWN:,}"
        )
    nowcast = 1 - min(*horizons, 1)
    if nowcast > inputs.weeks:
        raise StgpError(
            f"{name}: has {inputs.weeks} {period}s; give --nowcast {inputs.weeks} or less"
        )
    if nowcast and not reports:
        raise StgpError(
            "this model has no reporting layer, so it cannot nowcast; fit one with nowcasting=true"
        )
    warnings = [] if fit.config.delta else [UNTRAINED_CASES]
    if reports and not (reports.triangle or reports.stated):
        cure = "add more vintages, or fit with week_completeness or day_completeness"
        lack = f"has no two vintages a {period} or more apart from which to learn the delays"
        if len(vintage_dates(cube)) and nowcast:
            raise StgpError(f"{name}: {lack}; {cure}")
        if len(vintage_dates(cube)) or nowcast:
            warnings.append(f"The cube {lack}, so its counts are taken as final. If not, {cure}.")
    warnings += inputs.doubts()
    if reports and reports.triangle:
        warnings += irregularities(reports.triangle, cube)
    for warning in warnings:
        log.warning(warning)
    if cube["time"].values[-1] > fit.until:
        learned = np.datetime_as_string(fit.until, "D")
        log.info("The model has learned up to %s; `stgp update` adds later %ss.", learned, period)
    return warnings
