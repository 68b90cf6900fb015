"""One location over time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from pyro_stgp.cube.calendar import Calendar, calendar_of
from pyro_stgp.cube.places import find_place, place_names
from pyro_stgp.errors import StgpError
from pyro_stgp.report.figures.canvas import axes, finish, on_axis
from pyro_stgp.report.figures.choice import by_time, caution, interval, need, pick, weeks_ahead
from pyro_stgp.report.style import BLUE, INK, ORANGE, RED
from pyro_stgp.report.unit import Unit

_SIZE = (6.5, 3.4)
_HISTORY, _NOWCAST_HISTORY = 26, 8  # periods shown before the first prediction
_NOWCAST_CURE = "forecast or backtest with nowcast=N, and choose a horizon of 0 or below"


def case_history(cube: xr.Dataset, location: str, *, ax: Axes | None = None) -> Axes:
    """A location's weekly cases, with its hotspot weeks marked.

    Parameters
    ----------
    cube : xarray.Dataset
        The cube, or a part of it.
    location : str
        An id or a name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from pyro_stgp.report import figures
    >>> ax = figures.case_history(stgp.simulate(12, 10), "R01")
    """
    seen, title = _place(cube, location)
    ax = _over_time(ax)
    _draw_cases(ax, seen)
    return finish(ax, title, cube)


def case_forecast(
    cube: xr.Dataset,
    predictions: xr.Dataset,
    location: str,
    *,
    horizon: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Reported cases beside a forecast's or a backtest's mean and its 50, 80 and 95% intervals.

    Parameters
    ----------
    cube : xarray.Dataset
        The cube, or a part of it.
    predictions : xarray.Dataset
        A forecast, or a backtest, of which our model is shown.
    location : str
        An id or a name.
    horizon : int, optional
        By default all of a forecast's, and a backtest's shortest forecast.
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
    >>> ax = figures.case_forecast(cube, model.forecast(cube), "R01")
    """
    seen, title = _place(cube, location)
    shown = pick(by_time(predictions, horizon), "location", seen["location"].item())
    weeks, ax, calendar = shown["time"].values, _over_time(ax), calendar_of(cube)
    _draw_intervals(ax, shown, calendar)
    ahead = "" if shown["horizon"].ndim else f", {weeks_ahead(shown)}"
    ax.plot(
        *_line(shown["mean"], calendar), "o-", color=BLUE, markersize=2.5, label=f"Expected{ahead}"
    )
    _draw_cases(
        ax,
        seen.sel(
            time=slice(
                calendar.shift(weeks[0], -max(_HISTORY, len(weeks) * shown["horizon"].ndim)),
                weeks[-1],
            )
        ),
    )
    return finish(ax, title + caution(shown), cube)


