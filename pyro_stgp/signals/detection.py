"""Detect outbreaks in one cube, or in several."""

import logging
from collections.abc import Mapping, Sequence
from typing import cast

import pandas as pd
import torch
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import check_cube
from pyro_stgp.errors import StgpError
from pyro_stgp.inference.seeding import one_thread
from pyro_stgp.phrases import some
from pyro_stgp.progress import doing
from pyro_stgp.signals.findings import Findings
from pyro_stgp.signals.settings import Settings, Span
from pyro_stgp.signals.watch import Watch

log = logging.getLogger(__name__)


def detect(
    cube: xr.Dataset | Mapping[str, xr.Dataset],
    periods: int = 1,
    recurrence: float | None = None,
    *,
    exclude: Sequence[Span] = (),
    by: str = "location",
    days: int | None = None,
    alert_at: int | None = None,
) -> pd.DataFrame:
    """Find places with more cases than usual. It needs no fitted model.

    Parameters
    ----------
    cube : xarray.Dataset, or a dict of them by disease
        Several give one table with a column `disease`, and the most unusual rows first. One that
        cannot be judged is left out with a warning.
    periods : int
        Judge each of the last so many weeks or months, with only what was known then. Any days
        after the last whole one are judged too, in rows that are dated on the last of them.
    recurrence : float, optional
        Without outbreaks, the whole map has one new false cluster in so many periods, or with
        `days` in so many days; by default in a year.
    exclude : list of (date, date), optional
        Spans, such as a pandemic's years, that the usual level is not learned from.
    by : {"location", "cluster"}
        What a row is.
    days : int, optional
        Judge each of the last so many days, in place of weeks or months.
    alert_at : int, optional
        So many cases in one place and period are always a signal, whatever is usual there.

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
    findings, warnings = findings_in(cube, Settings(periods, recurrence, exclude, days, alert_at))
    for warning in warnings:
        log.warning(warning)
    table = table_of(findings, by)
    table.attrs.update(warnings=warnings, period=next(iter(findings.values())).period)
    return table


@doing("detecting")
@one_thread()
@torch.no_grad()
def findings_in(
    cube: xr.Dataset | Mapping[str, xr.Dataset], settings: Settings
) -> tuple[dict[str, Findings], list[str]]:
    """By disease, with an empty name for a single cube; and the warnings."""
    if isinstance(cube, xr.Dataset) or not isinstance(cube, Mapping) or not cube:
        findings = Watch(check_cube(cast(xr.Dataset, cube)), settings).findings()
        return {"": findings}, findings.warnings

    several = cast(Mapping[str, xr.Dataset], cube)
    cubes = {disease: check_cube(each) for disease, each in several.items()}
    if settings.days is None:
        _check_one_calendar(cubes)
    found, warnings, refusals = {}, [], []
    with doing("disease", len(cubes)) as count:
        for disease, each in cubes.items():
            try:
                found[disease] = Watch(each, settings).findings()
            except StgpError as refusal:
                refusals.append(refusal)
                warnings.append(f"{disease} is not judged: {refusal}")
            else:
                warnings += [f"{disease}: {text}" for text in found[disease].warnings]
            count.done += 1
    if not found:
        others = f" Nor can {some(list(cubes)[1:])} be judged." if len(cubes) > 1 else ""
        raise StgpError(f"{refusals[0]}.{others}")
    return found, warnings


def table_of(findings: Mapping[str, Findings], by: str) -> pd.DataFrame:
    """Several diseases give one table: the newest date first, and in it the most unusual rows."""
    tables = {
        disease: each.clusters if by == "cluster" else each.places
        for disease, each in findings.items()
    }
    if list(tables) == [""]:
        return tables[""]
    parts = [table.assign(disease=disease) for disease, table in tables.items()]
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    if by == "cluster":
        live, strength = table["status"] != "over", table["recurrence"]
    else:
        live, strength = table["signal"], table["score"]
    keys = pd.DataFrame({"date": table["date"], "live": live, "strength": strength})
    order = keys.sort_values(["date", "live", "strength"], ascending=False, kind="stable").index
    return table.loc[order, ["disease", *table.columns.drop("disease")]].reset_index(drop=True)


def _check_one_calendar(cubes: Mapping[str, xr.Dataset]) -> None:
    examples = {calendar_of(cube).period: disease for disease, cube in cubes.items()}
    if len(examples) > 1:
        raise StgpError(
            f"{examples['week']} is weekly and {examples['month']} monthly, so their signals "
            "cannot be ranked together; detect each kind on its own"
        )
