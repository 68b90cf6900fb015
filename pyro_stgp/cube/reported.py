"""Counts as they were reported, on a grid of dates, and the new counts that follow from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from pyro_stgp.cube.days import to_days, to_index
from pyro_stgp.cube.totals import changes, own_shares, skipped, stopped

NEVER = 2**31 - 1  # a day after all others
BEYOND_WEEKS = ("earlier", "later_day")  # the dimensions of reports outside the cube's weeks


def differ(old: np.ndarray | float, new: np.ndarray) -> np.ndarray:
    """Where values are not the same. NaN is the same as NaN."""
    return (old != new) & ~(np.isnan(old) & np.isnan(new))


def carried(values: np.ndarray) -> np.ndarray:
    """Each gap filled by the last known value. Gaps before the first value stay NaN."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)


@dataclass(frozen=True)
class ReportedCounts:
    first: int  # the day of the first row; for weekly counts, that week's last day
    step: int  # 1 or 7 days
    values: np.ndarray  # (date, location); NaN where there is no report
    cumulative: bool
    absent: str | None = None
    awaited: int = NEVER  # the day from which most reports are still to come
    ending: int | None = None  # any day on which a week ends; by default the last
    averaged: bool = False  # whether a week is the mean of its days, as for rates
    newcomers: tuple[int, ...] = ()  # locations added later, whose totals before were unknown

    @property
    def last(self) -> int:
        return self.first + self.step * (len(self.values) - 1)

    @property
    def last_week(self) -> int:
        """The day on which the last whole week ends."""
        return self.last if self.ending is None else self.last - (self.last - self.ending) % 7

    @property
    def first_week(self) -> int:
        """The earliest day on which a whole week of new counts can end."""
        return self.first + self.step * self.cumulative + 7 - self.step

    def between(self, first: int, last: int) -> "ReportedCounts":
        """The same reports on other dates, cut or padded with NaN."""
        if (first, last) == (self.first, self.last):
            return self
        start, count = (first - self.first) // self.step, max(0, (last - first) // self.step + 1)
        values = np.full((count, self.values.shape[1]), np.nan)
        shared = self.values[max(0, start) : max(0, start + count)]
        values[max(0, -start) :][: len(shared)] = shared
        return replace(self, first=first, values=values)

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

    def by_week(self, values: np.ndarray) -> np.ndarray:
        """Rows like ours as (whole week, date in the week, location). They end with our last."""
        per_week = 7 // self.step
        values = values[: max(0, len(values) - (self.last - self.last_week))]
        return values[len(values) % per_week :].reshape(-1, per_week, values.shape[1])

    @cached_property
    def _changes(self) -> tuple[np.ndarray, list[int]]:
        return changes(self.values, self.first, self.step)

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
        """On [whole week, location]: where running totals lack the week's bulletin."""
        rises, silent = self.by_week(self.rises), self.by_week(np.isnan(self.values)).min(axis=1)
        if self.absent == "zero":
            return np.zeros(silent.shape, bool)
        found = silent if self.absent else silent & silent.all(axis=1, keepdims=True)
        return found | skipped(rises.sum(axis=1), silent, alone=self.step == 7)

    @cached_property
    def new(self) -> np.ndarray:
        """New counts on each date, negative ones included."""
        if not self.cumulative:
            return self.values
        reported, new = ~np.isnan(self.values), self.rises
        unknown = np.zeros(new.shape, bool)
        np.copyto(self.by_week(unknown), self.skipped[:, None])
        new = own_shares(new, unknown, reported)
        for day in self.restarts:  # what was skipped before is no part of a fresh total
            row = (day - self.first) // self.step
            new[row] = np.where(unknown[row], np.nan, self.rises[row])
        if self.absent is None:
            new[stopped(reported, self.rises, 7 // self.step)] = np.nan
        for place in self.newcomers:  # a first total is a starting point
            new[: reported[:, place].argmax() + 1 if reported[:, place].any() else None, place] = (
                np.nan
            )
        if self.absent != "zero":
            # At the open end no report means not yet, where earlier it means that the total stands.
            start = max(0, -((self.first - min(self.awaited, self.last_week + 1)) // self.step))
            new[start:][~np.logical_or.accumulate(reported[start:][::-1], axis=0)[::-1]] = np.nan
        return new

    def weekly(self) -> np.ndarray:
        """New counts in each whole week, perhaps negative; NaN if any of its days is unknown.

        Rates are the mean of the days that have one, since samples are seldom taken daily.
        """
        days = self.by_week(self.new)
        if not self.averaged:
            return days.sum(axis=1)
        samples = (~np.isnan(days)).sum(axis=1)
        return np.nansum(days, axis=1) / np.where(samples, samples, np.nan)

    def variables(self, name: str, weeks: int) -> dict[str, xr.DataArray]:
        """For the cube, which needs them to take in a later file. Cutting `time` cuts them too."""
        later = self.last - self.last_week
        earlier = len(self.values) - later - weeks * (7 // self.step)
        attrs = {
            "long_name": f"{name} as reported: {'running totals' if self.cumulative else 'new'}",
            "units": "1",
            "cumulative": int(self.cumulative),
            "absent": self.absent or "",
            "awaited": self.awaited,
            "averaged": int(self.averaged),
        }
        within = self.by_week(self.values[earlier:])
        stored = {f"{name}_reports": xr.DataArray(within, dims=_WITHIN, attrs=attrs)}
        if earlier:
            stored[f"{name}_earlier_reports"] = xr.DataArray(
                self.values[:earlier],
                dims=("earlier", "location"),
                coords={"earlier": to_index(self.first, earlier, self.step)},
                attrs={"long_name": f"{name} as reported before the first week", "units": "1"},
            )
        if later:
            stored[f"{name}_later_reports"] = xr.DataArray(
                self.values[-later:],
                dims=("later_day", "location"),
                coords={"later_day": to_index(self.last_week + 1, later, 1)},
                attrs={"long_name": f"{name} as reported after the last whole week", "units": "1"},
            )
        return stored

    @classmethod
    def stored(cls, cube: xr.Dataset, name: str) -> "ReportedCounts | None":
        if f"{name}_reports" not in cube:
            return None
        within = cube[f"{name}_reports"].transpose(*_WITHIN)
        step, values = 7 // within.shape[1], within.values.reshape(-1, within.shape[2])
        first = int(to_days(cube["time"].values)[0]) - 7 + step
        cumulative, absent = bool(within.attrs["cumulative"]), within.attrs["absent"] or None
        awaited = int(within.attrs.get("awaited", NEVER))
        averaged = bool(within.attrs.get("averaged"))
        reports = cls(first, step, values, cumulative, absent, awaited, first - step, averaged)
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
