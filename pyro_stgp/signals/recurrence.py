"""The promise about false signals, and the scores that keep it.

Without an outbreak a score is about standard normal. So among n tests in each period, chance gives
a score above s at most once in 1 / (n · P(Z > s)) periods (Bonferroni's bound). The false signals
are shared out between the kinds of test.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pyro_stgp.signals.observations import Observations

# The part of the false signals that each kind of test may give.
PLACES, WHOLE_MAP, GROUPS = 0.8, 0.1, 0.1
LONGEST = 100_000  # periods; no model of counts can be trusted about rarer things


@dataclass(frozen=True)
class Tests:
    """So many tests of one kind in each period, with their `part` of the false signals."""

    count: int
    part: float

    def thresholds(self, data: Observations, recurrence: float) -> np.ndarray:
        """For each period [T], the score that chance passes once in so many periods."""
        chance = np.full(len(data.days), self.part / (self.count * recurrence))
        if data.unfinished:  # it is judged anew each day, so it gets one day's part
            chance[-1] /= data.calendar.days
        return -special.ndtri(chance)

    def recurrence(self, score: float) -> float:
        """The periods in which chance gives one such score."""
        each_period = self.count * special.ndtr(-score) / self.part
        return float(1 / max(each_period, 1 / LONGEST))
