"""Hotspot labels from a rule, where counts may be unknown."""

import numpy as np

from pyro_stgp.cube.hotspots import Rule, ThresholdRule
from pyro_stgp.cube.reported import ReportedCounts

_BLOCK = 2_000_000  # counts at a time: the rule makes a dozen arrays of this size
_HISTORY = 6  # days that the rule's shortest comparison spans


def rule_labels(rule: Rule, cases: ReportedCounts) -> np.ndarray:
    """A label for each whole period. A rise from counts that are unknown is itself unknown."""
    new = cases.new if cases.daily else cases.new.clip(min=0)
    whole = new[: len(new) - (cases.last - cases.last_end)]
    blocks = np.array_split(whole, min(1 + new.size // _BLOCK, new.shape[1]), axis=1)
    fired = np.hstack([rule.weeks(block) for block in blocks])
    if isinstance(rule, ThresholdRule):  # it asks for earlier years, and for no rise
        unknown = np.hstack([np.isinf(rule.floor(block)) for block in blocks]) | np.isnan(whole)
        return np.where(unknown, np.nan, fired)
    rows = _HISTORY if cases.daily else 1
    unknown = np.vstack([np.ones((rows, new.shape[1]), bool), np.isnan(new)])
    blind = np.zeros(fired.shape, bool)
    for back in range(rows):
        blind |= cases.by_period(unknown[back : back + len(new)], False)[:, 0]
    return np.where(np.isnan(cases.per_period()) | (fired & blind), np.nan, fired)
