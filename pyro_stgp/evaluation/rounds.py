"""Rounds: the week that each forecast of a backtest starts from, and what was published by then."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import WEEKS, calendar_of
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
    return tuple(
        Round(origin, day, reached)
        for origin, day in enumerate(_first_holding(cube, range(cube.sizes["time"])))
        if (reached := tuple(h for h in horizons if origin + h in targets))
    )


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
            "%.0f%%. Scores there favour the counts as reported; score by %s to leave them out.",
            counted(len(scored), f"scored {calendar_of(cube).period}"),
            show(to_days(scored)[0]),
            100 * _SETTLED,
            calendar_of(cube).period,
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
    weeks, calendar = to_days(cube["time"].values), calendar_of(cube)
    origins, dated = _days(table, "origin", cube), table.first((plain("as_of"),)) is not None
    if dated and not len(vintage_dates(cube)):
        raise StgpError(
            f"{source_of(cube, 'cube')}: has no vintages, which the column `as_of` of {table.name} "
            "needs to tell what was published when; prepare it from a table with a column "
            "`as_of`, or leave that column out of the rounds to use the final counts"
        )
    positions = calendar.between(weeks[0], origins)
    days = _days(table, "as_of", cube).tolist() if dated else _first_holding(cube, positions)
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
        if dated and days[row] < days[before]:  # the model carries on what it has learned
            raise refuse(
                row,
                f"as_of {show(days[row])} is before that of an earlier origin, on line "
                f"{table.lines[before]}; give later origins the same or a later as_of",
            )
    rounds = tuple(Round(int(positions[row]), days[row], tuple(horizons)) for row in rows)
    if not dated:
        warn_of_hindsight(cube, rounds)
    return rounds


def _first_holding(cube: xr.Dataset, origins: Iterable[int]) -> list[Any]:
    """The day of the earliest vintage that holds each origin; None without vintages."""
    dates, (first, last) = to_days(vintage_dates(cube)), _weeks_published(cube)
    holding = ([*dates[(first <= t) & (t <= last)], *dates[-1:]] for t in origins)
    return [int(days[0]) if days else None for days in holding]


def _days(table: Table, name: str, cube: xr.Dataset) -> np.ndarray:
    column = table.first((plain(name),))
    if column is None:
        raise StgpError(
            f"{table.name}: has no column `{name}` among {some(table.header, 15)}; give `origin`, "
            f"the last {calendar_of(cube).period} that a round sees"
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
    between = calendar_of(cube).between
    return (between(start, first - 1) + 1).clip(min=0), between(start, changes.spans[:, 1])


def _problem(
    cube: xr.Dataset,
    published: tuple[np.ndarray, np.ndarray],
    origin: int,
    day: int | None,
    needed: int,
) -> str | None:
    """Why a round cannot be made, with the cure."""
    name, weeks = source_of(cube, "the cube"), to_days(cube["time"].values)
    dates, (first, last) = to_days(vintage_dates(cube)), published
    calendar = calendar_of(cube)
    if origin not in weeks:
        kind = weekday(weeks[0]) if calendar == WEEKS else "month's last day"
        return (
            f"no {calendar.period} of {name} ends on origin {show(origin)}; give a {kind} from "
            f"{show(weeks[0])} to {show(weeks[-1])}"
        )
    week, start = calendar.between(weeks[0], origin), 0
    if day is not None:
        if day < dates[0]:
            return f"{name} has no vintage by as_of {show(day)}; give {show(dates[0])} or later"
        vintage = (dates <= day).sum() - 1
        if last[vintage] < week:
            return (
                f"the {calendar.period} of origin {show(origin)} was not yet published by as_of "
                f"{show(day)}; give an earlier origin, or an as_of from "
                f"{show(dates[np.argmax(last >= week)])} on"
            )
        start = first[vintage]
    if (known := max(week + 1 - start, 0)) < needed:
        return (
            f"origin {show(origin)} has {counted(known, calendar.period)} to learn from, and needs "
            f"{needed}; start with a later round, or give a shorter --horizon or --nowcast"
        )
    return None
