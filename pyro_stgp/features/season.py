"""The season, as curves over the year whose weighted sum is its effect on log incidence."""

import numpy as np
import pandas as pd

_WAVES, _BUMPS = 0.3, 0.1  # prior standard deviations of the weights
_ORDERS = (1, 2, 3)
_ECHO = 0.5  # how far a seasonal step in the last week is carried on, as if it were a trend
_LASTS = 6  # weeks for which the prior carries a trend on


def seasonal_changes(
    origins: np.ndarray, horizons: tuple[int, ...], course: np.ndarray
) -> np.ndarray:
    """[T, H, curve]: what each curve adds to the growth from each origin, beyond what is seen.

    As the share `course` [H] of a weekly forecast fades, only the holidays of the target are left.
    """
    day, ahead = pd.DatetimeIndex(origins).day_of_year.to_numpy()[:, None], np.array(horizons)
    now = _curves(day)
    seen = _ECHO * ahead.clip(max=_LASTS)[:, None] ** 0.7 * (now - _curves(day - 7))
    there = _curves(day + 7 * ahead)
    holidays = there * (np.arange(now.shape[-1]) >= 2 * len(_ORDERS)) * course[0]
    return (holidays + course[:, None] * (there - now - seen - holidays)).astype(np.float32)


def _curves(day: np.ndarray) -> np.ndarray:
    """Three harmonics, and narrow and wide bumps about the turn of the year."""
    angle, since = 2 * np.pi * day / 365.25, ((day + 182) % 365 - 182) / 7
    waves = [_WAVES / k * wave(k * angle) for k in _ORDERS for wave in (np.sin, np.cos)]
    bumps = [(week, 0.7) for week in range(-6, 4)] + [(week, 2.5) for week in range(-9, 10, 3)]
    return np.stack(
        waves + [_BUMPS * np.exp(-(((since - at) / sd) ** 2) / 2) for at, sd in bumps], -1
    )
