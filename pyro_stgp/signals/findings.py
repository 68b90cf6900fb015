"""What was found in one cube, and what was judged to find it."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from pyro_stgp.phrases import counted


class Coverage(NamedTuple):
    """What a "nothing unusual" holds for."""

    until: str | None  # the last date on which any place was judged; None if there is none
    gaps: str  # a clause on the places that were not always judged; empty if all were

    @classmethod
    def of(cls, places: pd.DataFrame) -> "Coverage":
        """From a table by place."""
        dates = places["date"][places["score"].notna()]
        if dates.empty:
            return cls(None, "no place could be judged")
        judged = places[places["date"] <= dates.max()]["score"].notna().groupby(places["location"])
        with_gaps = ~judged.all()
        if not with_gaps.any():
            return cls(dates.max(), "")
        unjudged = f"{with_gaps.sum():,} of {counted(len(with_gaps), 'place')}"
        in_part = " throughout" if judged.any()[with_gaps].any() else ""
        return cls(dates.max(), f"{unjudged} could not be judged{in_part}")


@dataclass(frozen=True)
class Findings:
    places: pd.DataFrame  # as `detect` gives them, like the next
    clusters: pd.DataFrame
    news: pd.DataFrame  # the clusters on the last day; "new" if the reader has not been told
    period: str  # "week", "month" or "day"
    last_whole: str  # the last day of the last whole period
    last_day: str  # later than that, if the days after it were judged too
    warnings: list[str]

    @property
    def in_last_whole(self) -> pd.DataFrame:
        """A row for each place, in the cube's order."""
        return self.places[self.places["date"] == self.last_whole].reset_index(drop=True)

    @property
    def latest(self) -> pd.DataFrame:
        """The same, but with a place's row of the days since, where that is a signal."""
        since = self.places[(self.places["date"] > self.last_whole) & (self.places["signal"] == 1)]
        both = pd.concat([self.in_last_whole, since])
        return both.drop_duplicates("location", keep="last")

    @property
    def coverage(self) -> Coverage:
        return Coverage.of(self.places[self.places["date"] >= self.last_whole])