def case_nowcast(
    cube: xr.Dataset,
    predictions: xr.Dataset,
    location: str,
    *,
    horizon: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Counts as they had been reported, beside the nowcasts of what they would come to.

    Parameters
    ----------
    cube : xarray.Dataset
        If it is newer than the nowcasts, what has been reported since is shown too.
    predictions : xarray.Dataset
        A forecast or a backtest that was made with `nowcast`.
    location : str
        An id or a name.
    horizon : int, optional
        0 or below. By default all of a forecast's, and a backtest's horizon 0.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from pyro_stgp.report import figures
    >>> cube = stgp.simulate(12, 10)
    >>> late = {"week_completeness": [0.7, 0.9]}
    >>> model = stgp.fit(cube, horizons=[1], epochs=1, progress=False, **late)
    >>> ax = figures.case_nowcast(cube, model.forecast(cube, 0, nowcast=3), "R01")
    """
    need(predictions, ["reported", "horizon"], _NOWCAST_CURE)
    seen, title = _place(cube, location)
    if horizon is None and "time" in predictions.coords:
        horizon = min(int(predictions["horizon"].max()), 0)
    shown = pick(by_time(predictions, horizon), "location", seen["location"].item())
    if not (late := (shown["horizon"] < 1).broadcast_like(shown["time"]).values).any():
        raise StgpError(f"there is no nowcast at these horizons; {_NOWCAST_CURE}")
    if 0.5 not in shown["quantile"]:
        raise StgpError("the nowcast has no median; ask for the quantile 0.5")
    shown, ax, calendar = shown.isel(time=late), _over_time(ax), calendar_of(cube)
    weeks, reported = shown["time"].values, shown["reported"].values
    _draw_intervals(ax, shown, calendar)
    label = "nowcast" if shown["horizon"].ndim else weeks_ahead(shown)
    median = _line(shown["quantiles"].sel(quantile=0.5), calendar)
    ax.plot(*median, "o-", color=BLUE, markersize=2.5, label=f"Median {label}")
    now = seen["cases"].clip(min=0).reindex(time=weeks)
    revised = not np.allclose(now, reported, equal_nan=True)
    if revised:
        style: dict[str, Any] = {"color": RED, "linewidth": 1, "markersize": 4}
        ax.plot(*_line(shown["reported"], calendar), "v--", **style, label="Reported at the time")
    if (silent := np.isnan(reported)).any():
        below: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        x = on_axis(calendar, weeks[silent])
        ax.plot(x, np.zeros(len(x)), "x", color=RED, **below, label="No report")
    recent = seen.drop_vars("hotspot", errors="ignore")
    recent = recent.sel(time=slice(calendar.shift(weeks[0], -_NOWCAST_HISTORY), weeks[-1]))
    _draw_cases(ax, recent, "Reported by now" if revised else "Reported so far")
    return finish(ax, title + caution(shown), cube)


def probability_history(
    cube: xr.Dataset,
    predictions: xr.Dataset,
    location: str,
    *,
    horizon: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A location's hotspot probability and alarms, over the weeks that were hotspots.

    Parameters
    ----------
    cube : xarray.Dataset
        The cube, or a part of it.
    predictions : xarray.Dataset
        A forecast, or a backtest, of which our model is shown.
    location : str
        An id or a name.
    horizon : int, optional
        By default all of a forecast's, and a backtest's shortest forecast.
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
    >>> ax = figures.probability_history(cube, model.forecast(cube), "R01")
    """
    need(predictions, ["hotspot_probability"], "forecast a cube that has hotspot labels")
    seen, title = _place(cube, location)
    shown = pick(by_time(predictions, horizon), "location", seen["location"].item())
    weeks, chance, ax = shown["time"].values, shown["hotspot_probability"].values, _over_time(ax)
    calendar = calendar_of(cube)
    x, half = on_axis(calendar, weeks), _half(calendar)
    if "hotspot" in seen:
        true = x[seen["hotspot"].reindex(time=weeks).values == 1]
        if len(true):
            ax.bar(true, 1, 2 * half, color=ORANGE, alpha=0.3, lw=0, label="Observed hotspot")
    ahead = "" if shown["horizon"].ndim else f", {weeks_ahead(shown)}"
    ax.plot(
        *_line(shown["hotspot_probability"], calendar),
        ".-",
        color=BLUE,
        label=f"Probability{ahead}",
        clip_on=False,
    )
    raised = shown["alarm"].values == 1
    ax.plot(x[raised], chance[raised], "^", color=INK, label="Alarm", clip_on=False)
    ax.set(ylim=(0, 1), ylabel="Hotspot probability")
    ax.set_xlim(x[0] - half, x[-1] + half)
    return finish(ax, title, cube)


def _place(cube: xr.Dataset, location: str) -> tuple[xr.Dataset, str]:
    need(cube, ["cases", "lon"], "give the cube first")
    position = find_place(cube, location)
    dated = cube.assign_attrs(period=calendar_of(cube).period)  # a short part could not tell
    return dated.isel(location=position), place_names(cube)[position]


def _over_time(ax: Axes | None) -> Axes:
    ax, locator = axes(ax, _SIZE), AutoDateLocator(minticks=3, maxticks=8)
    # The year stands in the ticks, since the corner below them belongs to the legend.
    formats = ["%Y", "%b\n%Y", "%d %b\n%Y", "%d %b", "%d %b", "%d %b"]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(
        ConciseDateFormatter(locator, None, formats, show_offset=False, zero_formats=formats)
    )
    ax.grid(axis="y", color="#e8eaed", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def _half(calendar: Calendar) -> np.timedelta64:
    return np.timedelta64(round(12 * calendar.days), "h")


def _line(values: xr.DataArray, calendar: Calendar) -> tuple[np.ndarray, np.ndarray]:
    """With NaN in the weeks that were passed over, so that no line crosses them."""
    weeks = values["time"].values
    every = calendar.through(weeks.min(), weeks.max())
    return on_axis(calendar, every), values.reindex(time=every).values


def _draw_intervals(ax: Axes, shown: xr.Dataset, calendar: Calendar) -> None:
    weeks = shown["time"].values
    x, steps = on_axis(calendar, weeks), calendar.between(weeks[:-1], weeks[1:])
    runs = np.split(np.arange(len(weeks)), np.flatnonzero(steps != 1) + 1)
    for share, colour in ((0.95, "#d6e8f4"), (0.8, "#aed1e8"), (0.5, "#7db5da")):
        for run in runs if (ends := interval(shown, share)) else ():
            # One week has no width of its own.
            spans = x[run] + (np.array([-1, 1]) if len(run) == 1 else 0) * _half(calendar)
            low, high = (np.broadcast_to(end[run], spans.shape) for end in ends or ())
            label = None if run[0] else f"{share:.0%} interval"
            ax.fill_between(spans, low, high, color=colour, lw=0, label=label)


def _draw_cases(ax: Axes, seen: xr.Dataset, label: str = "") -> None:
    cases, unit = seen["cases"].values, Unit.of(seen)
    weeks, period = on_axis(unit.calendar, seen["time"].values), unit.calendar.period
    label = label or f"Reported {'rate' if unit.rates else unit.name}"
    ax.plot(weeks, cases, ".-", color=INK, linewidth=1, markersize=3, label=label)
    if "hotspot" in seen:
        hot = seen["hotspot"].values == 1
        ax.plot(weeks[hot], cases[hot], "D", color=RED, markersize=4.5, label=f"Hotspot {period}")
    ax.set_ylabel(unit.label)
    top = max(ax.get_ylim()[1], 0 if unit.rates else 1)
    ax.set_ylim(np.nanmin(cases, initial=0) - 0.02 * top, top)  # clear of the axis at 0
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=not unit.rates, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
