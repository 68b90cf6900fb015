"""From a table of cases or deaths to what each of its vintages states."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyro_stgp.cube.days import show
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.limits import check_size
from pyro_stgp.ingest.series import merging
from pyro_stgp.ingest.series.dates import not_weekly
from pyro_stgp.ingest.series.observations import Observations, as_of_column
from pyro_stgp.ingest.series.periods import calendar, in_span
from pyro_stgp.ingest.series.publications import Publication, possible, publications, published
from pyro_stgp.ingest.series.running_totals import are_totals, titled_as_total
from pyro_stgp.ingest.series.values import Values
from pyro_stgp.ingest.series.versions import Statements
from pyro_stgp.phrases import clipped, counted, some

Span = tuple[int | None, int | None]


def read_counts(
    seen: Observations,
    given: Values,
    ids: np.ndarray,
    *,
    cumulative: bool | None,
    span: Span,
    as_of: int | None = None,
    like: ReportedCounts | None = None,
) -> Statements:
    """What a table states for the locations `ids`. `as_of` dates one that has no such column.

    `like` is a series that these go with: it settles what the table itself leaves open.
    """
    table, reading, (name, values, columns, units) = seen.table, seen.table.reading, given
    days, step = calendar(seen, like)
    dates = published(seen, as_of)
    chosen = possible(seen, dates, days - (step - 1), values)
    kept = in_span(seen, days, span, chosen)
    first, last = int(days[kept].min()), int(days[kept].max())
    rows, (strands, merges, size) = (last - first) // step + 1, _strands(seen, len(ids))
    check_size(table.name, "days", last - first)
    check_size(table.name, "counts (locations times dates)", rows * size)

    chosen &= days >= first
    stated, repeated, clashes = publications(
        replace(seen, positions=strands), name, dates, chosen, days, values, span[1], step
    )
    grid = np.full((rows, size), np.nan)
    for each in stated:
        grid[(each.days - first) // step, each.positions] = each.values
    if like is None and all(np.isnan(each.values).all() for each in stated):
        raise StgpError(f"{table.name}: has no {name} for any of the regions; check the file")
    cumulative, reason = _are_totals(seen, given, grid, cumulative, like)
    absent = reading.absent or (like.absent if like else "missing" if units else None)
    absent = reading.absent or "zero" if seen.listed else absent
    averaged = bool(units) and not cumulative
    kind = ReportedCounts(
        first, step, np.empty((0, len(ids))), cumulative, absent, averaged=averaged
    )
    _check_periods(seen, kind, grid, days, like)
    for owners, how in reversed(merges):
        stated = list(merging.merged(stated, owners, how, kind, rows))
    if seen.listed:
        stated = _stretched(stated, span, step)

    _account_for_table(seen, given, kind, last, reason, stated)
    if cumulative and (negative := np.flatnonzero(kept & (strands >= 0) & (values < 0))).size:
        problem = "a running total is below 0; correct it, or mark it as unknown with --missing"
        reading.warn(str(table.refuse(negative[0], columns, problem)) + ".")
    if repeated and not seen.adds:
        _account_for_repeats(seen, name, values, clashes, repeated, cumulative)
    if name == "cases":
        unmatched = np.flatnonzero(kept & seen.unmatched())
        _account_for_unmatched_ids(seen, unmatched, values, dates, cumulative)
    return Statements(
        table.name,
        name,
        kind,
        bool(seen.wide),
        stated,
        ids,
        seen.unsure,
        seen.listed,
        seen.as_of is not None,
    )


def _strands(
    seen: Observations, size: int
) -> tuple[np.ndarray, list[tuple[np.ndarray, merging.Merge]], int]:
    """Each entry's strand, the merges that lead back to the locations, and how many there are."""
    positions = seen.positions
    merges: list[tuple[np.ndarray, merging.Merge]] = []
    for labels, how in (
        (seen.parts, merging.codes),
        (seen.layers, merging.strata),
        (seen.dates.pieces, merging.pieces),
    ):
        if labels is not None:
            positions, owners = merging.split(positions, size, labels)
            merges.append((owners, how))
            size = len(owners)
    return positions, merges, size


