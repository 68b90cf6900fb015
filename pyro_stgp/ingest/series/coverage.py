"""The dates that a table of several diseases covers, which each of its diseases then spans."""

from dataclasses import dataclass, replace

import numpy as np

from pyro_stgp.cube.calendar import Calendar

Span = tuple[int, int]  # a first and a last day


@dataclass(frozen=True)
class Coverage:
    """What the rows of all diseases tell about one of them."""

    disease: str
    step: Calendar  # between the table's dates
    days: np.ndarray  # its distinct dates in order; of weeks or months, their last days
    vintages: np.ndarray  # its distinct report dates in order, if it has any
    spans: np.ndarray  # [vintage, 2]: the first and last date that had been reported by then
    lists_zeros: bool  # whether a count of 0 gets a row
    wavers: bool  # whether its counts fall too often to be running totals
    has_rows: bool = True  # whether the table has any row of this disease

    def reaching_back(self, day: int) -> "Coverage":
        """With the dates from `day` on, which earlier tables covered."""
        earlier = self.step.through(self.step.end(day, self.days[0]), self.days[0])
        days = np.union1d(earlier, self.days)
        spans = self.spans.copy()
        spans[:, 0] = days[0]
        return replace(self, days=days, spans=spans)

    def days_between(self, first: int, last: int) -> np.ndarray:
        return self.days[(self.days >= first) & (self.days <= last)]

    def span_on(self, date: int | None) -> Span | None:
        """The dates that the table covered on a day of publication; with None, all of them."""
        first, last = int(self.days[0]), int(self.days[-1])
        if date is None:
            return first, last
        if self.vintages.size:
            newest = np.searchsorted(self.vintages, date, side="right") - 1
            if newest < 0:
                return None
            first, last = self.spans[newest].tolist()
        last = self.step.latest(last, min(last, date))  # a period that had not ended is left out
        return (first, last) if first <= last else None
