"""From a table of cases or deaths to what each of its vintages states."""

import numpy as np
import pandas as pd

from pyro_stgp.cube.days import show, weekday
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.limits import check_size
from pyro_stgp.ingest.series.dates import step_of, week_ends
from pyro_stgp.ingest.series.observations import Observations, as_of_column
from pyro_stgp.ingest.series.publications import possible, publications, published
from pyro_stgp.ingest.series.running_totals import are_totals, titled_as_total
from pyro_stgp.ingest.series.values import Values
from pyro_stgp.ingest.series.versions import Statements
from pyro_stgp.phrases import counted, some

_STRAY_GAP = 180  # days between a few dates and all the rest


def read_counts(
    seen: Observations,
    given: Values,
    size: int,
    *,
    cumulative: bool | None,
    span: tuple[int | None, int | None],
    as_of: int | None = None,
    like: ReportedCounts | None = None,
) -> Statements:
    """What a table states for `size` locations. `as_of` dates one that has no such column.

    `like` is a series that these go with: it settles what the table itself leaves open.
    """
    table, reading = seen.table, seen.table.reading
    name, values, columns, units = given
    column = None if seen.wide else columns[0]
    days, step = _calendar(seen, like)
    dates = published(seen, as_of)
    chosen = possible(seen, dates, days - (step - 1), values)
    kept = _in_span(seen, days, span, chosen)
    first, last = int(days[kept].min()), int(days[kept].max())
    shape = ((last - first) // step + 1, size)
    check_size(table.name, "days", last - first)
    check_size(table.name, "counts (locations times dates)", shape[0] * size)

    chosen &= days >= first
    stated, repeated, clashes = publications(seen, name, dates, chosen, days, values, span[1], step)
    grid = np.full(shape, np.nan)
    for each in stated:
        grid[(each.days - first) // step, each.positions] = each.values
    if like is None and all(np.isnan(each.values).all() for each in stated):
        raise StgpError(f"{table.name}: has no {name} for any of the regions; check the file")
    titled = titled_as_total(table, column, name)
    if name == "deaths" and titled not in (
        None,
        titled_as_total(table, table.find("cases"), "cases"),
    ):
        cumulative = None  # the flag is about the cases, and these are named as another kind
    expected = like.cumulative if like else None
    if units and cumulative is None and not titled and not expected:
        cumulative, reason = False, "as asked"
    else:
        cumulative, reason = are_totals(
            table, grid, asked=cumulative, titled=titled, expected=expected
        )
    what = "running totals" if cumulative else "rates" if units else "new counts"
    source = f"{len(columns):,} columns" if column is None else f"column {table.header[column]!r}"
    reading.note(
        f"{table.name}: {'daily' if step == 1 else 'weekly'} {name} from {source}, {show(first)} "
        f"to {show(last)}, read as {what} ({reason})."
    )
    if as_of_column(table) is not None:
        reading.note(
            f"{table.name}: {counted(len(stated), 'vintage')} of {name}, published from "
            f"{show(stated[0].as_of or 0)} to {show(stated[-1].as_of or 0)}."
        )
    ours = kept & (seen.positions >= 0)
    if cumulative and (negative := np.flatnonzero(ours & (values < 0))).size:
        problem = "a running total is below 0; correct it, or mark it as unknown with --missing"
        reading.warn(str(table.refuse(negative[0], columns, problem)) + ".")
    if repeated:
        _account_for_repeats(seen, name, values, clashes, repeated, cumulative)
    if name == "cases":
        _account_for_unmatched_ids(seen, np.flatnonzero(kept & ~ours), values, dates, cumulative)
    absent = reading.absent or (like.absent if like else "missing" if units else None)
    averaged = bool(units) and not cumulative
    if averaged and step == 1:
        reading.note(f"{table.name}: a week's rate is the mean of its seven days.")
    kind = ReportedCounts(first, step, np.empty((0, size)), cumulative, absent, averaged=averaged)
    return Statements(table.name, name, kind, bool(seen.wide), stated)


def _calendar(seen: Observations, like: ReportedCounts | None) -> tuple[np.ndarray, int]:
    """Each entry's day, or its week's last day, and the step between reports."""
    table, distinct = seen.table, np.sort(pd.unique(seen.dates.days))
    step = step_of(distinct)
    if len(distinct) == 1:
        step = 7 if seen.dates.marks or like is None else like.step
    gaps = np.diff(distinct)
    usual = int(np.bincount(distinct % 7).argmax())
    if gaps.size and (np.median(gaps) > 21 and gaps.min() > 7):
        raise StgpError(
            f"{table.name}: its dates ({some(map(show, distinct), 3)}) are {gaps.min()} or more "
            "days apart; give daily or weekly counts, with dates as YYYY-MM-DD"
        )
    if step == 1 and gaps.size and (seen.dates.marks or np.median(gaps) >= 7):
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
    days = week_ends(table, seen.dates) if step == 7 else seen.dates.days
    if like and (step != like.step or (days[0] - like.first) % step):
        kinds = [
            "daily" if every == 1 else f"for weeks that end on {weekday(day)}"
            for every, day in ((step, days[0]), (like.step, like.first))
        ]
        raise StgpError(
            f"{table.name}: its counts are {kinds[0]}, and those they join are {kinds[1]}; give "
            "counts of the same kind, or check --week-dates"
        )
    return days, step


def _in_span(
    seen: Observations, days: np.ndarray, span: tuple[int | None, int | None], chosen: np.ndarray
) -> np.ndarray:
    """The entries up to the end, having made sure that no mistyped year stretches the cube."""
    (start, end), table = span, seen.table
    kept = chosen.copy() if end is None else chosen & (days <= end)
    if not kept.any():
        raise StgpError(f"{table.name}: begins on {show(days.min())}; give a later --end")
    distinct = np.sort(pd.unique(days[kept]))
    for gap in np.flatnonzero(np.diff(distinct) > _STRAY_GAP):
        before, after = distinct[gap : gap + 2]
        stray = before if gap + 1 < len(distinct) / 2 else after
        if start is not None and after <= start:
            kept &= days >= after
        elif min(gap + 1, len(distinct) - gap - 1) <= 3 and table.reading.absent != "zero":
            raise table.refuse(
                int(np.argmax(days == stray)) % len(table),
                seen.dates.columns,
                f"{show(stray)} is {after - before:,} days from the other dates; correct it, leave "
                "it out with --start or --end, or add --absent zero if there were no cases between",
            )
    return kept


def _account_for_repeats(
    seen: Observations,
    name: str,
    values: np.ndarray,
    clashes: np.ndarray,
    repeated: int,
    cumulative: bool,
) -> None:
    table, how = seen.table, seen.table.reading.duplicates
    # Many differing totals are those of age groups or the like, and not corrections.
    layered = len(clashes) > max(20, len(values) / 10)
    dated = as_of_column(table) is not None
    if clashes.size and not how and (layered or dated or not cumulative):
        cure = "remove one, or choose with --duplicates sum, max or last"
        cure = f"they are in one vintage, so {cure}" if dated else cure
        raise seen.clash(clashes[0, 0], clashes[0, 1], values, cure)
    start = f"{table.name}: {counted(repeated, 'row')} of {name} repeat a location and date"
    if how:
        table.reading.note(f"{start}; took the {how}.")
    elif clashes.size:
        example = seen.clash(clashes[0, 0], clashes[0, 1], values, "the larger total counts")
        table.reading.warn(f"{start}, {len(clashes):,} with another total. {example}.")
    else:
        table.reading.warn(f"{start} and its count; each counts once, unless --duplicates sum.")


def _account_for_unmatched_ids(
    seen: Observations,
    entries: np.ndarray,
    values: np.ndarray,
    as_of: np.ndarray | None,
    cumulative: bool,
) -> None:
    if not entries.size:
        return
    if as_of is not None:  # or each case would count once for each vintage
        cell = [seen.unmatched_ids(entries), seen.dates.days[entries]]
        newest = pd.Series(as_of[entries]).groupby(cell).transform("max").to_numpy()
        entries = entries[as_of[entries] == newest]
    entries = entries[np.argsort(seen.dates.days[entries], kind="stable")]
    by_place = pd.Series(values[entries]).groupby(seen.unmatched_ids(entries))
    totals = (by_place.last() if cumulative else by_place.sum()).fillna(0)
    largest = totals.sort_values(ascending=False, kind="stable").items()
    seen.table.reading.warn(
        f"{seen.table.name}: left out {counted(len(totals), 'place')} with no id or one that the "
        f"regions lack, and {counted(totals.sum(), 'case')}"
        f"{' at their last reports' if cumulative else ''}: "
        f"{some(f'{place[:45]} ({total:,.0f})' for place, total in largest)}."
    )
