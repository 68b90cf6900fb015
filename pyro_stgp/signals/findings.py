"""What was found in one cube, and what was judged to find it."""

from dataclasses import dataclass

import pandas as pd

from pyro_stgp.phrases import counted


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
    def judged_until(self) -> str | None:
        """The last date on which any place was judged, from the last whole period on."""
        judged = self.places[self.places["score"].notna()]
        dates = judged["date"][judged["date"] >= self.last_whole]
        return dates.max() if len(dates) else None

    @property
    def gaps(self) -> str:
        """Which places a "nothing unusual" does not hold for; empty if it holds for all."""
        then = self.places[self.places["date"] == (self.judged_until or self.last_whole)]
        unjudged = int(then["score"].isna().sum())
        return f"{unjudged:,} of {counted(len(then), 'place')} could not be judged" * bool(unjudged)
