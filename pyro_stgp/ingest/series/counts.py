"""From a table of cases or deaths to what each of its vintages states."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyro_stgp.cube.days import show
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.cube.totals import HABIT, HARDLY_NONE
from pyro_stgp.ingest.files.formats import Source, read_table
from pyro_stgp.ingest.files.headers import plain
from pyro_stgp.ingest.limits import check_size
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.series import merging
from pyro_stgp.ingest.series.coverage import Coverage
from pyro_stgp.ingest.series.dates import too_long
from pyro_stgp.ingest.series.extent import in_span, so_far, while_located
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.overlay import Statements
from pyro_stgp.ingest.series.periods import steps
from pyro_stgp.ingest.series.publications import on_grid, publications
from pyro_stgp.ingest.series.reports import possible
from pyro_stgp.ingest.series.steps import read_series
from pyro_stgp.ingest.series.values import are_totals, count_column, with_columns, with_values
from pyro_stgp.phrases import clipped, counted, some
from pyro_stgp.progress import doing


@doing("reading counts")
def read_counts(
    seen: Observations, ids: np.ndarray, like: ReportedCounts | None = None
) -> Statements:
    """What a table states for the locations `ids`.

    `like` is a series that these go with: it settles what the table itself leaves open.
    """
    table, reading = seen.table, seen.table.reading
    days, step = steps(seen, like)
    chosen = np.zeros(len(days), bool)
    if seen.coverage is None or seen.coverage.has_rows:
        chosen = so_far(seen, possible(seen, step.start(days)))
        chosen = while_located(seen, days, chosen, step)
    first, last = in_span(seen, days, chosen)
    kept = chosen & (days >= first) & (days <= last)
    rows, (strands, merges, size) = step.between(first, last) + 1, merging.strands(seen, len(ids))
    check_size(table.name, "days", last - first)
    check_size(table.name, "counts (locations times dates)", rows * size)

    stranded = replace(seen, positions=strands)
    stated, repeated, clashes = publications(stranded, chosen & (days >= first), days, step, first)
    # One disease of several may have all its rows in other places, or after --end.
    lacks_rows = not (kept & (seen.positions >= 0)).any()
    may_be_empty = like is not None or (seen.coverage is not None and lacks_rows)
    if not may_be_empty and all(np.isnan(each.values).all() for each in stated):
        raise table.error(f"has no {seen.name} for any of the regions; check the file")
    kind = ReportedCounts(first, step, np.empty((rows, size)), False, summed_to=reading.calendar)
    if seen.coverage is None or seen.coverage.has_rows:
        cumulative, reason = are_totals(seen, on_grid(stated, kind), like)
    else:
        _check_no_row_means_none(seen, seen.coverage, like)
        cumulative, reason = False, f"it has no row of {seen.coverage.disease}"
    absent = "zero" if seen.added else like.absent if like else "missing" if seen.units else None
    kind = replace(kind, values=np.empty((0, len(ids))), cumulative=cumulative)
    kind = replace(kind, absent=reading.absent or absent, averaged=bool(seen.units) > cumulative)
    _check_periods(seen, kind, days, like)
    for owners, how in reversed(merges):
        stated = list(merging.merged(stated, owners, how, kind, rows))

    statements = Statements(seen, kind, stated, ids)
    _account_for_table(statements, last, reason)
    if cumulative and (negative := np.flatnonzero(kept & (strands >= 0) & (seen.values < 0))).size:
        problem = "a running total is below 0; correct it, or mark it as unknown with --missing."
        reading.warn(str(table.refuse(negative[0], seen.columns, problem)))
    if repeated:
        _account_for_repeats(seen, clashes, repeated, cumulative)
    if seen.name == "cases" and (unmatched := np.flatnonzero(kept & seen.unmatched())).size:
        _account_for_unmatched_ids(seen, unmatched, cumulative)
    return statements


def read_deaths(
    source: Source | None, cases: Observations, locations: Locations, like: ReportedCounts
) -> Statements | None:
    """Deaths from their own file, or else from beside the cases."""
    table = cases.table
    if source is not None:
        seen = read_series(read_table(source, "deaths", table.reading), locations, "deaths")
        return read_counts(seen, locations.ids, like)
    column = None if cases.wide or cases.listed else count_column(table, "deaths")
    if column is None or table.keys[column] in map(plain, table.reading.where):
        return None
    seen = with_values(with_columns(replace(cases, name="deaths")))
    return replace(read_counts(seen, locations.ids, like), beside=True)


def _check_no_row_means_none(
    seen: Observations, coverage: Coverage, like: ReportedCounts | None
) -> None:
    """A disease that a table lacks had no cases, if the table has no rows for counts of 0."""
    reading = seen.table.reading
    absent = reading.absent or (like.absent if like else None)
    new_counts = not (reading.rates or (like.cumulative if like else reading.cumulative))
    leaves_out_zeros = absent == "zero" or (absent is None and not coverage.lists_zeros)
    if not (seen.added or (new_counts and leaves_out_zeros)):
        cure = ", or add --absent zero if it had no cases" * new_counts
        raise seen.table.error(f"has no row of {coverage.disease}; give a table that has{cure}")
    recent = like.per_period()[-HABIT:] if like and seen.added else np.zeros((1, 1))
    if (fewest := np.nansum(recent, axis=1).min()) >= HARDLY_NONE:
        seen.table.warn(
            f"has no row of {coverage.disease}, so it has no cases on these dates, after "
            f"{fewest:,.0f} or more a {reading.calendar.period}. Check that it was not renamed or "
            "left out of the export."
        )


def _check_periods(
    seen: Observations, kind: ReportedCounts, days: np.ndarray, like: ReportedCounts | None
) -> None:
    """Refuse new counts whose periods would leave others empty, or take a part for the whole."""
    if kind.daily or kind.cumulative or seen.added:
        return
    distinct = np.sort(pd.unique(days))
    gaps = np.unique(np.diff(kind.row(distinct)))
    if len(distinct) > 4 and len(gaps) == 1 and gaps[0] > 1 and not (kind.absent or seen.coverage):
        cure = f"if each is one {kind.step.period}'s, add --absent missing"
        dated = f"dated {some(map(show, distinct), 3)}; {cure}"
        raise too_long(seen.table, round(gaps[0] * kind.step.days), dated)
    if like is not None and seen.dates.pieces is not None:
        alone = np.setdiff1d(days[seen.dates.pieces > 0], days[seen.dates.pieces == 0])
        if alone.size and alone[0] <= like.last:
            raise seen.table.error(
                f"has a week 53 that is to be added to the week to {show(alone[0])}, which it "
                "would replace; give that week's rows as well"
            )


def _account_for_table(stated: Statements, last: int, reason: str) -> None:
    seen, kind, dates = stated.seen, stated.kind, stated.dates
    table, titles = seen.table, [repr(seen.table.header[column]) for column in seen.columns]
    source = f" from {len(titles):,} columns" if seen.wide else f" from column {some(titles)}"
    what = "running totals" if kind.cumulative else "rates" if seen.units else "new counts"
    every, span = kind.step.adjective, f"{show(kind.first)} to {show(last)}"
    table.note(f"{every} {seen.name}{source * bool(titles)}, {span}, read as {what} ({reason}).")
    if kind.averaged and kind.daily:
        table.note(f"a {kind.calendar.period}'s rate is the mean of those days that have one.")
    if kind.cumulative and seen.parts is not None:
        table.note(
            "an old code's last total stays in the new code's, unless that takes it over; if it "
            "does not, give --append the whole table."
        )
    if kind.averaged and seen.parts is not None:
        table.warn(
            "rates cannot be added, so a new code is unknown on dates when several of its old ones "
            "have a rate."
        )
    if seen.as_of is not None:
        table.note(
            f"{counted(len(dates), 'vintage')} of {seen.name}, published from {show(dates[0])} to "
            f"{show(dates[-1])}."
        )


def _account_for_repeats(
    seen: Observations, clashes: np.ndarray, repeated: int, cumulative: bool
) -> None:
    table, how, name, values = seen.table, seen.table.reading.duplicates, seen.name, seen.values
    # Many differing totals are those of age groups or the like, and not corrections.
    layered = len(clashes) > max(20, len(values) / 10)
    dated = seen.as_of is not None
    if clashes.size and not how and (layered or dated or not cumulative):
        if seen.undecided:
            raise seen.undecided
        ways = "max or last" if seen.units else "sum, max or last"
        cure = f"no column tells them apart; remove one, or choose --duplicates {ways}"
        cure = f"they are in one vintage and {cure}" if dated else cure
        raise seen.clash(clashes[0, 0], clashes[0, 1], values, cure)
    start = f"{counted(repeated, 'row')} of {name} repeat a location and date"
    if how:
        table.note(f"{start}; took the {how}.")
    elif clashes.size:
        example = seen.clash(clashes[0, 0], clashes[0, 1], values, "the larger total counts")
        table.warn(f"{start}, {len(clashes):,} with another total. {example}.")
    else:
        table.warn(f"{start} and its count; each counts once, unless --duplicates sum.")


def _account_for_unmatched_ids(seen: Observations, entries: np.ndarray, cumulative: bool) -> None:
    if (as_of := seen.as_of) is not None and not seen.added:  # or a case counts in each vintage
        cell = [seen.unmatched_ids(entries), seen.dates.days[entries]]
        newest = pd.Series(as_of[entries]).groupby(cell).transform("max").to_numpy()
        entries = entries[as_of[entries] == newest]
    entries = entries[np.argsort(seen.dates.days[entries], kind="stable")]
    by_place = pd.Series(seen.values[entries]).groupby(seen.unmatched_ids(entries))
    totals = (by_place.last() if cumulative else by_place.sum()).fillna(0)
    largest = totals.sort_values(ascending=False, kind="stable").items()
    named = (f"{clipped(place)} ({total:,.0f})" for place, total in largest)
    seen.table.warn(
        f"left out {counted(len(totals), 'place')} with no id or one that the regions lack, and "
        f"{counted(totals.sum(), 'case')}{' at their last reports' if cumulative else ''}: "
        f"{some(named, longest=80)}. If they are places of their own, add them to --regions; if "
        "old codes, use --recode."
    )
