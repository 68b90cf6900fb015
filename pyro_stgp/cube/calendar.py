"""What a period is: a week or a month, named by its last day.

A day is a date, or a whole number counted from 1970-01-01. Arrays of either broadcast.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

_YEAR = 365.25  # days


@dataclass(frozen=True)
class Calendar:
    period: str  # "week" or "month": the word in messages, and a dataset's attribute `period`
    days: float  # in a period, on average

    @property
    def per_year(self) -> float:
        return _YEAR / self.days

    @property
    def adjective(self) -> str:
        return "daily" if self.period == "day" else f"{self.period}ly"

    def periods(self, years: float) -> int:
        """The whole number of periods nearest to so many years."""
        return round(years * self.per_year)

    def of_weeks(self, weeks: float) -> float:
        """So many weeks, in periods."""
        return weeks * 7 / self.days

    def end(self, day: Any, like: Any) -> Any:
        """The last day of the period that holds `day`, where one ends on `like`."""
        return self.shift(like, self.between(like, _number(day) - 1) + 1)

    def start(self, end: Any) -> Any:
        """The first day of the period that ends on `end`."""
        return _like(_number(self.shift(end, -1)) + 1, end)

    def shift(self, end: Any, periods: Any) -> Any:
        """The last day of the period so many after the one that ends on `end`."""
        if self.period != "month":
            return _like(_number(end) + int(self.days) * np.asarray(periods), end)
        after = (_month(_number(end)) + np.asarray(periods) + 1).astype("M8[M]")
        return _like(after.astype("M8[D]").astype(np.int64) - 1, end)

    def between(self, end: Any, day: Any) -> Any:
        """How many periods have ended by `day` since the one that ends on `end`. It may be < 0."""
        if self.period != "month":
            return (_number(day) - _number(end)) // int(self.days)
        return _month(_number(day) + 1) - _month(_number(end) + 1)

    def elapsed(self, first: Any, day: Any) -> Any:
        """The periods from one day to another, with their fraction."""
        if self.period != "month":
            return (_number(day) - _number(first)) / self.days
        days = np.array(np.broadcast_arrays(_number(first), _number(day)))
        ends = self.closing(days)
        left = (ends - days) / (ends - self.shift(ends, -1))
        return self.between(*ends) + left[0] - left[1]

    def closing(self, day: Any) -> Any:
        """The first day from `day` on that can end a period. A week can end on any."""
        return self.shift(day, 0)

    def latest(self, like: Any, day: Any) -> int:
        """The last day of the newest period that is over by `day`. Weeks end `like` another day."""
        like = self.closing(like)
        return int(self.shift(like, self.between(like, day)))

    def through(self, first: Any, last: Any) -> np.ndarray:
        """The last days of the periods from the one that ends on `first`, up to the day `last`."""
        return self.range(first, self.between(first, last) + 1)

    def range(self, first: Any, count: int) -> np.ndarray:
        """The last days of so many periods, from the one that ends on `first`."""
        return self.shift(first, np.arange(count))

    def holds(self, ends: np.ndarray) -> bool:
        """Whether these are the last days of periods in a row."""
        return bool((self.range(ends[0], len(ends)) == ends).all())


WEEKS, MONTHS = Calendar("week", 7), Calendar("month", _YEAR / 12)
DAYS = Calendar("day", 1)  # a step between reports, and no cube's period
CALENDARS = {calendar.period: calendar for calendar in (WEEKS, MONTHS)}


def calendar_of(data: xr.Dataset | xr.DataArray) -> Calendar:
    """Of a cube, a forecast or a backtest: by its attribute `period`, or else by its dates."""
    if data.attrs.get("period") in CALENDARS:
        return CALENDARS[data.attrs["period"]]
    ends = data["time"].values if "time" in data.dims else np.empty(0)
    return MONTHS if len(ends) > 1 and ends.dtype.kind == "M" and MONTHS.holds(ends) else WEEKS


def _number(day: Any) -> Any:
    day = np.asarray(day.to_datetime64() if hasattr(day, "to_datetime64") else day)
    return (day.astype("M8[D]") if day.dtype.kind == "M" else day).astype(np.int64)


def _month(number: Any) -> Any:
    return np.asarray(number).astype("M8[D]").astype("M8[M]").astype(np.int64)


def _like(number: Any, day: Any) -> Any:
    """As a date, if `day` is one."""
    dated = hasattr(day, "to_datetime64") or np.asarray(day).dtype.kind == "M"
    return np.asarray(number).astype("M8[D]").astype("M8[ns]")[()] if dated else number
