"""Features from daily counts: the shape of the last week, and how near the hotspot rule is."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pyro_stgp.data.hotspots import DailyRule, rule_of
from pyro_stgp.model.series import Surroundings, fading_mean, lag

_REACH = 33  # days: the rule's 30, seen from up to three days ago
_GROWTHS = (0.7, 1.0, 1.4, 2.0)


def daily_features(
    cube: xr.Dataset, around: Surroundings, level: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    history = _history(cube)  # [_REACH, T, I]; the last row is each week's last day
    days = history[-7:].clip(min=0)
    total = days.sum(0)
    for back in range(7):
        yield f"own.day_{back}", np.log((days[-1 - back] + 1) / (total / 7 + 1))
    yield "own.zero_days", (days == 0).sum(0)
    yield "own.corrected", np.log1p(-history[-7:].clip(max=0).sum(0) / (total + 1))
    yield "own.largest_day", days.max(0) / (total + 1)

    # The same days of the week before give a growth that is free of weekday effects.
    ratio = np.log((days + 1) / (history[-14:-7].clip(min=0) + 1))
    yield "own.median_growth", np.sort(ratio, axis=0)[3]
    late, busiest = days[-3:].sum(0), days.max(0)
    yield "own.late_growth", np.log((late + 1) / (lag(late, 1) + 1))
    yield "own.without_largest_day", np.log1p(total - busiest) - level
    for name, values in (("late", late), ("last_day", days[-1]), ("trimmed", total - busiest)):
        for circle, mean in around(values).items():
            yield f"{circle}.{name}_growth", np.log((mean + 0.3) / (lag(mean, 1) + 0.3))

    # Next week's days: this week's total, grown or shrunk, in the location's usual weekday shape.
    shares = (days + 0.5) / (total + 3.5)
    usual = np.moveaxis(fading_mean(np.moveaxis(shares, 0, 1), 4), 1, 0)
    yield "own.weekday_noise", np.log(0.01 + fading_mean(abs(shares - usual).sum(0), 4))
    yield "own.weekday_pattern", np.log(7 * (usual**2).sum(0))
    rule = rule_of(cube)
    rule = rule if isinstance(rule, DailyRule) else DailyRule()
    running = np.empty((_REACH + 7, *total.shape), np.float32)
    running[:_REACH] = history.cumsum(0)
    yield "own.margin_now", rule_margin(running[:_REACH], 3, rule).max(0)
    ahead = usual.cumsum(0) * total
    for growth in _GROWTHS:
        running[_REACH:] = running[_REACH - 1] + growth * ahead
        yield f"own.margin_{growth}", rule_margin(running, 7, rule).max(0)


def rule_margin(running: np.ndarray, days: int, rule: DailyRule) -> np.ndarray:
    """The log distance to firing on each of the last `days` days of a running total.

    It is that of the condition furthest from holding, so it is positive where the rule fires.
    """

    def back(n: int) -> np.ndarray:
        return running[len(running) - days - n : len(running) - n]

    def over(value: np.ndarray, bar: np.ndarray | float) -> np.ndarray:
        # Half a case above and below keeps empty days finite, without moving the sign.
        return 1 + (value - bar) / (np.abs(bar) + 0.5)

    s7, p7, s3, p3 = back(0) - back(7), back(7) - back(14), back(0) - back(3), back(3) - back(6)
    ratio = np.maximum(over(s3, rule.growth * p3), over(s7, rule.growth * p7))
    for value, bar in (
        (s7, rule.min_cases),
        (s7, p7),
        (s3, rule.three_day_floor * p3),
        (s7, rule.month_share * (back(0) - back(30))),
    ):
        np.minimum(ratio, over(value, bar), out=ratio)
    return np.log(ratio.clip(0.05, 3))


def _history(cube: xr.Dataset) -> np.ndarray:
    ends = cube["time"].values
    day = np.timedelta64(1, "D")
    wanted = np.arange(ends[0] - (_REACH - 1) * day, ends[-1] + day, day)
    daily = cube["daily_cases"].reset_coords(drop=True).reindex(day=wanted).values
    daily = np.nan_to_num(daily.astype(np.float32))
    return np.stack([daily[first : first + 7 * len(ends) - 6 : 7] for first in range(_REACH)])
