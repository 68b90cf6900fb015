"""Detect outbreaks in one cube, or in several."""

import logging
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import check_cube, until
from pyro_stgp.errors import StgpError
from pyro_stgp.inference.seeding import one_thread
from pyro_stgp.progress import doing
from pyro_stgp.signals.watch import Span, Watch

log = logging.getLogger(__name__)


def detect(
    cube: xr.Dataset | Mapping[str, xr.Dataset],
    periods: int = 1,
    recurrence: float | None = None,
    *,
    exclude: Sequence[Span] = (),
    by: str = "location",
) -> pd.DataFrame:
    """Find places with more cases than usual. It needs no fitted model.

    Parameters
    ----------
    cube : xarray.Dataset, or a dict of them by disease
        Several give one table with a column `disease`, and the most unusual rows first.
    periods : int
        Judge each of the last so many weeks or months, with only what was known then.
    recurrence : float, optional
        Without outbreaks, the whole map has one new false cluster in so many periods; by default
        in a year.
    exclude : list of (date, date), optional
        Spans, such as a pandemic's years, that the usual level is not learned from.
    by : {"location", "cluster"}
        What a row is.

    Returns
    -------
    pandas.DataFrame
        By location: `date`, `location`, `cases`, `expected`, `score`, `signal` and `cluster`. By
        cluster: its `status`, `start`, `locations`, `cases`, `expected`, `relative_risk` with a
        95% interval, and `recurrence`.

    Examples
    --------
    >>> cube = stgp.simulate(locations=12, weeks=12)
    >>> cube["cases"][-1, 0] += 50_000
    >>> stgp.detect(cube).nlargest(1, "score")[["location", "signal"]].values.tolist()
    [['R01', 1]]
    """
    if by not in ("location", "cluster"):
        raise StgpError(f"by is {by!r}; give location or cluster")
    table = signals(cube, periods, recurrence, exclude)[by == "cluster"]
    for warning in table.attrs["warnings"]:
        log.warning(warning)
    return table


@doing("detecting")
@one_thread()
@torch.no_grad()
def signals(
    cube: xr.Dataset | Mapping[str, xr.Dataset],
    periods: int,
    recurrence: float | None,
    exclude: Sequence[Span],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables by location and by cluster. Their attributes are `warnings` and `period`."""
    if isinstance(periods, bool) or not isinstance(periods, int | np.integer) or periods < 1:
        raise StgpError(f"periods is {periods!r}; give a whole number from 1 up")
    sound = isinstance(recurrence, Real) and 1 <= float(recurrence) < np.inf
    if recurrence is not None and not sound:
        raise StgpError(f"recurrence is {recurrence!r}; give a number of periods from 1 up")
    if any(isinstance(span, str) or len(span) != 2 for span in exclude):
        raise StgpError(f"exclude is {exclude!r}; give a list of first and last dates")
    several = not isinstance(cube, xr.Dataset) and isinstance(cube, Mapping) and len(cube) > 0
    places, clusters, warnings = [], [], []
    given: Any = cube if several else {"": cube}
    cubes = {name: check_cube(each) for name, each in given.items()}
    kinds = {calendar_of(each).period: name for name, each in cubes.items()}
    if len(kinds) > 1:
        raise StgpError(
            f"{kinds['week']} is weekly and {kinds['month']} monthly, so their signals cannot be "
            "ranked together; detect each kind on its own"
        )
    for disease, each in cubes.items():
        watch = Watch(until(each, None), recurrence, exclude)
        weeks, named = watch.last(periods), {"disease": disease} if several else {}
        with doing(f"{disease} period".strip(), len(weeks)) as count:
            for week in weeks:
                places.append(watch.by_location(week).assign(**named))
                count.done += 1
        clusters += [watch.by_cluster(week).assign(**named) for week in weeks]
        warnings += [f"{disease}: " * several + text for text in watch.cautions(weeks)]
    made = []
    for parts, rank in ((places, "score"), (clusters, "recurrence")):
        table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        if several:
            live = table["status"] != "over" if "status" in table else table["signal"]
            order = table.assign(live=live).sort_values(
                ["date", "live", rank], ascending=False, kind="stable"
            )
            table = order.reset_index(drop=True)[["disease", *table.columns.drop("disease")]]
        table.attrs.update(warnings=warnings, period=next(iter(kinds)))
        made.append(table)
    return made[0], made[1]
