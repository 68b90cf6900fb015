"""Tell by its numbers whether one series is the sum of some others."""

from typing import Literal

import numpy as np

NEAR = 0.05  # a total may hold this share of cases whose age or place is unknown
_MOSTLY = 0.9
_NO_CHANCE = np.log(500)  # the product of the totals that must agree exactly
_NEAR_TIMES, _NEAR_SIZE = 6, 20  # or how many totals of what size must agree nearly

Agreement = Literal["exactly", "nearly"] | None


def agreement(
    total: np.ndarray,
    rest: np.ndarray,
    parts: np.ndarray,
    blank: np.ndarray,
    distinct: bool = False,
) -> Agreement:
    """Compare totals with the sums `rest`, each of `parts` counts and perhaps a blank.

    With `distinct`, a total that comes again is no further evidence.
    """
    gap = abs(total - rest)
    exact, near = gap < 1e-6, gap <= np.where(total > rest, NEAR, NEAR / 5) * total
    compared = ((total > 0) | (rest > 0)) & ~np.isnan(gap) & (near | ~blank | (total < rest))
    if not compared.any():
        return None

    def evidence(agree: np.ndarray) -> np.ndarray:
        found = total[compared & agree & (parts > 1)]
        return np.unique(found) if distinct else found

    if exact[compared].mean() >= _MOSTLY and np.log(evidence(exact).clip(1)).sum() >= _NO_CHANCE:
        return "exactly"
    enough = len(np.unique(evidence(near & (total >= _NEAR_SIZE)))) >= _NEAR_TIMES
    return "nearly" if enough and (near | (gap <= 1))[compared].mean() >= _MOSTLY else None


def agreement_of(total: np.ndarray, others: np.ndarray, distinct: bool = False) -> Agreement:
    """The same for a total on [date] and its parts on [date, part], which are NaN where unknown."""
    known = ~np.isnan(others)
    rest = np.where(known.any(axis=1), np.nansum(others, axis=1), np.nan)
    return agreement(total, rest, (others > 0).sum(axis=1), ~known.all(axis=1), distinct)
