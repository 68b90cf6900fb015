"""A first guess at unknown weeks, from the places around. No row depends on a later one."""

import numpy as np

from pyro_stgp.features.series import Neighbourhoods

_STEP, _WIDEST = 0.35, 1.5  # of the log of a guess's error: after one week, and at most
_TRUST = 2.0  # reporting places that a wider neighbourhood's growth is worth


def filled(
    cases: np.ndarray, around: Neighbourhoods, people: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Counts [T, I] without gaps, and the standard deviation of each guess on the log scale.

    A silent place grows like its neighbours. One that has never reported has their incidence.
    """
    counts, spread = cases.clip(min=0), np.zeros(cases.shape)
    known = ~np.isnan(cases)
    seen = np.logical_or.accumulate(known)
    for week in np.flatnonzero(~known.all(1)):
        now, silent = np.nan_to_num(counts[week]) + 1, ~known[week]
        guess = people * np.exp(_local_mean(np.log(now / people), known[week] * 1.0, around))
        guess, error = guess if known[week].any() else now, np.full(len(now), _WIDEST)
        if week:
            before, going = counts[week - 1] + 1, seen[week - 1] | ~known[week].any()
            weight = (known[week] & known[week - 1]) * before / (before + 20)
            growth = _local_mean(np.log(now / before).clip(-1, 1), weight, around)
            # A backlog in the last report must not be carried on.
            start = np.minimum(before, 3 * counts[max(week - 3, 0) : max(week - 1, 1)].max(0) + 20)
            guess = np.where(going, start * np.exp(growth), guess)
            error = np.where(going, np.hypot(spread[week - 1], _STEP), error).clip(max=_WIDEST)
        counts[week, silent], spread[week, silent] = (guess - 1).clip(min=0)[silent], error[silent]
    return counts, spread


def _local_mean(values: np.ndarray, weight: np.ndarray, around: Neighbourhoods) -> np.ndarray:
    """The neighbours' weighted mean, shrunk toward the group's, and that toward the whole's."""
    mean = np.full(len(values), values @ weight / (weight.sum() + 1e-9))
    for total, count in around.sums(np.stack([values * weight, weight])):
        mean = (total + _TRUST * mean) / (count + _TRUST)
    return mean
