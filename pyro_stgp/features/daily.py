"""Features from daily counts: the shape of the last week, and how near the hotspot rule is."""

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from pyro_stgp.cube.days import to_days
from pyro_stgp.cube.hotspots import DailyRule
from pyro_stgp.features.margins import REACH, daily_margins
from pyro_stgp.features.series import (
    Named,
    Neighbourhoods,
    days_of,
    fading_mean,
    lag,
    without_dumps,
)


def daily_features(
    cube: xr.Dataset, around: Neighbourhoods, level: np.ndarray, rule: DailyRule
) -> Named:
    history = _history(cube)
    days = history[:, -7:].clip(min=0)  # [T, 7, I]
    total, late, busiest = days.sum(1), days[:, -3:].sum(1), days.max(1)
    for back in range(7):
        yield f"own.day_{back}", np.log((days[:, -1 - back] + 1) / (total / 7 + 1))
    yield "own.zero_days", (days == 0).sum(1)
    yield "own.corrected", np.log1p(-history[:, -7:].clip(max=0).sum(1) / (total + 1))
    yield "own.largest_day", busiest / (total + 1)

    # The same days of the week before give a growth that is free of weekday effects.
    ratio = (days + 1) / (history[:, -14:-7].clip(min=0) + 1)
    yield "own.median_growth", np.log(np.sort(ratio, axis=1)[:, 3])
    yield "own.late_growth", np.log((late + 1) / (lag(late, 1) + 1))
    yield "own.without_largest_day", np.log1p(total - busiest) - level
    for name, values in (("late", late), ("last_day", days[:, -1]), ("trimmed", total - busiest)):
        for neighbourhood, mean in around(without_dumps(values)).items():
            yield f"{neighbourhood}.{name}_growth", np.log((mean + 0.3) / (lag(mean, 1) + 0.3))

    shares = (days + 0.5) / (total[:, None] + 3.5)
    usual = fading_mean(shares, 4)
    yield "own.weekday_noise", np.log(0.01 + fading_mean(abs(shares - usual).sum(1), 4))
    yield "own.weekday_pattern", np.log(7 * (usual**2).sum(1))
    yield from daily_margins(history, shares, usual, rule)


def _history(cube: xr.Dataset) -> np.ndarray:
    """The days [T, REACH, I] up to the last of each week."""
    ends = to_days(cube["time"].values)
    daily = np.nan_to_num(days_of(cube, ends[0] - (REACH - 1), ends[-1]), copy=False)
    return sliding_window_view(daily, REACH, axis=0)[::7].swapaxes(1, 2)
