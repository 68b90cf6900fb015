"""A cluster's map, and its curve."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from pyro_stgp.cube.calendar import DAYS, Calendar, calendar_of
from pyro_stgp.errors import StgpError
from pyro_stgp.phrases import some
from pyro_stgp.report.figures.canvas import axes, base_map, circle, finish, on_axis, shade
from pyro_stgp.report.style import BLANK, BLUE, RED, day_name, period_title
from pyro_stgp.report.unit import Unit


def cluster(cube: xr.Dataset, signals: pd.DataFrame, name: str) -> Figure:
    """A cluster in its latest week: the scores on the map, and its places' cases against the usual.

    Parameters
    ----------
    cube : xarray.Dataset
        The cube that was watched.
    signals : pandas.DataFrame
        From `detect`, by location. The curve spans its periods.
    name : str
        An id from its column `cluster`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from pyro_stgp.report import figures
    >>> cube = stgp.simulate(12, 14)
    >>> cube["cases"][-1, 0] += 50_000
    >>> signals = stgp.detect(cube, periods=5)
    >>> figure = figures.cluster(cube, signals, signals["cluster"].iloc[-12])
    """
    if not name or not len(rows := signals[signals["cluster"] == name]):
        known = some(sorted(set(signals["cluster"].dropna()) - {""})) or "none"
        raise StgpError(f"the signals have no cluster {name!r}; they have {known}")
    week = signals[signals["date"] == rows["date"].max()].set_index("location")
    week = week.reindex(cube["location"].values.astype(str))
    inside, unit = week["cluster"] == name, Unit.of(cube)
    both: Any
    figure, both = plt.subplots(1, 2, figsize=(11, 4.8), layout="constrained")
    left, atlas = base_map(cube, both[0])
    shade(left, atlas, week["score"].to_numpy().clip(min=0), "Score", "YlOrBr", Normalize(0, 5))
    circle(left, atlas, inside.to_numpy(), "In the cluster")
    calendar, last_whole = _calendar_of(signals, cube), cube["time"].values[-1]
    finish(left, _title(calendar, pd.Timestamp(rows["date"].max()), last_whole), cube)

    own = signals[signals["location"].isin(week.index[inside])].dropna(subset="cases")
    curve = own.groupby("date")[["cases", "expected"]].agg("mean" if unit.rates else "sum")
    flagged = curve.index.isin(own["date"][own["signal"] == 1])
    # The days of an unfinished period stand where that period will.
    ends = calendar.end(pd.to_datetime(curve.index).to_numpy(), last_whole)
    dates = pd.DatetimeIndex(on_axis(calendar, ends))
    right, width = axes(both[1], (0, 0)), 0.85 * calendar.days
    for chosen, colour, label in (
        (~flagged, BLANK, "Reported"),
        (flagged, RED, "Reported, with a signal"),
    ):
        if chosen.any():
            right.bar(dates[chosen], curve["cases"][chosen], width, color=colour, label=label)
    right.plot(dates, curve["expected"], color=BLUE, marker=".", label="Expected")
    right.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=8))
    right.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    right.set_ylabel(unit.label.replace(unit.calendar.period, calendar.period), parse_math=False)
    places = week[inside].sort_values("score", ascending=False)
    finish(
        right,
        some(
            places["name"].where(places["name"] != "", places.index)
            if "name" in places
            else places.index,
            2,
            25,
        ),
        cube,
    )
    return figure


def _calendar_of(signals: pd.DataFrame, cube: xr.Dataset) -> Calendar:
    """By the table's attribute `period`. One from a file has lost that, so its dates must tell."""
    days = np.unique(pd.to_datetime(signals["date"]).to_numpy())
    by_day = signals.attrs.get("period") == "day" or (len(days) > 2 and DAYS.holds(days))
    return DAYS if by_day else calendar_of(cube)


def _title(calendar: Calendar, date: pd.Timestamp, last_whole: np.datetime64) -> str:
    if calendar == DAYS:
        return day_name(date)
    if date > last_whole:
        return f"The {calendar.period} so far, to {day_name(date)}"
    return period_title(calendar, date)
