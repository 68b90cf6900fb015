"""Maps of one week: what was seen, and what was forecast."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import DateLike, covariate_names, covariate_values, week_index
from pyro_stgp.errors import StgpError
from pyro_stgp.report.atlas import Atlas
from pyro_stgp.report.figures.canvas import base_map, circle, finish, shade
from pyro_stgp.report.figures.choice import (
    at_horizon,
    by_time,
    caution,
    interval,
    need,
    on_map,
    one_week,
    weeks_ahead,
)
from pyro_stgp.report.style import period_title
from pyro_stgp.report.unit import Unit


def hotspot_map(cube: xr.Dataset, week: DateLike | None = None, *, ax: Axes | None = None) -> Axes:
    """A week's cases, per 100,000 people where the cube has populations, with hotspots ringed.

    Parameters
    ----------
    cube : xarray.Dataset
        The cube, or a part of it.
    week : date, optional
        The week's last day; by default the last week.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from pyro_stgp.report import figures
    >>> ax = figures.hotspot_map(stgp.simulate(12, 10))
    """
    need(cube, ["cases", "lon", "lat"], "give a cube")
    seen = one_week(cube, week)
    values, unit = seen["cases"].clip(min=0), Unit.of(cube)
    label = unit.label
    if not unit.rates and "population" in cube and (cube["population"] > 0).any():
        values = 1e5 * values / cube["population"].where(cube["population"] > 0)
        label = f"New {unit.name} per 100,000 people"
    ax, atlas = base_map(cube, ax)
    shade(ax, atlas, values.values, label, "YlOrBr", Normalize(0, _ceiling(values.values)))
    if "hotspot" in cube:
        circle(ax, atlas, seen["hotspot"].values == 1, "Hotspot")
    return finish(ax, period_title(calendar_of(cube), seen["time"].values), cube)


def covariate_map(
    cube: xr.Dataset, name: str, week: DateLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """A week of mobility or any other series. If it is ever negative, red is below 0.

    Parameters
    ----------
    cube : xarray.Dataset
        The cube, or a part of it.
    name : str
        A covariate, `cases` or `deaths`.
    week : date, optional
        The week's last day; by default the last week.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from pyro_stgp.report import figures
    >>> ax = figures.covariate_map(stgp.simulate(12, 10), "mobility")
    """
    need(cube, ["cases", "lon", "lat"], "give a cube")
    known = [*covariate_names(cube), *(count for count in ("cases", "deaths") if count in cube)]
    if name not in known:
        raise StgpError(f"the cube has no series {name!r}; choose from {', '.join(known)}")
    row, attrs = -1 if week is None else week_index(cube, week), cube[name].attrs
    values = covariate_values(cube, name)
    units = str(attrs.get("units", "1"))
    label = str(attrs.get("long_name", name)) + f" ({units})" * (units != "1")
    top = _ceiling(abs(values))  # of all weeks, so that they compare
    signed = name not in ("cases", "deaths") and bool((cube[name] < 0).any())
    colours, norm = ("RdBu", Normalize(-top, top)) if signed else ("Blues", Normalize(0, top))
    ax, atlas = base_map(cube, ax)
    shade(ax, atlas, values[row], label[:1].upper() + label[1:], colours, norm)
    dated = "time" in cube[name].dims
    calendar = calendar_of(cube)
    title = period_title(calendar, cube["time"].values[row]) if dated else f"All {calendar.period}s"
    return finish(ax, title, cube)


def probability_map(
    cube: xr.Dataset,
    predictions: xr.Dataset,
    week: DateLike | None = None,
    *,
    horizon: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Hotspot probability. A backtest has the true hotspots ringed, and a forecast its alarms.

    Parameters
    ----------
    cube : xarray.Dataset
        The cube, or a part of it.
    predictions : xarray.Dataset
        A forecast, or a backtest, of which our model is shown.
    week : date, optional
        The target week's last day; by default the last at that horizon.
    horizon : int, optional
        By default the shortest forecast.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from pyro_stgp.report import figures
    >>> cube = stgp.simulate(12, 10)
    >>> model = stgp.fit(cube, horizons=[1], epochs=1, progress=False)
    >>> ax = figures.probability_map(cube, model.forecast(cube))
    """
    need(predictions, ["hotspot_probability"], "forecast a cube that has hotspot labels")
    shown, title = _target_week(cube, predictions, week, horizon)
    ax, atlas = base_map(cube, ax)
    values = shown["hotspot_probability"].values
    shade(ax, atlas, values, "Hotspot probability", "YlOrRd", Normalize(0, 1))
    observed = "hotspot" in shown and shown["hotspot"].notnull().any()
    name, label = ("hotspot", "Observed hotspot") if observed else ("alarm", "Alarm")
    circle(ax, atlas, shown[name].values == 1, label)
    return finish(ax, title, cube)


