"""The counts that signals are judged on: by period or by day, with how complete each one is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pyro_stgp.config import Config
from pyro_stgp.cube.calendar import DAYS, Calendar, calendar_of
from pyro_stgp.cube.contract import holds_rates
from pyro_stgp.cube.daily import daily_counts
from pyro_stgp.cube.days import to_days
from pyro_stgp.features.completion import Reports
from pyro_stgp.features.ladder import Ladder
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.features.units import in_unit, rate_unit
from pyro_stgp.signals.weekdays import weekday_factors

FEWEST_PERIODS = 8  # weeks or months of data before the first one that can be judged
FEWEST_DAYS = 49
_RATE_STEPS = 50  # so fine that neither rounding nor Poisson noise matters
_OWN_DELAY_PRIOR = 20.0  # cases at which a place's own delays count as much as everyone's

DaySpan = tuple[int, int]  # a first and a last day


@dataclass(frozen=True)
class Observations:
    """A row is a week, a month or a day. No row depends on a later one."""

    days: np.ndarray  # [T], the last day of each row
    cases: np.ndarray  # [T, I], as reported so far; NaN where unknown
    exposure: np.ndarray  # [T, I], the part of an average period that a count holds; 0 if unknown
    calendar: Calendar
    rate_unit: float = 0  # what rates were multiplied by, to be of the size of counts; 0 for counts
    unfinished: bool = False  # whether the last row holds the days after the last whole period

    @property
    def whole_periods(self) -> int:
        return len(self.days) - self.unfinished

    @property
    def steps(self) -> int:
        """For each unit, when the values are rounded to whole numbers."""
        return _RATE_STEPS if self.rate_unit else 1

    def in_users_unit(self, values: np.ndarray) -> np.ndarray:
        return values / (self.rate_unit or 1)


def by_period(cube: xr.Dataset, exclude: Sequence[DaySpan] = ()) -> Observations:
    """The cube's weeks or months, and one more row if it has days after the last of them."""
    days = to_days(cube["time"].values)
    unit = _early_rate_unit(cube)
    triangle = Triangle.of(cube, unit or 1)
    reports = Reports(in_unit(cube, unit), Config(), False, triangle)
    cases = reports.so_far[: len(days)]
    exposure = reports.share[: len(days)].copy()
    if triangle is not None:
        whole_periods = _completeness(triangle, by_day=False)[bool(triangle.unfinished) :]
        _scale_newest(exposure, whole_periods)

    daily = daily_counts(cube)
    unfinished = daily is not None and to_days(daily["day"].values)[-1] > days[-1]
    if daily is not None and unfinished:
        all_days = to_days(daily["day"].values)
        since = all_days > days[-1]
        day_exposure = _day_exposure(daily.values, triangle)[since]
        cases_since = np.nansum(daily.values[since], axis=0).clip(min=0)
        cases = np.vstack([cases, np.where(day_exposure.any(axis=0), cases_since, np.nan)])
        exposure = np.vstack([exposure, day_exposure.sum(axis=0) / calendar_of(cube).days])
        days = np.append(days, all_days[-1])

    exposure = _without_gaps(exposure, cases, days, exclude)
    return Observations(days, cases, exposure, calendar_of(cube), unit, bool(unfinished))


def by_day(cube: xr.Dataset, exclude: Sequence[DaySpan] = ()) -> Observations:
    """The days of a cube that has them."""
    daily = daily_counts(cube)
    assert daily is not None
    days = to_days(daily["day"].values)
    exposure = _day_exposure(daily.values, Triangle.of(cube))
    cases = np.where(exposure > 0, daily.values.clip(min=0), np.nan)
    return Observations(days, cases, _without_gaps(exposure, cases, days, exclude), DAYS)


def _day_exposure(cases: np.ndarray, triangle: Triangle | None) -> np.ndarray:
    """The part [day, I] of an average day that each count holds, by its weekday and its delay."""
    exposure = np.where(np.isnan(cases), 0, weekday_factors(cases.clip(min=0)))
    if triangle is not None and triangle.per_week == 7:
        _scale_newest(exposure, _completeness(triangle, by_day=True))
        # A 0 that only says that nothing has come in yet is no count.
        not_in_yet = triangle.unknown[: len(cases)]
        _scale_newest(exposure, ~not_in_yet | (cases[::-1][: len(not_in_yet)] > 0))
    return exposure


def _scale_newest(exposure: np.ndarray, factors: np.ndarray) -> None:
    """In place, by `factors` [age, I] that begin with the newest row."""
    newest_first = exposure[::-1][: len(factors)]
    newest_first *= factors[: len(newest_first)]


def _without_gaps(
    exposure: np.ndarray, cases: np.ndarray, days: np.ndarray, exclude: Sequence[DaySpan]
) -> np.ndarray:
    """The exposure, with 0 where a count is unknown or its date is excluded."""
    exposure = np.where(np.isnan(cases), 0, exposure)
    for first, last in exclude:
        exposure[(days >= first) & (days <= last)] = 0
    return exposure


def _early_rate_unit(cube: xr.Dataset) -> float:
    """The unit from the first periods with any cases, so that later rates change no early score."""
    if not holds_rates(cube):
        return 0
    first_with_cases = int((cube["cases"].values > 0).any(axis=1).argmax())
    return rate_unit(cube.isel(time=slice(max(first_with_cases + 1, FEWEST_PERIODS))))


def _completeness(triangle: Triangle, by_day: bool) -> np.ndarray:
    """The share [age, I] of each final count that is in, with the newest period first.

    It is the share in all places together, times how much faster than them the place has been.
    """

    def summed(values: np.ndarray) -> np.ndarray:
        values = np.nan_to_num(values)
        return values if by_day else triangle.by_week(values)

    reported = summed(triangle.counts[-1])
    final = reported + summed(Ladder(triangle).newest().expected[..., 0])
    overall = (reported.sum(axis=1) + 1) / (final.sum(axis=1).clip(min=0) + 1)  # [age]

    at_first = np.zeros(reported.shape)
    later_on = np.zeros(reported.shape)
    for vintage in range(len(triangle.changes)):
        added, _ = triangle.added(vintage)
        counts = np.where(np.isnan(added), np.nan, triangle.counts[vintage])
        at_first += summed(counts)
        later_on += summed(counts + added).clip(min=0)
    overall_then = (at_first.sum(axis=1) + 1) / (later_on.sum(axis=1) + 1)  # [age]
    speed = (at_first / overall_then[:, None] + _OWN_DELAY_PRIOR) / (later_on + _OWN_DELAY_PRIOR)
    return overall[:, None] * speed
