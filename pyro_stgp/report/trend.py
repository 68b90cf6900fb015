"""Two verdicts on a series: which way it is heading, and how high it stands among its own past."""

import numpy as np
import xarray as xr

from pyro_stgp.cube.contract import holds_rates

UNCLEAR, GROWING, FALLING, REBOUND, EASING, FEW = range(6)
TRENDS = ("no clear change", "growing", "falling", "rebound", "off a peak", "very low")
ACTIVITIES = ("minimal", "low", "moderate", "high", "very high")
RECENT = {"week": 5, "month": 3}  # periods in the recent level, which outlast a holiday's dip
CHANGE, FEWEST = 1.1, 5  # the least factor that matters, and the fewest cases
ACTIVITY_STEPS, ACTIVITY_YEARS = (0.5, 0.8, 0.95), 5
_FEWEST_PAST = 8  # periods


def least_of(cube: xr.Dataset) -> float:
    """The smallest difference that matters. For rates it is a tenth of a typical one."""
    if not holds_rates(cube):
        return FEWEST
    rates = cube["cases"].values
    return float(np.median(rates[rates > 0])) / 10 if (rates > 0).any() else np.inf


def trends(
    last: np.ndarray, level: np.ndarray, mean: np.ndarray, quartiles: np.ndarray, least: float
) -> np.ndarray:
    """A code for each forecast `mean` [H, N], with its three `quartiles` [3, H, N].

    Growth must pass both the `last` count and the recent `level` [N]. To pass the last alone is
    a rebound, and likewise for a fall.
    """
    low, median, high = quartiles

    def above(start: np.ndarray) -> np.ndarray:
        bar = np.maximum(start * CHANGE, start + least)
        return (low > start) & (np.minimum(mean, median) >= bar)

    def below(start: np.ndarray) -> np.ndarray:
        bar = np.minimum(start / CHANGE, start - least)
        return (high < start) & (np.maximum(mean, median) <= bar)

    verdicts = {
        GROWING: above(np.maximum(last, level)),
        FALLING: below(np.minimum(last, level)),
        REBOUND: above(last) & (level >= last * CHANGE),
        EASING: below(last) & (level <= last / CHANGE),
        FEW: np.maximum(np.maximum(last, level), mean) < least,
    }
    return np.select(list(verdicts.values()), list(verdicts), UNCLEAR)


def activities(last: np.ndarray, past: np.ndarray, least: float) -> np.ndarray:
    """A position in ACTIVITIES for each `last` [N] among its `past` [T, N]; NaN if unknown."""
    known = (~np.isnan(past)).sum(0)
    rank = (past < last).sum(0) / known.clip(min=1)
    found = np.where(last < least, 0, 1 + np.digitize(rank, ACTIVITY_STEPS))
    return np.where(np.isnan(last) | (known < _FEWEST_PAST), np.nan, found)
