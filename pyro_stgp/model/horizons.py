"""How horizons share what is learned, so that a fit for a year costs little more than for weeks."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

_KNOTS = (1, 2, 3, 4, 6, 9, 13, 18, 26, 39, 52, 78)
_COURSE = 4, 9  # weeks between which the present course gives way to the seasonal normal


def knots(longest: int) -> tuple[int, ...]:
    """The horizons that are learned from. Those between them take a part of each."""
    return (*(knot for knot in _KNOTS if knot < longest), longest)


def between(values: Tensor, known: Sequence[int], horizons: Sequence[int], dim: int = 0) -> Tensor:
    """`values` at the `known` horizons, joined by straight lines."""
    if set(horizons) <= set(known):
        return values[(slice(None),) * dim + ([known.index(h) for h in horizons],)]
    weights = np.array([np.interp(horizons, known, row) for row in np.eye(len(known))])
    return (values.movedim(dim, -1) @ values.new_tensor(weights)).movedim(-1, dim)


def course_share(weeks: Sequence[int]) -> np.ndarray:
    """Of the forecast so many weeks ahead, in a model that has both priors."""
    return np.interp(weeks, _COURSE, (1, 0))
