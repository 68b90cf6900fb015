"""Bring each row's period onto one calendar of days, weeks or months, or leave it out by name."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyro_stgp.cube.calendar import DAYS, MONTHS, WEEKS, Calendar
from pyro_stgp.cube.days import show, weekday
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.series.dates import a_week_apart, too_long, week_ends
from pyro_stgp.ingest.series.months import are_months
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.phrases import counted, some

_SHORTEST_WEEK, _LONGEST_WEEK = 4, 10  # days; a publisher that moves its weeks has one such
_APART = 21  # days, beyond which dates are neither daily nor weekly


def settled(seen: Observations) -> Observations:
    """With days alone, with months, or with weeks that all end on one weekday."""
    if (seen := in_months(seen)).dates.monthly:
        return seen
    if seen.dates.starts is not None:
        seen = _by_length(seen)
    if seen.dates.starts is not None:
        return _on_one_weekday(seen, seen.dates.starts)
    if seen.listed:
        return seen
    distinct = seen.dates.distinct
    moves = np.diff(distinct) % 7 != 0
    runs = np.bincount(np.r_[0, moves.cumsum()])
    # A weekday that is kept up is a shift. One date alone on it is more likely mistyped.
    if moves.any() and runs.min() > 1 and np.mean(np.diff(distinct) == 7) >= 0.6:
        return _on_one_weekday(seen, seen.dates.days - 6)
    return seen


def in_months(seen: Observations) -> Observations:
    """Dated by the last days of months, if its periods are months; or else as it is."""
    dates, reading = seen.dates, seen.table.reading
    asked = reading.calendar == MONTHS
    if dates.starts is not None:
        months = are_months(dates.starts, dates.days)
        weeks = np.isin(dates.days - dates.starts + 1, range(_SHORTEST_WEEK, _LONGEST_WEEK + 1))
        if not months.any():
            return seen
        if weeks.any() and not asked:
            _check_mostly_weeks(seen, months, weeks)
            return seen
        seen = _without(seen, ~months, "no month")
        return replace(seen, dates=seen.dates._replace(starts=None, pieces=None, monthly=True))
    distinct = dates.distinct
    if any("week" in seen.table.keys[column] for column in dates.columns):
        return seen
    ends = MONTHS.closing(distinct)
    marks = "end" if (distinct == ends).all() else None
    marks = "start" if (distinct == MONTHS.start(ends)).all() else marks
    gaps = MONTHS.between(ends[:-1], ends[1:])
    # Cases fall on any day, so a few may be on the first of a month by chance.
    chance = seen.listed and (reading.daily or len(seen.table) < 2 * len(distinct))
    if gaps.size:
        any_day = asked and not (seen.listed or reading.daily) and np.diff(distinct).min() > _APART
        found = gaps.min() == 1 and (marks or any_day)
    else:
        found = asked and marks and not reading.daily
    if not found or chance:
        return seen
    if marks != "end":
        seen.table.note("each date stands for its month, which is named by its last day.")
    days = MONTHS.closing(dates.days).astype(np.int32)
    return replace(seen, dates=dates._replace(days=days, marks=marks or "end", monthly=True))


def _check_mostly_weeks(seen: Observations, months: np.ndarray, weeks: np.ndarray) -> None:
    """A few months among weeks are left out by name. Most of a table is not, unless asked."""
    spans = [len(pd.unique(seen.dates.days[rows])) for rows in (months, weeks)]
    if seen.table.reading.period or spans[0] * MONTHS.days < spans[1] * WEEKS.days:
        return
    cure = "read one kind with --period month or --period week"
    raise _mixed(seen, [months.argmax(), weeks.argmax()], cure)


def _by_length(seen: Observations) -> Observations:
    table, ends, starts = seen.table, seen.dates.days, seen.dates.starts
    assert starts is not None
    lengths = ends - starts + 1
    if (wrong := lengths < 1).any():
        at = int(wrong.argmax())
        problem = f"{show(ends[at])} is before its start, {show(starts[at])}; correct one"
        raise table.refuse(at % len(table), seen.dates.columns, problem)
    short, long = lengths < _SHORTEST_WEEK, lengths > _LONGEST_WEEK
    weekly, usual = ~short & ~long, int(np.bincount(lengths).argmax())
    if long.all():
        at = int(np.argmax(lengths == usual))
        raise too_long(table, usual, f"{show(starts[at])} to {show(ends[at])}")
    if lengths[short].sum() > lengths[weekly].sum():
        seen = _without(seen, ~short, "longer than the table's days")
        return replace(seen, dates=seen.dates._replace(marks=None, starts=None))
    # A few days between weeks belong to one of them. Days within a week would count twice.
    covered = pd.unique(starts[weekly])[:, None] + np.arange(_SHORTEST_WEEK)
    covered = np.union1d(covered, pd.unique(ends[weekly])[:, None] - np.arange(_SHORTEST_WEEK))
    within = short & (np.isin(starts, covered) | np.isin(ends, covered))
    return _without(seen, long | within, "not a week long")


def _without(seen: Observations, odd: np.ndarray, why: str, unsure: bool = True) -> Observations:
    if not odd.any():
        return seen
    table, dates, entries = seen.table, seen.dates, np.flatnonzero(odd)
    assert dates.starts is not None
    named = [
        f"{seen.ids.texts[seen.ids.codes[at]]} from {show(dates.starts[at])} to "
        f"{show(dates.days[at])} (line {table.lines[at % len(table)]})"
        for at in entries[:3]
    ]
    table.warn(
        f"left out {counted(len(entries), 'count')} whose period is {why}: "
        f"{', '.join(named)}{' and more' * (len(entries) > 3)}. What those places lack is unknown."
    )
    return seen.without(odd).doubting(seen.positions[odd & unsure])


def _on_one_weekday(seen: Observations, starts: np.ndarray) -> Observations:
    """Each period goes to the week that holds its middle. Weeks end like the newest."""
    table, dates = seen.table, seen.dates
    codes, spans = pd.factorize(starts.astype(np.int64) << 16 | dates.days - starts, sort=True)
    first, lengths = spans >> 16, (spans & 0xFFFF) + 1
    last = first + lengths - 1
    usual = int(np.bincount(lengths[lengths >= _SHORTEST_WEEK]).argmax())
    usual = 7 if (lengths == 7).any() else usual
    ending, middle = int(last[lengths == usual].max()), (first + last) // 2
    weeks = middle + (ending - middle) % 7
    if (weeks == last).all() and (lengths == usual).all():
        return seen
    pieces = pd.Series(weeks).groupby(weeks).cumcount().to_numpy()
    if pieces.any():
        _check_apart(seen, starts, weeks[codes])
    days = pd.Series(lengths).groupby(weeks).transform("sum").to_numpy()
    part = (days < _SHORTEST_WEEK) | ((weeks == weeks.max()) & (days < usual))
    if part.any():
        seen = _without(seen, part[codes], "only part of a week", unsure=False)
        return _on_one_weekday(seen, starts[~part[codes]])
    odd = (lengths != usual) if (lengths != usual).any() else weeks != last
    moved = [f"{show(a)} to {show(b)}" for a, b in zip(first[odd], last[odd], strict=True)]
    listed = some(moved if dates.starts is not None else map(show, last[odd]), 3)
    table.warn(
        f"its weeks shift or differ in length ({listed}). Each count was kept, in the week that "
        f"holds most of its days, with dates on {weekday(ending)}s as at the end."
    )
    dates = dates._replace(pieces=pieces[codes]) if pieces.any() else dates
    return replace(seen, dates=dates._replace(days=weeks[codes].astype(np.int32), starts=None))


def _check_apart(seen: Observations, starts: np.ndarray, weeks: np.ndarray) -> None:
    """Periods that are added up to a week must not overlap, as rolling sums do."""
    rows = pd.DataFrame({"id": seen.ids.codes, "week": weeks, "start": starts})
    rows = rows.assign(end=seen.dates.days).drop_duplicates().sort_values(["id", "week", "start"])
    overlaps = rows["start"] <= rows.groupby(["id", "week"])["end"].shift()
    if overlaps.any():
        at = int(overlaps.idxmax())
        raise seen.table.refuse(
            at % len(seen.table),
            seen.dates.columns,
            f"the period to {show(seen.dates.days[at])} overlaps the one before, as in a rolling "
            "sum; keep one row a week for each place",
        )


def steps(seen: Observations, like: ReportedCounts | None) -> tuple[np.ndarray, Calendar]:
    """Each entry's day, or its period's last day, and the step between reports."""
    table, asked = seen.table, seen.table.reading.period
    if seen.coverage:
        step = seen.coverage.step
    else:
        step = MONTHS if seen.dates.monthly else _day_or_week(seen, like)
    if like is None and step != DAYS and asked not in (None, step.period):
        raise table.error(
            f"its counts are {step.adjective}, and {step.period}s cannot be cut into {asked}s; "
            "leave out --period, or get daily counts from their publisher"
        )
    days = week_ends(table, seen.dates) if step == WEEKS else seen.dates.days
    if like and (step != like.step or step.end(days[0], like.first) != days[0]):
        kinds = [
            f"for weeks that end on {weekday(day)}" if every == WEEKS else every.adjective
            for every, day in ((step, days[0]), (like.step, like.first))
        ]
        flags = ", check --week-dates and --week-system" * (MONTHS not in (step, like.step))
        raise table.error(
            f"its counts are {kinds[0]}, and those they join are {kinds[1]}; give counts of the "
            f"same kind{flags}, or prepare afresh"
        )
    return days, step


def _day_or_week(seen: Observations, like: ReportedCounts | None) -> Calendar:
    table, distinct = seen.table, seen.dates.distinct
    joins_days = like.daily if like else table.reading.daily
    step = WEEKS if a_week_apart(distinct) else DAYS
    if len(distinct) == 1:
        step = DAYS if joins_days and not seen.dates.marks else WEEKS
    # Cases and samples fall on any day, and a few may share a weekday by chance.
    loose = (seen.listed or table.reading.rates) and not seen.dates.marks
    counts = seen.cell_numbers().max() + 1 if seen.added else len(table)
    if loose and (joins_days or (seen.listed and counts < 10)):
        step = DAYS
    gaps, usual = np.diff(distinct), int(np.bincount(distinct % 7).argmax())
    rare = seen.added and counts < 2 * len(distinct)  # cases that come weeks apart
    if not loose:
        _check_one_kind(seen)
    if gaps.size and np.median(gaps) > _APART and gaps.min() > 7 and not rare:
        dated = f"dated {some(map(show, distinct), 3)}"
        if MONTHS.holds(MONTHS.closing(distinct)):
            problem = f"has one date a month ({dated}); add --period month if each is its month's"
            raise table.error(problem, "--period", "month")
        raise too_long(table, int(np.median(gaps)), dated)
    if step == DAYS and gaps.size and (seen.dates.marks or (np.median(gaps) >= 7 and not loose)):
        if np.median(gaps) == 1:  # daily rows that also name their week
            raise table.lacks("date")
        odd = int(np.argmax(seen.dates.days % 7 != usual))
        day = seen.dates.days[odd]
        if seen.dates.marks or np.mean(distinct % 7 == usual) > 0.6:
            raise table.refuse(
                odd % len(table),
                seen.dates.columns,
                f"{show(day)} is a {weekday(day)}, among weekly dates that are {weekday(usual)}s; "
                "correct it",
            )
    return step


def _check_one_kind(seen: Observations) -> None:
    """Plain dates that go by month for a while, and otherwise by week, are not days."""
    distinct = seen.dates.distinct
    weekly = np.diff(distinct) == 7
    monthly = are_months(distinct[:-1], distinct[1:] - 1) | are_months(
        distinct[:-1] + 1, distinct[1:]
    )
    if (monthly[1:] & monthly[:-1]).any() and weekly.sum() > (~monthly).sum() / 2:
        rows = [np.argmax(seen.dates.days == distinct[kind.argmax()]) for kind in (monthly, weekly)]
        raise _mixed(seen, rows, "give each kind a file of its own")


def _mixed(seen: Observations, entries: list[np.intp], cure: str) -> StgpError:
    month, week = seen.table.lines[np.array(entries) % len(seen.table)]
    return seen.table.error(
        f"has both months (as on line {month}) and weeks (line {week}), which cannot be joined; "
        + cure
    )
