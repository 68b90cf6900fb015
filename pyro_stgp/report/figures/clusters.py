"""A cluster's map, and its curve."""

from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from pyro_stgp.errors import StgpError
from pyro_stgp.phrases import some
from pyro_stgp.report.figures.canvas import axes, base_map, circle, finish, on_axis, shade
from pyro_stgp.report.style import BLANK, BLUE, RED, period_title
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
    finish(left, period_title(unit.calendar, pd.Timestamp(rows["date"].max())), cube)

    own = signals[signals["location"].isin(week.index[inside])].dropna(subset="expected")
    curve = own.groupby("date")[["cases", "expected"]].agg("mean" if unit.rates else "sum")
    dates, flagged = pd.to_datetime(curve.index), curve.index.isin(own["date"][own["signal"] == 1])
    right, width = axes(both[1], (0, 0)), 0.85 * unit.calendar.days
    dates = pd.DatetimeIndex(on_axis(unit.calendar, dates.values))
    for chosen, colour, label in (
        (~flagged, BLANK, "Reported"),
        (flagged, RED, "Reported, with a signal"),
    ):
        right.bar(dates[chosen], curve["cases"][chosen], width, color=colour, label=label)
    right.plot(dates, curve["expected"], color=BLUE, marker=".", label="Expected")
    right.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=8))
    right.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    right.set_ylabel(unit.label, parse_math=False)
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
