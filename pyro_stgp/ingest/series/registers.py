"""Line lists and reporting triangles: tables to which each report adds cases."""

from dataclasses import replace

import numpy as np

from pyro_stgp.cube.days import show
from pyro_stgp.cube.reported import ReportedCounts, differ
from pyro_stgp.cube.totals import SURELY_SOME
from pyro_stgp.ingest.files.numbers import numbers
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.overlay import Statements
from pyro_stgp.ingest.series.publications import Publication
from pyro_stgp.phrases import counted, some


def warn_of_undated_rows(seen: Observations, table: Table) -> None:
    """`table` has the series' own rows as they were before they were dated."""
    if seen.undated is None:
        return
    title = seen.undated.title

    def described(lines: np.ndarray) -> tuple[str, str] | None:
        if not len(rows := table.where(np.isin(table.lines, lines))):
            return None
        if seen.listed:
            return counted(_weights(rows, seen.name).sum(), seen.name[:-1]), some(rows.lines)
        return counted(len(rows), "row"), some(rows.lines)

    for other, lines in seen.undated.redated.items():
        if found := described(lines):
            table.warn(
                f"dated {found[0]} with no date in {title!r} by {other!r} instead: line "
                f"{found[1]}. Such cases may belong to an earlier or later date."
            )
    if found := described(seen.undated.left_out):
        table.warn(f"left out {found[0]} with no date in {title!r}: line {found[1]}.")


def tallied(seen: Observations) -> Observations:
    """A line list's entries, each with the cases that its row stands for."""
    table, name, weights = seen.table, seen.name, _weights(seen.table, seen.name)
    if table.named(name) is None and (unused := table.find(name)) is not None:
        table.warn(
            f"each row counts once, whatever its {table.header[unused]!r} says; --column "
            f"{name}={table.header[unused]} counts by that."
        )
    table.note(
        f"a line list of {counted(weights.sum(), name[:-1])}, dated by "
        f"{table.header[seen.dates.columns[0]]!r}. A date without a row has none."
    )
    dates = seen.dates._replace(pieces=None)
    return replace(seen, dates=dates, values=weights, parts=None, summed=True)


def _weights(table: Table, name: str) -> np.ndarray:
    if (column := table.named(name)) is None:
        return np.ones(len(table))
    weights = numbers(table, column, kind="count")
    if (odd := weights != weights.round()).any():
        raise table.refuse(int(odd.argmax()), (column,), "is no whole number of cases; correct it")
    return weights


def continued(new: Statements, old: ReportedCounts, vintages: np.ndarray) -> Statements:
    """What a register changes in a cube's counts, whose vintages are of the days given.

    With report dates it adds the cases that came after the cube's newest vintage, unless it goes
    back to the first, and so is the whole register. Without, it holds all cases of its own dates.
    """
    held = int(vintages[-1]) if len(vintages) else old.last
    reported = new.seen.as_of is not None or not new.seen.listed
    adds = reported and not (new.seen.whole or (len(vintages) and new.dates[0] <= vintages[0]))
    days = old.step.through(old.first, max(old.last, *(span[1] for span in new.spans)))
    now = old.between(old.first, days[-1]).values
    listed, base = np.zeros(now.shape), np.nan_to_num(now) * adds
    start, end = max(old.first, min(span[0] for span in new.spans)), old.last * reported
    if adds:  # the dates between were quiet
        start = min(start, int(old.step.shift(old.last, 1)))
    found: list[Publication] = []
    for each in new.publications:
        taken, end = each.days >= old.first, max([end, start, *(each.span or ())])
        rows = old.row(each.days[taken])
        listed[rows, each.positions[taken]] = (
            np.nan_to_num(each.values[taken]) if adds else each.values[taken]
        )
        if reported and (each.as_of or 0) <= held:
            base = np.nan_to_num(now) - listed if adds else base
            if adds or each is not new.publications[-1]:
                continue
        within = ((days >= start) & (days <= end))[:, None]
        stated = np.where(within & ((listed != 0) | ~np.isnan(now)), base + listed, now)
        shared = within & ~np.isnan(now)
        if not found:
            _check_little_is_lost(new.seen, now[shared].sum(), stated[shared].sum(), start)
        rows, positions = np.nonzero(differ(now, stated))
        cells = days[rows], positions, stated[rows, positions]
        found.append(Publication(each.as_of, (start, end), each.goes_on, *cells))
        now = stated
    if not found:
        raise new.seen.table.error(
            f"has no report after the cube's newest vintage, {show(held)}; give later ones, or all "
            "of them, or if there were none, the day up to which with --as-of"
        )
    if adds:
        new.seen.table.note("its reports are added to the cube's counts.")
    return replace(new, publications=found)


def _check_little_is_lost(seen: Observations, held: float, stated: float, start: int) -> None:
    """`held` are the cube's cases from the day `start` on, and `stated` would replace them."""
    if stated >= held / 2:
        return
    # Among several diseases, a rare one may lose its few cases to another diagnosis.
    if seen.coverage and held < SURELY_SOME:
        seen.table.warn(
            f"has {stated:,.0f} of the cube's {counted(held, seen.name[:-1])} of "
            f"{seen.coverage.disease} from {show(start)} on, so the rest no longer count. If it "
            "holds only late reports, name their report date with --column as_of=NAME."
        )
        return
    raise seen.table.error(
        f"has under half of the cube's {seen.name} from {show(start)} on, and would replace them; "
        "give all cases of those dates, or to add late reports, name their report date with "
        "--column as_of=NAME"
    )
