"""A table with a row for each case, as counts. With a report date, as counts in vintages."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyro_stgp.cube.days import show
from pyro_stgp.cube.reported import ReportedCounts, differ
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.numbers import blank_texts, numbers
from pyro_stgp.ingest.files.rows import combined
from pyro_stgp.ingest.files.table import Cells, Table
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.series.dates import parse_dates
from pyro_stgp.ingest.series.dating import date_columns
from pyro_stgp.ingest.series.observations import Observations, as_of_column, observe
from pyro_stgp.ingest.series.periods import settled
from pyro_stgp.ingest.series.publications import Publication, possible
from pyro_stgp.ingest.series.strata import warn_of_mixed_kinds
from pyro_stgp.ingest.series.values import Values
from pyro_stgp.ingest.series.versions import Statements
from pyro_stgp.phrases import counted


def tally(table: Table, locations: Locations, name: str) -> tuple[Observations, Values]:
    """An entry for each place, date and report date, with the cases reported up to then."""
    if not (columns := date_columns(table)):
        raise table.lacks("date")
    weight = table.named(name)
    if weight is None and (unused := table.find(name)) is not None:
        table.reading.warn(
            f"{table.name}: each row counts once, whatever its {table.header[unused]!r} says; "
            f"--column {name}={table.header[unused]} counts by that."
        )
    undated = np.any([_blank(table, table.cells(column)) for column in columns], axis=0)
    if undated.all():
        raise StgpError(
            f"{table.name}: column {table.header[columns[0]]!r} is blank; name another with "
            "--column date=NAME"
        )
    if undated.any():
        lost = _weights(table.where(undated), weight).sum()
        table.reading.warn(
            f"{table.name}: left out {counted(lost, name[:-1])} with no date in "
            f"{table.header[columns[0]]!r}, the first on line {table.lines[undated][0]}."
        )
    seen = observe(table.where(~undated), locations)
    seen = settled(seen) if seen.dates.starts is not None else seen
    seen = replace(seen, as_of=_report_dates(seen.table), listed=True, parts=None)
    seen = replace(seen, dates=seen.dates._replace(pieces=None))
    warn_of_mixed_kinds(seen)
    weights = _weights(seen.table, weight)
    possible(seen, seen.as_of, seen.dates.days - 6 * (seen.dates.marks == "end"), weights)

    place = np.where(seen.positions >= 0, seen.positions, -1 - seen.ids.codes)
    cells = combined(place, seen.dates.days)
    entries = cells if seen.as_of is None else combined(cells, seen.as_of)
    first = ~pd.Index(entries).duplicated()
    counts = pd.Series(np.bincount(entries, weights)[entries[first]])
    if seen.as_of is not None:
        order = np.argsort(seen.as_of[first], kind="stable")
        counts = counts.iloc[order].groupby(cells[first][order]).cumsum().sort_index()
    table.reading.note(
        f"{table.name}: a line list of {counted(weights.sum(), name[:-1])}, dated by "
        f"{table.header[columns[0]]!r}. A date without a row has none."
    )
    return seen.rows(first), Values(name, counts.to_numpy(), ())


def _blank(table: Table, cells: Cells) -> np.ndarray:
    return blank_texts(table, cells)[cells.codes]


def _weights(table: Table, column: int | None) -> np.ndarray:
    if column is None:
        return np.ones(len(table))
    weights = numbers(table, column, kind="count")
    if (odd := weights != weights.round()).any():
        raise table.refuse(int(odd.argmax()), (column,), "is no whole number of cases; correct it")
    return weights


def _report_dates(table: Table) -> np.ndarray | None:
    if (column := as_of_column(table)) is None:
        return None
    blank = _blank(table, table.cells(column))
    if blank.all():
        raise StgpError(f"{table.name}: column {table.header[column]!r} is blank; leave it out")
    dated = table.where(~blank)
    days = parse_dates(dated, dated.cells(column), (column,)).days
    if blank.any():
        table.reading.warn(
            f"{table.name}: {counted(blank.sum(), 'row')} with no {table.header[column]!r} count "
            f"from the last report on, {show(days.max())}."
        )
    filled = np.full(len(table), days.max())
    filled[~blank] = days
    return filled


def continued(new: Statements, old: ReportedCounts, vintages: np.ndarray) -> Statements:
    """What a line list changes in a cube's counts, whose vintages are of the days given.

    With report dates it adds the cases that came after the cube's newest vintage, unless it goes
    back to the first, and so is the whole register. Without, it holds all cases of its own dates.
    """
    held = int(vintages[-1]) if len(vintages) else old.last
    adds = new.self_dated and not (len(vintages) and new.dates[0] <= vintages[0])
    days = np.arange(old.first, max(old.last, *(span[1] for span in new.spans)) + 1, old.step)
    now = old.between(old.first, days[-1]).values
    listed, base = np.zeros(now.shape), np.nan_to_num(now) * adds
    start, end = max(old.first, min(span[0] for span in new.spans)), old.last * new.self_dated
    found: list[Publication] = []
    for each in new.publications:
        taken, end = each.days >= old.first, max([end, start, *(each.span or ())])
        rows = (each.days[taken] - old.first) // old.step
        listed[rows, each.positions[taken]] = each.values[taken]
        if new.self_dated and (each.as_of or 0) <= held:
            base = np.nan_to_num(now) - listed if adds else base
            if adds or each is not new.publications[-1]:
                continue
        within = ((days >= start) & (days <= end))[:, None]
        stated = np.where(within & ((listed != 0) | ~np.isnan(now)), base + listed, now)
        shared = within & ~np.isnan(now)
        if not found and stated[shared].sum() < now[shared].sum() / 2:
            raise StgpError(
                f"{new.source}: has under half of the cube's {new.name} from {show(start)} on, and "
                "would replace them; give all cases of those dates, or to add late reports, name "
                "their report date with --column as_of=NAME"
            )
        rows, positions = np.nonzero(differ(now, stated))
        cells = days[rows], positions, stated[rows, positions]
        found.append(Publication(each.as_of, (start, end), each.goes_on, *cells))
        now = stated
    if not found:
        raise StgpError(
            f"{new.source}: has no report after the cube's newest vintage, {show(held)}; give "
            "later ones, or the whole line list"
        )
    return replace(new, publications=found)
