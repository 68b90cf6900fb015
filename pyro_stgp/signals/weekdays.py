"""How much of an average day each place reports on each day of the week."""

import numpy as np
from scipy.signal import lfilter

_DECAY = 0.92  # of a week's weight with each later week, a memory of about three months
_DAMPING = 3.0  # cases a day; busier weeks all count alike, so that no outbreak sets the pattern
_PRIOR_WEEKS = 3.0  # busy weeks that count as much as the pattern that is assumed without them
_LEAST = 0.05  # a late report can arrive on any day


def weekday_factors(cases: np.ndarray) -> np.ndarray:
    """For daily counts [T, I], the factor [T, I] of each day's weekday. They average about 1.

    A factor is the ratio of the counts on that weekday to the means of the seven days around them,
    in earlier weeks only. A place's ratio is shrunk toward that of all places, and that toward 1.
    """
    week_mean = np.full(cases.shape, np.nan)
    if len(cases) >= 7:
        week_mean[3:-3] = np.lib.stride_tricks.sliding_window_view(cases, 7, axis=0).mean(axis=-1)
    weight = 1 / (week_mean + _DAMPING)
    seen = _sum_of_earlier_weeks(np.nan_to_num(weight * cases))
    average = _sum_of_earlier_weeks(np.nan_to_num(weight * week_mean))

    overall = (seen.sum(axis=1) + _PRIOR_WEEKS) / (average.sum(axis=1) + _PRIOR_WEEKS)  # [T]
    own = (seen + _PRIOR_WEEKS * overall[:, None]) / (average + _PRIOR_WEEKS)
    return own.clip(min=_LEAST)


def _sum_of_earlier_weeks(values: np.ndarray) -> np.ndarray:
    """total[t] = values[t − 7] + decay · total[t − 7]"""
    six_days = [0.0] * 6
    return lfilter([0.0, *six_days, 1.0], [1.0, *six_days, -_DECAY], values, axis=0)
