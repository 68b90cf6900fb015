"""Peaks and sums of a season, from the periods that are in and the paths of the rest."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import DateLike, check_cube, holds_rates
from pyro_stgp.cube.days import day_number, show, to_dates, to_days
from pyro_stgp.cube.places import texts
from pyro_stgp.errors import StgpError
from pyro_stgp.phrases import counted, some
from pyro_stgp.prediction.forecasts import LEVELS, quantile_levels
from pyro_stgp.storage import source_of

log = logging.getLogger(__name__)
# Of a probability mass, spread evenly: draws are finite, and a count that is in may be revised.
_DOUBT = 0.005
_DESCRIPTIONS = {
    "peak_probability": "probability that the period is the season's highest",
    "peak_quantiles": "quantiles of the cases in the season's highest period",
    "cumulative_quantiles": "quantiles of the season's cases",
    "case_samples": "draws of the season's new cases, those that are in included",
}


def season(
    forecast: xr.Dataset,
    cube: xr.Dataset,
    start: DateLike,
    end: DateLike,
    *,
    quantiles: int | Sequence[float] = LEVELS,
) -> xr.Dataset:
    """When a season peaks, how high, and how many cases it has in all.

    Each path of the forecast, with its nowcasts, continues the counts that are in.

    Parameters
    ----------
    forecast : xarray.Dataset
        From `Forecaster.forecast`, with `samples` and every horizon up to the season's end.
    cube : xarray.Dataset
        The one that the forecast was made from.
    start, end : date
        Any day of the season's first week or month, and of its last.
    quantiles : 7, 23 or list of float

    Returns
    -------
    xarray.Dataset
        `peak_probability` on (time, location), which is never 0; `peak_quantiles` and
        `cumulative_quantiles` on (quantile, location); and the whole paths, `case_samples`. A
        cube's total, such as `US`, is the last location. One without any count is NaN.

    Examples
    --------
    >>> cube = stgp.simulate(locations=12, weeks=10)
    >>> forecast = stgp.fit(cube, horizons=[1, 2], epochs=1).forecast(cube, 2, samples=200)
    >>> stgp.season(forecast, cube, "2021-02-01", "2021-03-27")["peak_probability"].sizes
    Frozen({'time': 8, 'location': 12})
    """
    cube = check_cube(cube)
    paths = whole_paths(forecast, cube, start, end)
    if (total := cube.attrs.get("total_location")) and not holds_rates(cube):
        summed = paths.sum("location", min_count=1).expand_dims(location=[total])
        paths = xr.concat([paths, summed], "location").transpose(*paths.dims)
    return summary(paths, quantile_levels(quantiles)).assign_attrs(period=calendar_of(cube).period)


def whole_paths(
    forecast: xr.Dataset, cube: xr.Dataset, start: DateLike, end: DateLike
) -> xr.DataArray:
    """On (sample, time, location), over the periods that hold these days."""
    calendar, name = calendar_of(cube), source_of(forecast, "forecast")
    period, ids = calendar.period, texts(forecast, "location")
    if "case_samples" not in forecast:
        raise StgpError(f"{name}: has no paths; make it with samples=1000")
    if forecast.attrs.get("separate_horizons"):
        raise StgpError(
            f"{name}: is from a separate fit for each horizon, so its draws are no paths; fit a "
            "model with the default preset"
        )
    origin, held = int(to_days(forecast["origin"].values)), to_days(cube["time"].values)
    if origin not in held or not set(ids) <= set(texts(cube, "location")):
        raise StgpError(
            f"{source_of(cube, 'cube')}: lacks the forecast's origin, {show(origin)}, or some of "
            "its locations; give the cube that it was made from"
        )
    first, last = (calendar.end(day_number(*x), origin) for x in ((start, "start"), (end, "end")))
    if first > last:
        raise StgpError(f"the season starts on {start}, after its end on {end}; swap them")
    if first < held[0]:
        raise StgpError(
            f"{source_of(cube, 'cube')}: starts with the {period} to {show(held[0])}, and the "
            f"season with that to {show(first)}; prepare it with the earlier {period}s too"
        )
    days = calendar.range(first, calendar.between(first, last) + 1)
    horizons, drawn = calendar.between(origin, days), forecast["horizon"].values
    if len(np.setdiff1d(horizons[horizons > 0], drawn)):
        raise StgpError(
            f"{name}: does not reach through the season, which ends {counted(horizons[-1], period)}"
            f" ahead, on {show(last)}; fit and forecast horizons 1 to {horizons[-1]}"
        )

    seen = pd.DataFrame(cube["cases"].sel(location=ids).to_pandas())[held <= origin].clip(lower=0)
    known = seen.notna().any().to_numpy()
    gaps = seen.reindex(to_dates(days[~np.isin(horizons, drawn)])).isna().any().to_numpy() & known
    if gaps.any():
        log.warning(
            "Counts are unknown for some %ss of %s, and are taken from those around them.",
            period,
            some(np.array(ids)[gaps]),
        )
    filled = seen.interpolate(limit_direction="both").reindex(to_dates(days)).to_numpy(np.float32)
    samples = forecast["case_samples"].transpose("sample", "horizon", "location").values
    values = np.repeat(filled[None], len(samples), 0)
    at = pd.Index(drawn).get_indexer(horizons)
    values[:, at >= 0] = samples[:, at[at >= 0]]
    values[..., ~known] = np.nan
    coords = {"time": to_dates(days), "location": np.array(ids, object)}
    return xr.DataArray(values, coords, ("sample", "time", "location"))


def summary(paths: xr.DataArray, levels: Sequence[float]) -> xr.Dataset:
    peak = paths.max("time", skipna=False)
    highest = paths == peak
    shares = (highest / highest.sum("time").clip(min=1)).mean("sample")  # ties share a path
    made = xr.Dataset(
        {"peak_probability": with_doubt(shares, "time").where(peak.notnull().all("sample"))}
    )
    for name, values in (("peak", peak), ("cumulative", paths.sum("time", skipna=False))):
        found = values.quantile(levels, "sample", method="inverted_cdf", skipna=False)
        made[f"{name}_quantiles"] = found
    made["case_samples"] = paths
    for name, text in _DESCRIPTIONS.items():
        made[name].attrs["long_name"] = text
    return made


def with_doubt(shares: xr.DataArray, dim: str) -> xr.DataArray:
    """Probabilities from the shares of draws. None is 0, which would ruin a log score."""
    return (1 - _DOUBT) * shares + _DOUBT / shares.sizes[dim]
