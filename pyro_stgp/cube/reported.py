"""Counts as they were reported, on a grid of dates, and the new counts that follow from them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import DAYS, WEEKS, Calendar, calendar_of
from pyro_stgp.cube.days import to_dates, to_days
from pyro_stgp.cube.totals import changes, own_shares, skipped, stopped
from pyro_stgp.long_names import long_name

NEVER = 2**31 - 1  # a day after all others
BEYOND_PERIODS = ("earlier", "later_day")  # the dimensions of reports outside the cube's periods


def differ(old: np.ndarray | float, new: np.ndarray) -> np.ndarray:
    """Where values are not the same. NaN is the same as NaN."""
    return (old != new) & ~(np.isnan(old) & np.isnan(new))


def carried(values: np.ndarray) -> np.ndarray:
    """Each gap filled by the last known value. Gaps before the first value stay NaN."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)


@dataclass(frozen=True)
class ReportedCounts:
    first: int  # the day of the first row; for a week's or month's counts, its last day
    step: Calendar  # from row to row
    values: np.ndarray  # (date, location); NaN where there is no report
    cumulative: bool
    absent: str | None = None
    awaited: int = NEVER  # the day from which most reports are still to come
    ending: int | None = None  # any day on which a week ends; by default the last
    averaged: bool = False  # whether a period is the mean of its days, as for rates
    newcomers: tuple[int, ...] = ()  # locations added later, whose totals before were unknown
    summed_to: Calendar = WEEKS  # if the rows are days

    @property
    def daily(self) -> bool:
        return self.step == DAYS

    @property
    def calendar(self) -> Calendar:
        """That of the cube."""
        return self.summed_to if self.daily else self.step

    @property
    def cycle(self) -> int:
        """The rows after which a habit of reporting repeats."""
        return 7 if self.daily else 1

    @property
    def days(self) -> np.ndarray:
        return self.step.range(self.first, len(self.values))

    def row(self, day: Any) -> Any:
        return self.step.between(self.first, day)

    @cached_property
    def last(self) -> int:
        return int(self.step.shift(self.first, len(self.values) - 1))

    @cached_property
    def last_end(self) -> int:
        """The day on which the last whole period ends."""
        return self.calendar.latest(self.last if self.ending is None else self.ending, self.last)

    @property
    def first_week(self) -> int:
        """The earliest day on which a whole period of new counts can end."""
        return int(self.calendar.shift(self.step.shift(self.first, self.cumulative - 1), 1))

    @cached_property
    def ends(self) -> np.ndarray:
        """The last days of the periods that have all of their rows."""
        first = self.calendar.end(self.step.shift(self.first, -1), self.last_end)
        return self.calendar.through(self.calendar.shift(first, 1), self.last_end)

    def between(self, first: int, last: int) -> "ReportedCounts":
        """The same reports on other dates, cut or padded with NaN."""
        if (first, last) == (self.first, self.last):
            return self
        start, count = self.row(first), max(0, self.step.between(first, last) + 1)
        values = np.full((count, self.values.shape[1]), np.nan)
        shared = self.values[max(0, start) : max(0, start + count)]
        values[max(0, -start) :][: len(shared)] = shared
        return replace(self, first=int(first), values=values)

    def like(self, other: "ReportedCounts") -> np.ndarray:
        """Our values on another's dates."""
        return self.between(other.first, other.last).values

    def select(self, locations: np.ndarray) -> "ReportedCounts":
        newcomers = tuple(np.flatnonzero(np.isin(locations, self.newcomers)).tolist())
        return replace(self, values=self.values.take(locations, axis=1), newcomers=newcomers)

    def widened(self, size: int) -> "ReportedCounts":
        """With further locations, of which nothing is known."""
        added = range(self.values.shape[1], size)
        values = np.pad(self.values, ((0, 0), (0, len(added))), constant_values=np.nan)
        return replace(self, values=values, newcomers=(*self.newcomers, *added))

    def by_period(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Rows like ours as [whole period, date in it, location]. Short months end in `fill`."""
        slots = _slots(self.step, self.calendar, self.ends)
        whole = values[self._whole]
        if slots.all():
            return whole.reshape(*slots.shape, values.shape[1])
        padded = np.full((*slots.shape, values.shape[1]), fill, values.dtype)
        padded[slots] = whole
        return padded

    def on_periods(self, values: np.ndarray) -> "ReportedCounts":
        """Values for each of our whole periods, as a series."""
        first = int(self.calendar.shift(self.last_end, 1 - len(values)))
        return ReportedCounts(first, self.calendar, values, False)

    @property
    def _whole(self) -> slice:
        """The rows of the whole periods."""
        bounds = self.calendar.shift(self.last_end, [-len(self.ends), 0])
        return slice(*(self.row(bounds) + 1).clip(min=0))

    @cached_property
    def _changes(self) -> tuple[np.ndarray, list[int]]:
        return changes(self.values, self.days, self.step)

    @property
    def rises(self) -> np.ndarray:
        """How far running totals rose on each date. That of a date without a report is 0."""
        return self._changes[0]

    @property
    def restarts(self) -> list[int]:
        """The days on which running totals begin again from 0."""
        return self._changes[1]

    @cached_property
    def skipped(self) -> np.ndarray:
        """On [whole period, location]: where running totals lack the period's bulletin."""
        rises = self.by_period(self.rises, 0)
        silent = self.by_period(np.isnan(self.values), True).min(axis=1)
        if self.absent == "zero":
            return np.zeros(silent.shape, bool)
        found = silent if self.absent else silent & silent.all(axis=1, keepdims=True)
        return found | skipped(rises.sum(axis=1), silent, alone=not self.daily)

    @cached_property
    def new(self) -> np.ndarray:
        """New counts on each date, negative ones included."""
        if not self.cumulative:
            return self.values
        reported, new = ~np.isnan(self.values), self.rises
        unknown = np.zeros(new.shape, bool)
        unknown[self._whole] = self.skipped[
            _slots(self.step, self.calendar, self.ends).nonzero()[0]
        ]
        new = own_shares(new, unknown, reported)
        for day in self.restarts:  # what was skipped before is no part of a fresh total
            row = self.row(day)
            new[row] = np.where(unknown[row], np.nan, self.rises[row])
        if self.absent is None:
            new[stopped(reported, self.rises, self.cycle)] = np.nan
        for place in self.newcomers:  # a first total is a starting point
            new[: reported[:, place].argmax() + 1 if reported[:, place].any() else None, place] = (
                np.nan
            )
        if self.absent != "zero":
            # At the open end no report means not yet, where earlier it means that the total stands.
            start = max(0, self.row(min(self.awaited - 1, self.last_end)) + 1)
            new[start:][~np.logical_or.accumulate(reported[start:][::-1], axis=0)[::-1]] = np.nan
        return new

    def per_period(self) -> np.ndarray:
        """New counts in each whole period, perhaps negative; NaN if any of its days is unknown.

        Rates are the mean of the days that have one, since samples are seldom taken daily.
        """
        if not self.averaged:
            return self.by_period(self.new, 0).sum(axis=1)
        days = self.by_period(self.new, np.nan)
        samples = (~np.isnan(days)).sum(axis=1)
        return np.nansum(days, axis=1) / np.where(samples, samples, np.nan)

    def variables(self, name: str, periods: int) -> dict[str, xr.DataArray]:
        """For the cube, which needs them to take in a later file. Cutting `time` cuts them too."""
        later, period = self.last - self.last_end, self.calendar.period
        earlier = self.row(self.calendar.shift(self.last_end, -periods)) + 1
        attrs = {
            "long_name": f"{name} as reported: {'running totals' if self.cumulative else 'new'}",
            "units": "1",
            "cumulative": int(self.cumulative),
            "absent": self.absent or "",
            "awaited": self.awaited,
            "averaged": int(self.averaged),
        }
        within = self.by_period(self.values, np.nan)[-periods:]
        stored = {f"{name}_reports": xr.DataArray(within, dims=_WITHIN, attrs=attrs)}
        if earlier:
            stored[f"{name}_earlier_reports"] = xr.DataArray(
                self.values[:earlier],
                dims=("earlier", "location"),
                coords=_dated("earlier", self.days[:earlier]),
                attrs={"long_name": f"{name} as reported before the first {period}", "units": "1"},
            )
        if later:
            stored[f"{name}_later_reports"] = xr.DataArray(
                self.values[-later:],
                dims=("later_day", "location"),
                coords=_dated("later_day", self.days[-later:]),
                attrs={"long_name": f"{name} as reported after the last {period}", "units": "1"},
            )
        return stored

    @classmethod
    def stored(cls, cube: xr.Dataset, name: str) -> "ReportedCounts | None":
        if f"{name}_reports" not in cube:
            return None
        within = cube[f"{name}_reports"].transpose(*_WITHIN)
        calendar, ends = calendar_of(cube), to_days(cube["time"].values)
        step = DAYS if within.shape[1] > 1 else calendar
        first = int(step.end(calendar.start(ends[0]), ends[0]))
        cumulative, absent = bool(within.attrs["cumulative"]), within.attrs["absent"] or None
        awaited = int(within.attrs.get("awaited", NEVER))
        averaged = bool(within.attrs.get("averaged"))
        values = within.values[_slots(step, calendar, ends)]
        reports = cls(first, step, values, cumulative, absent, awaited, int(ends[0]), averaged)
        reports = replace(reports, summed_to=calendar)
        if f"{name}_earlier_reports" in cube:
            earlier = cube[f"{name}_earlier_reports"].transpose("earlier", "location")
            reports = reports.between(int(to_days(earlier["earlier"].values)[0]), reports.last)
            reports.values[: len(earlier)] = earlier.values
        if f"{name}_later_reports" in cube:
            later = cube[f"{name}_later_reports"].transpose("later_day", "location")
            if reports.last + 1 in to_days(later["later_day"].values):  # unless `time` was cut
                reports = replace(reports, values=np.vstack([reports.values, later.values]))
        return reports


_WITHIN = ("time", "report", "location")


def _slots(step: Calendar, calendar: Calendar, ends: np.ndarray) -> np.ndarray:
    """On [period, date in it]: whether the period is that long."""
    rows = step.between(calendar.shift(ends, -1), ends)
    return np.arange(math.ceil(calendar.days / step.days)) < rows[:, None]


def _dated(dim: str, days: np.ndarray) -> dict[str, xr.Variable]:
    return {dim: xr.Variable(dim, to_dates(days), {"long_name": long_name(dim)})}
