"""Whether later counts can follow earlier ones, or look like a faulty download."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import MONTHS, calendar_of
from pyro_stgp.cube.contract import SELECTION, holds_rates
from pyro_stgp.cube.days import show
from pyro_stgp.cube.inspection import OTHER_UNIT, at_the_same_age
from pyro_stgp.cube.reported import ReportedCounts, carried
from pyro_stgp.cube.totals import HABIT
from pyro_stgp.errors import StgpError

_MANY = 50  # cases, from which losing most of them is no chance
_ALL, _PART, _NEWEST = 0.8, 0.5, 0.1  # what is left of all cases, of a part's, and of a usual week
_FELT = 0.01  # the share of all cases from which one location's loss matters


def collapse(old: xr.Dataset | None, new: xr.Dataset) -> str | None:
    """How the cases of a cube have collapsed since its `old` self, if they have."""
    found = [*_totals(old, new), *([] if old is None else _past(old, new))]
    fresh = old is None or new.sizes["time"] > old.sizes["time"]
    return next(iter(found), None) or (_newest(new) if fresh else None)


def _totals(old: xr.Dataset | None, new: xr.Dataset) -> Iterator[str]:
    now = ReportedCounts.stored(new, "cases")
    if now is None or not now.cumulative:
        return
    was = (
        ReportedCounts.stored(old, "cases")
        if old is not None
        else now.between(now.first, now.step.shift(now.last, -now.cycle))
    )
    if was is None or not len(was.values):
        return
    slack = 3 * (now.step != MONTHS)  # a year's first week may end just before it
    if any(day > was.last and pd.Timestamp(show(day + slack)).month == 1 for day in now.restarts):
        return  # totals of the year to date
    before = carried(was.values)[-1]
    yield from _losses("the running total", before, carried(now.values)[-1, : len(before)], new)


def _past(old: xr.Dataset, new: xr.Dataset) -> Iterator[str]:
    was = np.nan_to_num(old["cases"].values)
    now = np.nan_to_num(new["cases"].values[: len(was), : was.shape[1]])
    period = calendar_of(new).period
    yield from _losses(f"the sum of the past {period}s", was.sum(axis=0), now.sum(axis=0), new)
    before, after = was.sum(axis=1), now.sum(axis=1)
    # Cases that are moved to another week are not lost.
    lost = (before >= _MANY) & (after < _PART * before) & (before.sum() - after.sum() > after)
    for week in np.flatnonzero(lost)[::-1]:
        yield (
            f"the {period} to {old.get_index('time')[week]:%F} falls from {before[week]:,.0f} to "
            f"{after[week]:,.0f}"
        )


def _losses(what: str, was: np.ndarray, now: np.ndarray, cube: xr.Dataset) -> Iterator[str]:
    was, now = np.nan_to_num(was), np.nan_to_num(now)
    least = 0 if holds_rates(cube) else _MANY
    if was.sum() >= least and now.sum() < _ALL * was.sum():
        yield f"{what} falls from {was.sum():,.0f} to {now.sum():,.0f}"
    for at in np.flatnonzero((was >= max(least, _FELT * was.sum())) & (now < _PART * was)):
        yield f"{what} of {cube['location'].values[at]} falls from {was[at]:,.0f} to {now[at]:,.0f}"


def _newest(cube: xr.Dataset) -> str | None:
    period = calendar_of(cube).period
    cases, week = cube["cases"].values, f"the {period} to {cube.get_index('time')[-1]:%F}"
    if len(cases) < 2 or holds_rates(cube):
        return None
    before, last = np.nan_to_num(cases[-2]), cases[-1]
    if SELECTION in cube.attrs and np.isnan(last).all():
        return None  # only other diseases' rows reach this period, and the account says so
    if before.sum() >= _MANY and before[np.isnan(last)].sum() > _PART * before.sum():
        return f"{week} is unknown in the places that had most of the cases a {period} before"
    usual = np.nansum(cases[-1 - HABIT : -1], axis=1)
    if usual.min() < 2 * _MANY or np.nansum(last) >= _NEWEST * usual.min():
        return None
    # Where reports come late, a thin week is a delay, which the nowcast weighs.
    if len(cases) > HABIT and at_the_same_age(cube)[0].sum() < _ALL * usual.sum():
        return None
    return f"{week} has {np.nansum(last):,.0f} cases, after {usual[-1]:,.0f} the {period} before"


def check_same_unit(old: np.ndarray, new: np.ndarray, source: str) -> None:
    """Compare a cube's rates with a later file's, on the same dates and locations."""
    both = (old > 0) & (new > 0)
    ratios = new[both] / old[both]
    if not ratios.size:  # each place's last rate against its next
        held, given = old > 0, new > 0
        places = np.flatnonzero(held.any(axis=0) & given.any(axis=0))
        last, first = len(old) - 1 - held[::-1].argmax(axis=0), given.argmax(axis=0)
        ratios = new[first[places], places] / old[last[places], places]
    if ratios.size and not 1 / OTHER_UNIT < (ratio := np.median(ratios)) < OTHER_UNIT:
        raise StgpError(
            f"{source}: its rates are about {ratio:.2g} times the cube's, as when one has "
            "fractions and the other percent; give them in the cube's unit, or prepare it afresh"
        )
