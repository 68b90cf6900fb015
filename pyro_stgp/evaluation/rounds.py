"""Rounds: the week that each forecast of a backtest starts from, and what was published by then."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.changes import logs_of
from pyro_stgp.cube.contract import until
from pyro_stgp.cube.days import show, to_days, weekday
from pyro_stgp.cube.vintages import as_of, vintage_dates
from pyro_stgp.errors import StgpError
from pyro_stgp.features.ladder import Ladder
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.ingest.files.formats import read_table
from pyro_stgp.ingest.files.headers import plain
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.dates import day_of
from pyro_stgp.phrases import counted, some
from pyro_stgp.storage import PathLike, source_of

log = logging.getLogger(__name__)
RoundsTable: TypeAlias = PathLike | pd.DataFrame
_SETTLED = 0.05  # of a week's total, still to come


class Round(NamedTuple):
    origin: int  # a position in the cube's weeks
    as_of: int | None  # a day; None for a cube without vintages
    horizons: tuple[int, ...]  # rising; those below 1 are nowcasts

    def known(self, cube: xr.Dataset) -> xr.Dataset:
        """All that a forecast of this round may see."""
        week = cube["time"].values[self.origin]
        if self.as_of is None:
            return until(cube, week)
        then = as_of(cube, show(self.as_of))
        # Only the last whole week has an unfinished one after it.
        return then if then["time"].values[-1] == week else until(then, week)


def rounds_for(cube: xr.Dataset, targets: range, horizons: Sequence[int]) -> tuple[Round, ...]:
    """The rounds that reach these weeks, each on the earliest vintage that holds its origin."""
    dates, (first, last) = to_days(vintage_dates(cube)), _weeks_published(cube)
    rounds = []
    for origin in range(cube.sizes["time"]):
        if reached := tuple(h for h in horizons if origin + h in targets):
            holding = [*dates[(first <= origin) & (origin <= last)], *dates[-1:]]
            rounds.append(Round(origin, int(holding[0]) if holding else None, reached))
    return tuple(rounds)


def warn_of_hindsight(cube: xr.Dataset, rounds: Sequence[Round]) -> None:
    """Where an origin first appears beside later weeks, its counts had more time to come in."""
    if not len(dates := to_days(vintage_dates(cube))):
        return
    last = dict(zip(dates.tolist(), _weeks_published(cube)[1], strict=True))
    if late := sorted({r.origin for r in rounds if r.as_of and last[r.as_of] > r.origin}):
        log.warning(
            "No vintage ends with %s (%s), so each sees the first that holds it, with the "
            "revisions made by then. The scores may be better than real-time use would give.",
            counted(len(late), "origin"),
            some(map(show, to_days(cube["time"].values)[late]), 3),
        )


def warn_of_unsettled_truth(cube: xr.Dataset, weeks: np.ndarray) -> None:
    """Where the newest vintage, which is the truth, has yet to complete some of the `weeks`."""
    if (triangle := Triangle.of(cube)) is None:
        return
    rows = Ladder(triangle).newest().expected[..., 0], np.nan_to_num(triangle.counts[-1])
    to_come, so_far = (triangle.by_week(x).sum(1)[bool(triangle.unfinished) :] for x in rows)
    newest_first = zip(cube["time"].values[::-1], to_come, so_far, strict=False)
    unsettled = [week for week, more, count in newest_first if abs(more) > _SETTLED * count]
    if len(scored := np.intersect1d(weeks, np.array(unsettled, weeks.dtype))):
        log.warning(
            "The truth is the newest vintage, in which %s from %s on may still change by over "
            "%.0f%%. Scores there favour the counts as reported; score by week to leave them out.",
            counted(len(scored), "scored week"),
            show(to_days(scored)[0]),
            100 * _SETTLED,
        )


def read_rounds(
    source: RoundsTable, cube: xr.Dataset, horizons: Sequence[int], needed: int, cut: bool = False
) -> tuple[Round, ...]:
    """A table's rounds in order, each with `needed` weeks to learn from.

    Those after the cube's end are left out if the user has `cut` it, and else refused.
    """
    table = read_table(source, "rounds", Reading())
    for note in table.reading.account:
        log.info(note)
    origins, days = _days(table, "origin"), _days(table, "as_of")
    weeks = to_days(cube["time"].values)
    rows = np.argsort(origins, kind="stable").tolist()
    if cut and (later := int((origins > weeks[-1]).sum())):
        if later == len(rows):
            raise StgpError(
                f"{table.name}: has no origin up to {show(weeks[-1])}; give a later --until"
            )
        log.info("Left out %s after %s.", counted(later, "round"), show(weeks[-1]))
        rows = rows[:-later]

    def refuse(row: int, problem: str) -> StgpError:
        return StgpError(f"{table.name}, line {table.lines[row]}: {problem}")

    published = _weeks_published(cube)
    for row in rows:
        if problem := _problem(cube, published, origins[row], days[row], needed):
            raise refuse(row, problem)
    for before, row in pairwise(rows):
        if origins[row] == origins[before]:
            raise refuse(
                row,
                f"origin {show(origins[row])} is also on line {table.lines[before]}; keep one, "
                "and put the other in a backtest of its own",
            )
        if days[row] < days[before]:  # the model carries what it learned into the next round
            raise refuse(
                row,
                f"as_of {show(days[row])} is before that of an earlier origin, on line "
                f"{table.lines[before]}; give later origins the same or a later as_of",
            )
    return tuple(
        Round(int(origins[row] - weeks[0]) // 7, int(days[row]), tuple(horizons)) for row in rows
    )


def _days(table: Table, name: str) -> np.ndarray:
    column = table.first((plain(name),))
    if column is None:
        raise StgpError(
            f"{table.name}: has no column `{name}` among {some(table.header, 15)}; give `origin`, "
            "the last week that a round sees, and `as_of`, the day on which it is made"
        )
    days = []
    for row, text in enumerate(table.cells(column).values()):
        try:
            days.append(day_of(text, name))
        except StgpError:
            problem = f"{text[:60]!r} is not a date; write it as YYYY-MM-DD"
            raise table.refuse(row, (column,), problem) from None
    return np.array(days)


def _weeks_published(cube: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the first and the last whole week in each vintage."""
    changes, start = logs_of(cube).get("cases"), to_days(cube["time"].values)[0]
    if changes is None:
        return np.empty(0, int), np.empty(0, int)
    first = np.array([replace(changes.kind, first=day).first_week for day in changes.spans[:, 0]])
    return (-((start - first) // 7)).clip(min=0), (changes.spans[:, 1] - start) // 7


def _problem(
    cube: xr.Dataset, published: tuple[np.ndarray, np.ndarray], origin: int, day: int, needed: int
) -> str | None:
    """Why a round cannot be made, with the cure."""
    name, weeks = source_of(cube, "the cube"), to_days(cube["time"].values)
    dates, (first, last) = to_days(vintage_dates(cube)), published
    if origin not in weeks:
        return (
            f"no week of {name} ends on origin {show(origin)}; give a {weekday(weeks[0])} from "
            f"{show(weeks[0])} to {show(weeks[-1])}"
        )
    if day < dates[0]:
        return f"{name} has no vintage by as_of {show(day)}; give {show(dates[0])} or later"
    week, vintage = (origin - weeks[0]) // 7, (dates <= day).sum() - 1
    if last[vintage] < week:
        return (
            f"the week of origin {show(origin)} was not yet published by as_of {show(day)}; give "
            f"an earlier origin, or an as_of from {show(dates[np.argmax(last >= week)])} on"
        )
    if (known := max(week + 1 - first[vintage], 0)) < needed:
        return (
            f"origin {show(origin)} has {counted(known, 'week')} to learn from, and needs "
            f"{needed}; start with a later round, or give a shorter --horizon or --nowcast"
        )
    return None
