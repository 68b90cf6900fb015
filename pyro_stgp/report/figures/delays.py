"""How complete counts are, by their age."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import check_cube
from pyro_stgp.diagnostics.delays import completeness
from pyro_stgp.errors import StgpError
from pyro_stgp.phrases import some
from pyro_stgp.report.figures.canvas import axes, finish
from pyro_stgp.report.style import GREY, day_name
from pyro_stgp.storage import source_of

_SIZE = (6.5, 3.8)


def delay_curves(cube: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The share of a week's final count that is in, by its age, in each of the recent vintages.

    Newer vintages are darker, so a drift shows as a trend in colour.

    Parameters
    ----------
    cube : xarray.Dataset
        With vintages, or some locations of such a cube.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import pandas as pd
    >>> from pyro_stgp.report import figures
    >>> regions = pd.DataFrame({"id": ["a"], "lon": [9.2], "lat": [45.5]})
    >>> cases = pd.DataFrame({"week_end": ["2021-01-09", "2021-01-09", "2021-01-16"], "id": "a"})
    >>> cases["as_of"], cases["new_cases"] = ["2021-01-11", "2021-01-18", "2021-01-18"], [6, 8, 5]
    >>> ax = figures.delay_curves(stgp.prepare(cases, regions))
    >>> ax.lines[0].get_ydata().tolist()
    [0.75]
    """
    if (found := completeness(check_cube(cube))) is None:
        raise StgpError(
            f"{source_of(cube, 'cube')}: has no two vintages that can be compared; prepare it "
            "from a table with a column `as_of` that spans some periods"
        )
    ax, dates, ages = axes(ax, _SIZE), found["vintage"].values, found["age"].values
    colours = plt.get_cmap("Blues")(np.linspace(1, 0.3, len(dates)))[::-1]
    for date, shares, colour in zip(dates, found["completeness"].values, colours, strict=True):
        label = f"As of {day_name(date)}" if date in (dates[0], dates[-1]) else None
        ax.plot(ages, shares, ".-", color=colour, linewidth=1.1, markersize=4, label=label)
    ax.axhline(1, color=GREY, ls=":", lw=1)
    period = calendar_of(cube).period
    ax.set(xlabel=f"{period.title()}s before the vintage's last", ylabel="Share of the final count")
    ax.set_xlim(-0.5, ages[-1] + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    if len(restated := found["restated"].values):
        ax.plot([], [], " ", label=f"Left out as restated: {some(map(day_name, restated), 2)}")
    return finish(ax, "Completeness of reports", cube, columns=2)
