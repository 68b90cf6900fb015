"""The rules that turn counts into hotspot labels. Arrays have time on their first axis."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import MONTHS, WEEKS, Calendar
from pyro_stgp.errors import StgpError
from pyro_stgp.storage import source_of

_YEARS = 5  # that an epidemic threshold looks back
_OF_THRESHOLD = ("sd", "percentile", "outlier")


def trailing_sum(counts: np.ndarray, length: int, lag: int = 0) -> np.ndarray:
    """Sums of the `length` steps that end `lag` steps ago. Unknown and earlier steps add 0."""
    before = np.zeros((length + lag, *counts.shape[1:]))
    totals = np.concatenate([before, np.nan_to_num(counts)]).cumsum(axis=0)
    return totals[length : length + len(counts)] - totals[: len(counts)]


@dataclass(frozen=True)
class DailyRule:
    """CDC's rule (Oster et al., MMWR 69(33), 2020).

    With S7, S3 and S30 the new cases of the last 7, 3 and 30 days, and P7 and P3 those of the
    7 and 3 days before, it fires on a day when

        S7 > min_cases,  S7 > P7,  S3 > three_day_floor * P3,  S7 > month_share * S30,
        and (S3 > growth * P3 or S7 > growth * P7).
    """

    min_cases: float = 100
    growth: float = 1.6
    month_share: float = 0.31
    three_day_floor: float = 0.4

    def conditions(self, daily: np.ndarray) -> list[tuple[np.ndarray, np.ndarray | float]]:
        """Each day's six pairs of a value and the bar that it must pass, in the order above."""
        s7, p7 = trailing_sum(daily, 7), trailing_sum(daily, 7, lag=7)
        s3, p3 = trailing_sum(daily, 3), trailing_sum(daily, 3, lag=3)
        return [
            (s7, self.min_cases),
            (s7, p7),
            (s3, self.three_day_floor * p3),
            (s7, self.month_share * trailing_sum(daily, 30)),
            (s3, self.growth * p3),
            (s7, self.growth * p7),
        ]

    def fires(self, daily: np.ndarray) -> np.ndarray:
        """Whether each day is a hotspot day."""
        held = np.array([value > bar for value, bar in self.conditions(daily)])
        return held[:4].all(axis=0) & (held[4] | held[5])

    def weeks(self, daily: np.ndarray) -> np.ndarray:
        """Whether it fires on any day of each whole week, counting weeks back from the last day."""
        fired = self.fires(daily)[len(daily) % 7 :]
        return fired.reshape(len(daily) // 7, 7, *daily.shape[1:]).max(axis=1)


@dataclass(frozen=True)
class WeeklyRule:
    """What is left of CDC's rule without daily counts, with a floor that suits rarer diseases.

    With S7 this week's cases, P7 last week's, and S30 those of the last four weeks and two
    sevenths of the week before them, a week is a hotspot when

        S7 > min_cases,  S7 > growth * P7  and  S7 > month_share * S30.
    """

    min_cases: float = 10
    growth: float = 1.6
    month_share: float = 0.31

    def weeks(self, weekly: np.ndarray) -> np.ndarray:
        """Whether each week is a hotspot."""
        lagged = [trailing_sum(weekly, 1, lag) for lag in range(5)]
        return self.holds(lagged, self.floor(weekly))

    def holds(self, weeks: Sequence[Any], floor: Any) -> Any:
        """The rule on five weeks' counts, newest first. They may be arrays or tensors."""
        s7, p7, s30 = weeks[0], weeks[1], sum(weeks[:4]) + weeks[4] * 2 / 7
        return (s7 > floor) & (s7 > self.growth * p7) & (s7 > self.month_share * s30)

    def floor(self, weekly: np.ndarray) -> np.ndarray:
        """What each week must exceed, from earlier weeks alone."""
        return np.full(weekly.shape, float(self.min_cases))


@dataclass(frozen=True)
class RateRule(WeeklyRule):
    """The weekly rule for rates, whose unit may be any.

    The floor is `mean_share` times the mean of the location's known weeks before this one, or
    `min_cases`, in the rates' own unit, if that is more.
    """

    min_cases: float = 0
    mean_share: float = 1

    def floor(self, weekly: np.ndarray) -> np.ndarray:
        total, known = (trailing_sum(x, len(weekly), lag=1) for x in (weekly, ~np.isnan(weekly)))
        return np.maximum(self.min_cases, self.mean_share * total / known.clip(min=1))


@dataclass(frozen=True)
class ThresholdRule(WeeklyRule):
    """The epidemic threshold: more than the same season had in up to five earlier years.

    That is their mean plus `sd` standard deviations, or else their `percentile`, and at least
    `min_cases`. The season is the same week with two on each side, and it takes two years.

    One epidemic year raises that bar for five years. With `outlier`, a year whose season had over
    so many times the cases of the median year, and over `min_cases` a period, is left out.
    """

    min_cases: float = 5
    growth: float = 0
    month_share: float = 0
    sd: float = 2
    percentile: float = 0
    outlier: float = 0

    calendar: ClassVar[Calendar] = WEEKS
    around: ClassVar[int] = 2  # periods on each side that are of the same season
    fewest: ClassVar[int] = 8  # known periods of that season

    def reach(self) -> int:
        """How many periods back a threshold looks."""
        return self.calendar.periods(_YEARS) + self.around

    def floor(self, weekly: np.ndarray, horizon: int = 1) -> np.ndarray:
        """Each period's, as known `horizon` periods before. Infinite where too few were known."""
        years = np.array([self.calendar.periods(year + 1) for year in range(_YEARS)])
        lags = (years[:, None] + np.arange(-self.around, self.around + 1)).ravel()
        padded = np.concatenate([np.full((lags[-1], *weekly.shape[1:]), np.nan), weekly])
        past = np.array([padded[lags[-1] - lag : len(padded) - lag] for lag in lags])
        past[lags < horizon] = np.nan
        has_enough = (~np.isnan(past)).sum(0) >= self.fewest
        if self.outlier:
            past[self._in_epidemic_years(past)] = np.nan
        past.sort(0)
        known = (~np.isnan(past)).sum(0)
        if self.percentile:
            rank = (known - 1).clip(min=0)[None] * self.percentile / 100
            low, high = (
                np.take_along_axis(past, f(rank).astype(int), 0) for f in (np.floor, np.ceil)
            )
            bar = (low + rank % 1 * (high - low))[0]
        else:
            bar = np.nansum(past, 0) / known.clip(min=1)
            bar = bar + self.sd * np.sqrt(np.nansum((past - bar) ** 2, 0) / (known - 1).clip(min=1))
        return np.where(has_enough, np.maximum(bar, self.min_cases), np.inf)

    def _in_epidemic_years(self, past: np.ndarray) -> np.ndarray:
        """Marks the outliers in `past`, whose first axis has each year's season in turn."""
        seasons = past.reshape(_YEARS, -1, *past.shape[1:])  # [year, period in it, T, I]
        with np.errstate(invalid="ignore"):  # a year with no known period has no mean
            means = np.nansum(seasons, axis=1) / (~np.isnan(seasons)).sum(axis=1)  # [year, T, I]
        # The lower of two middle years, so that one epidemic year of two is not half the median.
        middle = ((~np.isnan(means)).sum(axis=0, keepdims=True) - 1).clip(min=0) // 2
        median = np.take_along_axis(np.sort(means, axis=0), middle, axis=0)
        epidemic = means > np.maximum(self.outlier * median, self.min_cases)
        return np.repeat(epidemic, seasons.shape[1], axis=0)

    def floors_ahead(self, counts: np.ndarray, horizons: Sequence[int]) -> np.ndarray:
        """[T, I, H]: the floor so many periods after each row, from that row and earlier ones."""
        padded = np.pad(counts * 1.0, ((0, max(horizons)), (0, 0)), constant_values=np.nan)
        near, floor = self.calendar.periods(1) - self.around, self.floor(padded)
        floors = [(floor if h <= near else self.floor(padded, h))[h:] for h in horizons]
        return np.stack([each[: len(counts)] for each in floors], -1)


@dataclass(frozen=True)
class MonthlyRule(ThresholdRule):
    """The epidemic threshold of months. The season is the same month, and it takes three years."""

    calendar = MONTHS
    around = 0
    fewest = 3


Rule = DailyRule | WeeklyRule
_KINDS: dict[str, type[Rule]] = {
    "daily": DailyRule,
    "weekly": WeeklyRule,
    "rate": RateRule,
    "threshold": ThresholdRule,
    "monthly": MonthlyRule,
}


def make_rule(kind: str, thresholds: dict[str, float]) -> Rule:
    """A kind of rule, with changes. `sd`, `percentile` or `outlier` asks for the threshold."""
    if kind == "monthly":
        for name, value in thresholds.items():
            if name not in (*_OF_THRESHOLD, "min_cases") and value != 0:
                raise StgpError(
                    f"a month's hotspot is the epidemic threshold, which has no {name!r}; use sd, "
                    "percentile, outlier or min_cases"
                )
    elif set(_OF_THRESHOLD) & set(thresholds):
        thresholds = {"min_cases": 0, **thresholds} if kind == "rate" else thresholds
        kind = "threshold"
    names = [field.name for field in fields(_KINDS[kind])]
    for name, value in thresholds.items():
        if name not in names:
            raise StgpError(
                f"the {kind} hotspot rule has no threshold {name!r}; use {', '.join(names)}"
                + ", or sd or percentile for the epidemic threshold" * (kind != "threshold")
            )
        if not isinstance(value, int | float) or not 0 <= value < np.inf:
            raise StgpError(f"hotspot threshold {name} is {value!r}; give a number of 0 or more")
    if thresholds.get("percentile", 0) > 100:
        raise StgpError(
            f"hotspot threshold percentile is {thresholds['percentile']:g}; give 100 or less"
        )
    if 0 < thresholds.get("outlier", 0) <= 1:
        raise StgpError(
            f"hotspot threshold outlier is {thresholds['outlier']:g}; give a factor above 1, such "
            "as 3"
        )
    if kind == "rate" and "min_cases" in thresholds:  # a stated floor replaces the usual one
        thresholds = {"mean_share": 0, **thresholds}
    return _KINDS[kind](**thresholds)


def rule_name(rule: Rule) -> str:
    if isinstance(rule, ThresholdRule):
        return "the epidemic threshold"
    return "CDC's rule" if isinstance(rule, DailyRule) else "the weekly rule"


def endemic_advice(weekly: np.ndarray, rule: Rule | None) -> str:
    """Where the cases come back every year, a hotspot by growth is mostly the season or noise."""
    year = WEEKS.periods(1)
    years = [np.nansum(weekly[end - year : end]) for end in range(len(weekly), year - 1, -year)]
    if rule is None or isinstance(rule, ThresholdRule) or len(years) < 3:
        return ""
    return bool(np.quantile(years, 0.25) > np.max(years) / 10) * (
        "These cases are endemic, so a rise is often just the season. With --rule sd=2 a hotspot "
        "is instead a week above the epidemic threshold of earlier years."
    )


def thresholds_of(rule: Rule) -> dict[str, float]:
    """Without an `outlier` that is off, since stored models know their rule without that key."""
    return {name: value for name, value in asdict(rule).items() if value or name != "outlier"}


def rule_to_json(rule: Rule) -> str:
    kind = next(name for name, each in _KINDS.items() if type(rule) is each)
    return json.dumps({"kind": kind, **thresholds_of(rule)})


def rule_of(cube: xr.Dataset) -> Rule | None:
    """The rule that made a cube's labels; None if they are the user's own, or there are none."""
    if "hotspot_rule" not in cube.attrs:
        return None
    try:
        thresholds = json.loads(cube.attrs["hotspot_rule"])
        return make_rule(thresholds.pop("kind"), thresholds)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise StgpError(
            f"{source_of(cube, 'cube')}: its `hotspot_rule` attribute is damaged; "
            "build it again with `stgp prepare`"
        ) from error
