"""Forecasts that carry the uncertainty of the weeks that they start from."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri

from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.model.panel import Panel

REACH = 1.5  # standard deviations from the middle count to the low and the high one
_STARTS = 16


def starts(inputs: Inputs, week: int, counts: np.ndarray) -> Panel:
    """Equally likely versions of what was known at the end of `week`, as the rows of a panel.

    `counts` [3, T, I] are low, middle and high. Features are computed for these three, and
    interpolated. Where nothing is in doubt there is one row.
    """
    low, middle, high = (counts[k, : week + 1] for k in range(3))
    if not (high > low).any():
        return inputs.origin(week, None if (middle == inputs.guess[: week + 1]).all() else middle)
    # Every other location goes the opposite way, or regional trends would swing with all at once.
    up: np.ndarray = np.arange(middle.shape[1]) % 2 == 0
    centre = inputs.origin(week, middle)
    one = inputs.origin(week, np.where(up, high, low))
    other = inputs.origin(week, np.where(up, low, high))
    nodes = ndtri((np.arange(_STARTS) + 0.5) / _STARTS)
    steps = inputs.tensor(nodes / nodes.std() / REACH)
    rows: dict[str, Any] = {}
    if centre.season is not None:
        rows["season"] = centre.season.repeat(_STARTS, 1, 1)
    for name in ("level", "features", "lagged", *["prior"] * (centre.prior is not None)):
        mid, first, second = (getattr(panel, name) for panel in (centre, one, other))
        step = steps.reshape(-1, *[1] * (mid.dim() - 1))
        rows[name] = mid + step.abs() * (torch.where(step > 0, first, second) - mid)
    return replace(centre, weeks=centre.weeks.repeat(_STARTS), **rows)