def interval_map(
    cube: xr.Dataset,
    predictions: xr.Dataset,
    week: DateLike | None = None,
    *,
    horizon: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The width of the 95% interval of cases: the darker, the less certain.

    Parameters
    ----------
    cube : xarray.Dataset
        The cube, or a part of it.
    predictions : xarray.Dataset
        A forecast, or a backtest, of which our model is shown.
    week : date, optional
        The target week's last day; by default the last at that horizon.
    horizon : int, optional
        By default the shortest forecast.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from pyro_stgp.report import figures
    >>> cube = stgp.simulate(12, 10)
    >>> model = stgp.fit(cube, horizons=[1], epochs=1, progress=False)
    >>> ax = figures.interval_map(cube, model.forecast(cube))
    """
    shown, title = _target_week(cube, predictions, week, horizon)
    if not (ends := interval(shown, 0.95)):
        raise StgpError("the forecast has no 95% interval; ask for the quantiles 0.025 and 0.975")
    ax, atlas = base_map(cube, ax)
    unit, width = Unit.of(cube), ends[1] - ends[0]
    label = f"Width of the 95% interval ({unit.name})"
    if unit.rates:
        shade(ax, atlas, width, label, "Purples", Normalize(0, _ceiling(width)))
    else:
        _shade_counts(ax, atlas, width, label)
    return finish(ax, title + caution(shown), cube)


def _target_week(
    cube: xr.Dataset, predictions: xr.Dataset, week: DateLike | None, horizon: int | None
) -> tuple[xr.Dataset, str]:
    need(cube, ["lon", "lat"], "give the cube first, then the forecast")
    need(predictions, ["horizon"], "give a forecast or a backtest")
    if week is None:
        predictions = at_horizon(predictions, horizon)
    shown = on_map(one_week(by_time(predictions, horizon), week), cube)
    return shown, f"{period_title(calendar_of(cube), shown['time'].values)}, {weeks_ahead(shown)}"


def _shade_counts(ax: Axes, atlas: Atlas, values: np.ndarray, label: str) -> None:
    """On a log scale, since one city can outweigh a thousand villages."""
    known = values[np.isfinite(values)]
    top = max(known.max(initial=0), 2)
    bottom = min(known.min(initial=top), top / 2)
    norm = SymLogNorm(1, 0.3, vmin=bottom, vmax=top)
    bar = shade(ax, atlas, values, label, "Purples", norm)
    ticks = [0, *(step * 10**power for power in range(12) for step in (1, 3))]
    ticks = [tick for tick in ticks if bottom <= tick <= top]
    bar.set_ticks(ticks, labels=[f"{tick:,}" for tick in ticks])
    bar.minorticks_off()


def _ceiling(values: np.ndarray) -> float:
    """The top of a colour scale that a few extreme values cannot wash out."""
    positive = values[values > 0]
    return float(np.quantile(positive, 0.98, method="higher")) if len(positive) else 1.0