def _are_totals(
    seen: Observations,
    given: Values,
    grid: np.ndarray,
    asked: bool | None,
    like: ReportedCounts | None,
) -> tuple[bool, str]:
    table, expected = seen.table, like.cumulative if like else None
    if seen.listed:
        if asked:
            raise StgpError("--cumulative: a line list has no running totals; leave the flag out")
        return False, "a line list"
    titled = titled_as_total(table, None if seen.wide else given.columns[0], given.name)
    if given.units and asked is None and not titled and not expected:
        return False, "as asked"
    if given.name == "deaths" and titled not in (
        None,
        titled_as_total(table, table.find("cases"), "cases"),
    ):
        asked = None  # the flag is about the cases, and these are named as another kind
    return are_totals(table, grid, asked=asked, titled=titled, expected=expected)


def _check_periods(
    seen: Observations,
    kind: ReportedCounts,
    grid: np.ndarray,
    days: np.ndarray,
    like: ReportedCounts | None,
) -> None:
    """Refuse new counts whose periods would leave weeks empty, or take a part for the whole."""
    if kind.step == 1 or kind.cumulative or seen.listed:
        return
    distinct = np.sort(pd.unique(days))
    gaps = np.unique(np.diff(distinct))
    if len(distinct) > 4 and len(gaps) == 1 and gaps[0] > 7 and not kind.absent:
        dated = f"dated {some(map(show, distinct), 3)}; if each is one week's, add --absent missing"
        raise not_weekly(seen.table, int(gaps[0]), dated)
    if like is not None and seen.dates.pieces is not None:
        alone = np.setdiff1d(days[seen.dates.pieces > 0], days[seen.dates.pieces == 0])
        if alone.size and alone[0] <= like.last:
            raise StgpError(
                f"{seen.table.name}: has a week 53 that is to be added to the week to "
                f"{show(alone[0])}, which it would replace; give that week's rows as well"
            )


def _stretched(stated: list[Publication], span: Span, step: int) -> list[Publication]:
    """A line list has no row for a day without cases, so --start and --end may lie beyond it."""
    (start, end), stretched = span, []
    for each in stated:
        if each.span:
            first, last = each.span
            if start is not None:
                first -= max(0, first - (start - 7 + step)) // step * step
            if end is not None:
                last += max(0, min(end, each.as_of or end) - last) // step * step
            each = replace(each, span=(first, last))
        stretched.append(each)
    return stretched


def _account_for_table(
    seen: Observations,
    given: Values,
    kind: ReportedCounts,
    last: int,
    reason: str,
    stated: list[Publication],
) -> None:
    table, columns, note = seen.table, given.columns, seen.table.reading.note
    source = f" from {len(columns):,} columns" if seen.wide else ""
    source = source or "".join(f" from column {table.header[column]!r}" for column in columns)
    what = "running totals" if kind.cumulative else "rates" if given.units else "new counts"
    note(
        f"{table.name}: {'daily' if kind.step == 1 else 'weekly'} {given.name}{source}, "
        f"{show(kind.first)} to {show(last)}, read as {what} ({reason})."
    )
    if kind.averaged and kind.step == 1:
        note(f"{table.name}: a week's rate is the mean of its seven days.")
    if kind.cumulative and seen.parts is not None:
        note(
            f"{table.name}: an old code's last total stays in the new code's, unless that takes it "
            "over; if it does not, give --append the whole table."
        )
    if kind.averaged and seen.parts is not None:
        table.reading.warn(
            f"{table.name}: rates cannot be added, so a new code is unknown on dates when several "
            "of its old ones have a rate."
        )
    if as_of_column(table) is not None:
        note(
            f"{table.name}: {counted(len(stated), 'vintage')} of {given.name}, published from "
            f"{show(stated[0].as_of or 0)} to {show(stated[-1].as_of or 0)}."
        )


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
        if seen.undecided:
            raise seen.undecided
        cure = "no column tells them apart; remove one, or choose --duplicates sum, max or last"
        cure = f"they are in one vintage and {cure}" if dated else cure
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
    named = (f"{clipped(place)} ({total:,.0f})" for place, total in largest)
    seen.table.reading.warn(
        f"{seen.table.name}: left out {counted(len(totals), 'place')} with no id or one that the "
        f"regions lack, and {counted(totals.sum(), 'case')}"
        f"{' at their last reports' if cumulative else ''}: {some(named, longest=80)}. "
        "If they are places of their own, add them to --regions; if old codes, use --recode."
    )
