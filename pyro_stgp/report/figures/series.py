"""One location over time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from pyro_stgp.cube.contract import WEEK
from pyro_stgp.cube.places import find_place, place_names
from pyro_stgp.report.figures.canvas import axes, finish
from pyro_stgp.report.figures.choice import by_time, interval, need, pick, weeks_ahead
from pyro_stgp.report.style import BLUE, INK, ORANGE, RED

_SIZE = (6.5, 3.4)
_HALF_WEEK = np.timedelta64(84, "h")
_HISTORY = 26  # weeks shown before the first prediction


def case_history(cube: xr.Dataset, location: str, *, ax: Axes | None = None) -> Axes:
    """A location's weekly cases, with its hotspot weeks marked. Give its id or its name."""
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
    """Reported cases beside a forecast's or a backtest's mean and its 50, 80 and 95% intervals."""
    seen, title = _place(cube, location)
    shown = pick(by_time(predictions, horizon), "location", seen["location"].item())
    weeks, ax = shown["time"].values, _over_time(ax)
    # One week has no width of its own.
    spans = weeks if len(weeks) > 1 else weeks + np.array([-1, 1]) * _HALF_WEEK
    for share, colour in ((0.95, "#d6e8f4"), (0.8, "#aed1e8"), (0.5, "#7db5da")):
        if ends := interval(shown, share):
            low, high = (np.broadcast_to(end, spans.shape) for end in ends)
            ax.fill_between(spans, low, high, color=colour, lw=0, label=f"{share:.0%} interval")
    ahead = "" if shown["horizon"].ndim else f", {weeks_ahead(shown)}"
    ax.plot(weeks, shown["mean"], "o-", color=BLUE, markersize=2.5, label=f"Expected{ahead}")
    _draw_cases(ax, seen.sel(time=slice(weeks[0] - _HISTORY * WEEK, weeks[-1])))
    return finish(ax, title, cube)


def probability_history(
    cube: xr.Dataset,
    predictions: xr.Dataset,
    location: str,
    *,
    horizon: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A location's hotspot probability and alarms, over the weeks that were hotspots."""
    need(predictions, ["hotspot_probability"], "forecast a cube that has hotspot labels")
    seen, title = _place(cube, location)
    shown = pick(by_time(predictions, horizon), "location", seen["location"].item())
    weeks, chance, ax = shown["time"].values, shown["hotspot_probability"].values, _over_time(ax)
    if "hotspot" in seen:
        true = weeks[seen["hotspot"].reindex(time=weeks).values == 1]
        if len(true):
            ax.bar(true, 1, WEEK, color=ORANGE, alpha=0.3, lw=0, label="Observed hotspot")
    ahead = "" if shown["horizon"].ndim else f", {weeks_ahead(shown)}"
    ax.plot(weeks, chance, ".-", color=BLUE, label=f"Probability{ahead}", clip_on=False)
    raised = shown["alarm"].values == 1
    ax.plot(weeks[raised], chance[raised], "^", color=INK, label="Alarm", clip_on=False)
    ax.set(ylim=(0, 1), ylabel="Hotspot probability")
    ax.set_xlim(weeks[0] - _HALF_WEEK, weeks[-1] + _HALF_WEEK)
    return finish(ax, title, cube)


def _place(cube: xr.Dataset, location: str) -> tuple[xr.Dataset, str]:
    need(cube, ["cases", "lon"], "give the cube first")
    position = find_place(cube, location)
    return cube.isel(location=position), place_names(cube)[position]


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


def _draw_cases(ax: Axes, seen: xr.Dataset) -> None:
    weeks, cases = seen["time"].values, seen["cases"].values
    ax.plot(weeks, cases, ".-", color=INK, linewidth=1, markersize=3, label="Reported cases")
    if "hotspot" in seen:
        hot = seen["hotspot"].values == 1
        ax.plot(weeks[hot], cases[hot], "D", color=RED, markersize=4.5, label="Hotspot week")
    ax.set_ylabel("New cases in the week")
    top = max(ax.get_ylim()[1], 1)
    ax.set_ylim(np.nanmin(cases, initial=0) - 0.02 * top, top)  # clear of the axis at 0
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
