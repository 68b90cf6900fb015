"""Score `stgp detect`, with its defaults, on real outbreaks that were labelled in hindsight.

The folder of labels has two tables.
  episodes.csv  episode, date, id, excess: each place and period of an outbreak, and its extra cases
  national.csv  date, label: every scored date, with "exceptional" or "ordinary" where it is either
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp.cube.contract import adjacency

LATE_WEEKS = 5  # after an episode began
BEFORE_WEEKS, AFTER_WEEKS = 2, 4  # around an episode, in which a flag is not counted as outside
PEER_OUTSIDE = 0.002  # the share of flags outside that sets a peer's threshold


def outside_episodes(cube: xr.Dataset, episodes: pd.DataFrame, dates: pd.Series) -> pd.DataFrame:
    """By date and place: whether no episode is near, in time or across a border."""
    ids = cube["location"].values.astype(str)
    within = pd.crosstab(episodes["date"], episodes["id"])
    within = within.reindex(index=dates, columns=ids, fill_value=0).to_numpy()
    beside = within + within @ adjacency(cube)
    days = pd.to_datetime(dates).to_numpy()
    weeks_since = (days[:, None] - days) / np.timedelta64(7, "D")
    close = (weeks_since >= -BEFORE_WEEKS) & (weeks_since <= AFTER_WEEKS)
    return pd.DataFrame(close @ beside == 0, index=dates, columns=ids)


def by_date_and_place(table: pd.DataFrame, column: str, like: pd.DataFrame) -> pd.DataFrame:
    return table.pivot(index="date", columns="location", values=column).reindex_like(like)


def local_scores(
    flags: pd.DataFrame, episodes: pd.DataFrame, outside: pd.DataFrame
) -> dict[str, float]:
    rows = flags.index.get_indexer(pd.Index(episodes["date"]))
    columns = flags.columns.get_indexer(pd.Index(episodes["id"]))
    flagged = pd.Series(flags.to_numpy()[rows, columns])
    days = pd.to_datetime(episodes["date"])
    late = days - days.groupby(episodes["episode"]).transform("min") >= pd.Timedelta(
        weeks=LATE_WEEKS
    )
    excess = episodes["excess"]
    return {
        "found": flagged.groupby(episodes["episode"]).any().mean(),
        "held": excess[flagged].sum() / excess.sum(),
        "late": excess[flagged & late].sum() / excess[late].sum() if late.any() else np.nan,
        "outside": flags.to_numpy()[outside.to_numpy()].mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cube")
    parser.add_argument("labels", type=Path)
    parser.add_argument("--days", action="store_true", help="the labels are by day")
    parser.add_argument("--peer", help="another method's table of date, location and score")
    args = parser.parse_args()

    cube = stgp.open_cube(args.cube)
    episodes = pd.read_csv(args.labels / "episodes.csv", dtype={"id": str})
    national = pd.read_csv(args.labels / "national.csv")
    outside = outside_episodes(cube, episodes, national["date"])

    count = len(national)
    table = stgp.detect(cube, days=count) if args.days else stgp.detect(cube, count)
    in_rise = table["cluster"].str.endswith("_all")
    table["local"] = (table["signal"] == 1) & ~in_rise
    named = national["date"].isin(table["date"][in_rise])
    scores = {"detect": local_scores(by_date_and_place(table, "local", outside), episodes, outside)}
    for label in ("exceptional", "ordinary"):
        scores["detect"][label] = named[national["label"] == label].mean()

    if args.peer:
        peer = by_date_and_place(pd.read_csv(args.peer, dtype={"location": str}), "score", outside)
        without_episodes = peer.fillna(-np.inf).to_numpy()[outside.to_numpy()]
        allowed = int(PEER_OUTSIDE * len(without_episodes))
        threshold = np.sort(without_episodes)[-1 - allowed]
        scores["peer"] = local_scores(peer > threshold, episodes, outside)
    print(pd.DataFrame(scores).T.round(4).to_string())


if __name__ == "__main__":
    main()
