"""How good a backtest's hotspot probabilities were."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.errors import StgpError
from pyro_stgp.evaluation.baselines import LAST_WEEK
from pyro_stgp.report.figures.canvas import axes, finish
from pyro_stgp.report.figures.choice import at_horizon, need, weeks_ahead
from pyro_stgp.report.style import GREY, PALETTE

_SIZE = (5, 5.6)
_BINS = 10


def precision_recall(
    backtest: xr.Dataset, *, horizon: int | None = None, ax: Axes | None = None
) -> Axes:
    """Each model's precision against recall at every threshold, with a mark at its own alarms.

    Parameters
    ----------
    backtest : xarray.Dataset
        Of a cube with hotspot labels.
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
    >>> past = stgp.backtest(stgp.simulate(30, 14), weeks=2, epochs=1, progress=False)
    >>> ax = figures.precision_recall(past)
    """
    shown = _labelled(backtest, horizon)
    if not (shown["hotspot"] == 1).any():
        raise StgpError("the backtest has no hotspot to recall; test more periods")
    ax = axes(ax, _SIZE)
    for name, chance, alarm, true, style in _models(shown):
        _, tie = np.unique(-chance, return_inverse=True)  # a threshold cannot split a tie
        hits, raised = np.bincount(tie, true).cumsum(), np.bincount(tie).cumsum()
        recall, precision = hits / true.sum(), hits / raised
        average = np.diff(recall, prepend=0) @ precision
        label = f"{name} (AP {average:.2f})"
        if len(recall) > 2:  # a yes or a no has no curve
            steps = np.r_[0, recall], np.r_[precision[0], precision]
            ax.plot(*steps, drawstyle="steps-pre", color=style["color"], linewidth=1.4)
        point = (
            ([true[alarm].sum() / true.sum()], [true[alarm].mean()]) if alarm.any() else ([], [])
        )
        ax.plot(
            *point, **style, ls="none", markeredgecolor="white", markersize=8, label=label, zorder=3
        )
    ax.axhline(float(shown["hotspot"].mean()), color=GREY, ls=":", lw=1, label="Alarms at random")
    ax.set(xlabel="Recall: share of hotspots caught", ylabel="Precision: share of alarms right")
    return _square(ax, f"Precision and recall, {weeks_ahead(shown)}", backtest)


def reliability(
    backtest: xr.Dataset, *, horizon: int | None = None, ax: Axes | None = None
) -> Axes:
    """How often a hotspot followed each tenth of probability, with Wilson's 95% intervals.

    The intervals take location-weeks as independent, so they are the least uncertainty there is.

    Parameters
    ----------
    backtest : xarray.Dataset
        Of a cube with hotspot labels.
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
    >>> past = stgp.backtest(stgp.simulate(30, 14), weeks=2, epochs=1, progress=False)
    >>> ax = figures.reliability(past)
    """
    shown, ax = _labelled(backtest, horizon), axes(ax, _SIZE)
    ax.plot([0, 1], [0, 1], color=GREY, ls=":", lw=1, label="Perfectly reliable")
    for name, chance, _, true, style in _models(shown):
        _, tenth = np.unique(np.minimum(chance * _BINS, _BINS - 1).astype(int), return_inverse=True)
        n, z = np.bincount(tenth), 1.96
        said, seen = np.bincount(tenth, chance) / n, np.bincount(tenth, true) / n
        middle = (seen + z**2 / (2 * n)) / (1 + z**2 / n)
        half = z * np.sqrt(seen * (1 - seen) / n + z**2 / (4 * n**2)) / (1 + z**2 / n)
        ax.vlines(said, middle - half, middle + half, color=style["color"], linewidth=0.8)
        line = "none" if np.isin(chance, (0, 1)).all() else "-"
        ax.plot(said, seen, **style, ls=line, markersize=5, label=name, clip_on=False)
    ax.set(xlabel="Forecast hotspot probability", ylabel="Share that were hotspots")
    return _square(ax, f"Reliability, {weeks_ahead(shown)}", backtest)


def _labelled(backtest: xr.Dataset, horizon: int | None) -> xr.Dataset:
    names = ["hotspot_probability", "alarm", "hotspot", "model"]
    need(backtest, names, "give a backtest of a cube that has hotspot labels")
    shown = at_horizon(backtest, horizon)[names[:3]]
    return shown if "model" in shown.dims else shown.expand_dims("model")


def _models(
    shown: xr.Dataset,
) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]]:
    """Each model's name, probabilities, alarms and labels where both are known, and its style."""
    for name, colour, marker in zip(shown["model"].values, cycle(PALETTE), cycle("osD^vPX")):
        one = shown.sel(model=name)
        chance, alarm, true = (
            one[k].transpose(*one["alarm"].dims).values.astype(float).ravel()
            for k in ("hotspot_probability", "alarm", "hotspot")
        )
        if (known := ~np.isnan(chance + true)).any():
            style = {"color": colour, "marker": marker}
            label = f"last-{calendar_of(shown).period}" if name == LAST_WEEK else str(name)
            yield label, chance[known], alarm[known] == 1, true[known], style


def _square(ax: Axes, title: str, backtest: xr.Dataset) -> Axes:
    ax.set(xlim=(0, 1), ylim=(0, 1.02), aspect="equal")
    return finish(ax, title, backtest, columns=2)
