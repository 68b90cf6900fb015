"""When each value was reported, and whether it adds to the earlier reports or replaces them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pyro_stgp.cube.calendar import DAYS, MONTHS, WEEKS, Calendar
from pyro_stgp.cube.days import show
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import PERIOD, REPORT
from pyro_stgp.ingest.files.numbers import numbers
from pyro_stgp.ingest.files.rows import is_few
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.series.dates import STRAY_GAP, a_week_apart
from pyro_stgp.ingest.series.layout import date_columns, dated_columns, header_dates, report_dates
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.phrases import counted, some

_DELAY = re.compile(
    r"(?i)([a-z_ .]*)(>?)=? ?(\d{1,3})\+?[_ ]?(?:m|months?|w|wk|weeks?|d|days?)?(?:_?plus)?"
)
_UNITS = {
    MONTHS: re.compile(r"(?i)month|\dm"),
    WEEKS: re.compile(r"(?i)week|wk|^w|\dw"),
    DAYS: re.compile(r"(?i)day|\dd"),
}
_SAMPLE = 500_000  # entries
_LOST = 0.15  # the share of a count that no usual revision takes back


def delay_columns(table: Table) -> tuple[int, ...]:
    """The columns with headers such as value_0w, d1 or delay_2, if they are one set."""
    found = {c: parts for c, title in enumerate(table.header) if (parts := _DELAY.fullmatch(title))}
    stems = [re.sub(r"(?i)[_ .]|gt|over", "", parts[1]) for parts in found.values()]
    return tuple(found) if len(stems) > 1 and len(set(stems)) == 1 else ()


def report_columns(table: Table) -> tuple[int, ...]:
    """A triangle's columns, if its reports go across. A column of report dates gets its role."""
    reading, report, period = table.reading, table.first(REPORT), table.first(PERIOD)
    if table.find("as_of") is not None:
        return ()
    dated = dated_columns(table) if report is None else ()
    if dated and period is not None:
        reading.columns = {"date": table.header[period], **reading.columns}
    if across := delay_columns(table) or (dated if date_columns(table) else ()):
        return across
    if reading.added and report not in (None, table.named("date")):
        reading.columns = {"as_of": table.header[report or 0], **reading.columns}
    return ()


def with_reports(seen: Observations, across: tuple[int, ...] = ()) -> Observations:
    """With the day of each entry's report, if a column, the header or a delay gives it."""
    table, reading, dates = seen.table, seen.table.reading, seen.dates
    column, delay = table.find("as_of"), None if reading.added is None else table.find("delay")
    if column is None and delay is None and not across:
        return seen
    if reading.as_of is not None and column is not None and not seen.added:
        raise StgpError(
            f"--as-of {show(reading.as_of)}: {table.name} dates its own rows, in column "
            f"{table.header[column]!r}; leave the flag out"
        )
    weekly = bool(dates.marks) or not (np.diff(dates.distinct) % 7).any()
    step = MONTHS if dates.monthly else WEEKS if weekly else DAYS
    starts = (dates.marks or reading.week_dates) == "start"
    if column is None and (delay is not None or delay_columns(table)):
        days = _after_delays(seen, dates.days + 6 * (starts and step == WEEKS), delay, step)
        if across and reading.as_of is not None:  # it tells the day of each report in its period
            newest = days[: len(table)].max()
            if step != DAYS:
                days += min(reading.as_of - step.latest(newest, reading.as_of), 27)
            elif 0 <= reading.as_of - newest < 7:
                days += reading.as_of - newest
        return replace(seen, as_of=days, whole=bool(across))
    reports = header_dates(table)[1] if column is None else report_dates(table, column, dates)
    days = np.resize(reports.days, len(dates.days))
    # Where a period goes by its first day, so does a report's, unless that is a day of its own.
    delays = days - dates.days
    if step == MONTHS:
        starts &= (MONTHS.start(days) == days).all() and (seen.added or (delays < 0).any())
        return replace(seen, as_of=MONTHS.closing(days) if starts else days)
    if starts and weekly:
        starts = not (delays % 7).any() and (seen.added or not delays.all())
    elif starts:
        starts = a_week_apart(reports.distinct) and (delays < 0).any()
    starts = reports.marks == "start" if reports.marks else starts
    return replace(seen, as_of=days + 6 * starts)


def _after_delays(
    seen: Observations, days: np.ndarray, column: int | None, step: Calendar
) -> np.ndarray:
    """The days of the reports. A header that names no unit means the `step` between the dates."""
    table = seen.table
    title = table.header[seen.wide[0] if column is None else column]
    step = next((unit for unit, name in _UNITS.items() if name.search(title)), step)
    if column is None:
        found = (_DELAY.fullmatch(table.header[c]) for c in seen.wide)
        beyond = [int(p[3]) + bool(p[2] or re.search("gt|over", p[1])) for p in found if p]
        return step.shift(days, np.repeat(beyond, len(table)))
    delays = numbers(table, column, kind="count")
    if (odd := delays % 1 != 0).any():
        raise table.refuse(int(odd.argmax()), (column,), "is no whole delay; correct it")
    return step.shift(days, np.resize(delays.astype(int), len(seen.positions)))


def possible(seen: Observations, begins: np.ndarray) -> np.ndarray:
    """The entries that can have been reported when the table says; a register has a few slips."""
    table, flag = seen.table, seen.table.reading.as_of
    if seen.as_of is None and flag is None:
        return np.ones(len(begins), bool)
    as_of = np.broadcast_to(flag or 0, begins.shape) if seen.as_of is None else seen.as_of
    kept, stated = as_of >= begins, ~np.isnan(seen.values) & ((seen.values != 0) | (not seen.added))
    if seen.added and (usual := kept & (as_of - begins <= STRAY_GAP)).any():
        stray = np.maximum(begins[usual].min() - begins, as_of - as_of[usual].max()) > STRAY_GAP
        kept &= ~(stray & is_few(stray))
    if (wrong := np.flatnonzero(stated & ~kept)).size:
        column, lines = table.find("as_of"), table.lines[wrong % len(table)]
        title = table.header[column] if column is not None else "--as-of" if flag else "the report"
        problem = (
            f"{table.name}, line {lines[0]}: {title} {show(as_of[wrong[0]])} is "
            f"{'before' if as_of[wrong[0]] < begins[wrong[0]] else 'too long after'} the date that "
            f"it reports, {show(seen.dates.days[wrong[0]])}"
        )
        if not (seen.added and is_few(~kept[stated])):
            raise StgpError(f"{problem}; correct one")
        table.reading.warn(f"{problem}. Left out such rows: line {some(lines, 10)}.")
    if seen.added or seen.whole:  # a triangle's corner, blank or 0, is still to be reported
        newest = as_of[kept & (begins == begins[kept].max())].min()
        kept &= as_of <= as_of[kept & stated & (seen.values != 0)].max(initial=newest)
    if seen.as_of is not None and (back := kept & np.isin(as_of, table.reading.retracted)).any():
        if not (kept := kept & ~back).any() and seen.coverage is None:
            raise table.error("holds only vintages that were taken back; give a later one")
        table.note(f"left out what was taken back: {some(map(show, np.unique(as_of[back])))}.")
    if flag is not None and (later := kept & (as_of > flag)).any():
        if not (kept := kept & ~later).any() and seen.coverage is None:
            raise table.error(f"has no report by --as-of {show(flag)}; give a later day")
        left = counted(np.nansum(seen.values[later]), seen.name[:-1])
        table.warn(f"left out {left} reported after --as-of {show(flag)}.")
    if seen.added and (blanks := np.flatnonzero(kept & np.isnan(seen.values))).size:
        at = some(np.unique(table.lines[blanks % len(table)]))
        table.warn(f"{counted(blanks.size, 'blank report')} added nothing to a count: line {at}.")
    return kept


def check_added(seen: Observations) -> None:
    """A count that is stated again stays or grows. What reports add to it dies away."""
    table, asked = seen.table, seen.table.reading.added
    if seen.as_of is None or seen.listed or seen.units or asked is False:
        return
    places = np.flatnonzero(np.bincount(seen.positions + 1)[1:])[:: 1 + len(seen.values) // _SAMPLE]
    taken = np.isin(seen.positions, places) & ~np.isnan(seen.values)
    rows = pd.DataFrame({"cell": seen.cell_numbers(taken), "day": seen.as_of[taken]})
    rows["turn"] = rows["day"].groupby(seen.positions[taken]).rank(method="dense")
    rows["value"] = seen.values[taken]
    rows = rows.groupby(["cell", "turn", "day"], as_index=False).sum()
    before = rows.groupby("cell").shift()
    was, change = before["value"].clip(lower=0), rows["value"] - before["value"]
    # Neither whole snapshots nor changed rows skip a report and then repeat a count.
    lost = (-change).clip(0, was).mask((change == 0) & (rows["turn"] > before["turn"] + 1), was)
    counts, days = was > 0, lost.groupby(rows["day"]).sum()
    if rows["day"][counts].nunique() > 2:  # one bad vintage is no habit
        counts &= rows["day"] != days.idxmax()
    total, falls = counts.sum(), (lost[counts] > 0).sum()
    share = lost[counts].sum() / max(was[counts].sum(), 1)
    # A column called `as_of` says what it is, so only the numbers can cast doubt on it.
    signs = falls > max(2, total / 4), share > _LOST / 3
    leaps = change.between(0, was / 10)[counts].sum() < total / 5
    unsure = all(signs) if table.keys[table.find("as_of") or 0] == "asof" else leaps or any(signs)
    evidence = f"of {counted(total, 'later report')} of a count, {falls:,} are lower"
    if asked and total >= 10 and share < _LOST / 10 and was[counts].mean() > 2:
        table.warn(f"its rows look like whole counts, not --added: {evidence}.")
    elif not asked and share > _LOST and falls > 1:
        cure = "say so with --added, or with --no-added that each replaces the count"
        raise table.error(f"its rows look like what reports added ({evidence}); {cure}", "--added")
    elif not asked and unsure:
        table.warn(
            f"each report was read as the whole count ({evidence}); if it holds what it added, "
            "give --added, and else --no-added."
        )
