"""Lay each publication over the counts so far, and settle what its absent rows mean.

A cell is settled by the vintage that brings its date, from what was known then. So a table of
vintages, its first rows alone, and the same rows appended file by file all agree.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pyro_stgp.cube.days import show
from pyro_stgp.cube.reported import NEVER, ReportedCounts
from pyro_stgp.ingest.series import silences
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.publications import Publication
from pyro_stgp.phrases import counted, some

Versions = Iterable[tuple[int | None, ReportedCounts]]


@dataclass(frozen=True)
class Statements:
    """All that one table says about cases or deaths."""

    seen: Observations
    kind: ReportedCounts  # without rows: the step, the width and how the values are read
    publications: list[Publication]
    ids: np.ndarray  # of the locations
    beside: bool = False  # whether these are deaths in the rows of the cases

    @property
    def name(self) -> str:
        return self.seen.name

    @property
    def dates(self) -> list[int]:
        return [each.as_of for each in self.publications if each.as_of is not None]

    @property
    def spans(self) -> list[tuple[int, int]]:
        return [each.span for each in self.publications if each.span]


def versions(
    statements: Statements, old: ReportedCounts | None = None, cases: ReportedCounts | None = None
) -> Versions:
    """The counts after each publication. A cube's `old` counts keep their first date.

    Deaths beside the `cases` are too few to show a silence, and share that of the cases.
    """
    now, tally, silent = old, Counter[str](), np.zeros(len(statements.ids), int)
    for publication in statements.publications:
        if publication.span is not None:
            now = _laid_over(now, publication, statements, old is None, tally, silent, cases)
        if now is not None:
            yield publication.as_of, now
    table, name = statements.seen.table, statements.name
    if tally["zero"] and not statements.seen.added:
        (table.note if table.reading.absent else table.warn)(
            f"{counted(tally['zero'], 'absent count')} of {name} were taken as 0; "
            "--absent missing leaves them unknown."
        )
    if silent.any():
        table.warn(
            f"{counted(silent.sum(), 'absent count')} of {name} are unknown until stated, "
            f"in locations that were silent before they began or after they stopped: "
            f"{some(statements.ids[silent > 0])}. If they had no {name}, add --absent zero."
        )
    if tally["unlisted"] and statements.seen.coverage and not statements.beside:
        table.warn(
            f"has no row of {statements.seen.coverage.disease} for "
            f"{counted(tally['unlisted'], statements.kind.step.period)} with rows of others, so "
            f"its {name} are unknown there. If it had none, add --absent zero."
        )
    if tally["early"]:
        table.note(f"left out {counted(tally['early'], 'count')} from before the cube.")
    if now is None:
        return
    if tally["late"] and not now.averaged:
        table.warn(
            f"most locations that usually report have no {name} from "
            f"{show(now.days[-tally['late']])} on, so theirs are unknown there."
        )
    added = now.values[0 if old is None else len(old.values) :]
    if not now.cumulative and not now.averaged and (left := np.isnan(added).sum()):
        table.note(
            f"{counted(left, 'count')} of {name} are unknown, and so are their "
            f"{now.calendar.period}s"
            + ("." if len(statements.seen.unsure) else "; --absent zero takes them as 0.")
        )


def _laid_over(
    old: ReportedCounts | None,
    new: Publication,
    statements: Statements,
    reaches_back: bool,
    tally: Counter[str],
    silent: np.ndarray,
    cases: ReportedCounts | None,
) -> ReportedCounts:
    assert new.span is not None
    step, absent, dated = statements.kind.step, statements.kind.absent, new.as_of is not None
    old = old or replace(statements.kind, first=new.span[0])
    first = min(old.first, new.span[0]) if reaches_back else old.first
    days = step.through(first, max(old.last, new.span[1]))
    values = old.between(first, days[-1]).values.copy()
    settled = (days >= old.first) & (days <= old.last) & (days < old.awaited)
    listed = settled[:, None] | ~np.isnan(values)

    taken = new.days >= first
    tally["early"] += int((~taken).sum())
    cells = step.between(first, new.days[taken]), new.positions[taken]
    stated = new.values[taken]
    if absent == "zero" and not old.cumulative and not statements.seen.added:
        stated = np.nan_to_num(stated)
    # Only a dated vintage takes a count back with a blank.
    passed = np.isnan(new.values[taken]) & listed[cells] & (not dated)
    values[cells] = np.where(passed, values[cells], stated)
    listed[cells] = True

    late = 0
    if (old.daily or dated) and absent != "zero" and not new.goes_on:
        # An earlier 0 may have been an absent row, so it shows no habit of reporting.
        reported = ~np.isnan(values) & ((values != 0) | old.cumulative)
        reported[cells] |= ~np.isnan(stated)
        late = silences.late_dates(reported, settled, old.cycle)
    tally["late"] = late
    awaited = int(days[-late]) if late else NEVER
    if not old.cumulative:
        if late and (np.isnan(values) & listed)[-late:].any():
            awaited = NEVER  # it has blank cells, which a later vintage must not take for 0
        zero = ~listed if absent == "zero" else np.zeros(values.shape, bool)
        if absent is None:
            gaps, quiet = silences.gaps(listed, old.cycle), np.zeros(len(days), bool)
            if coverage := statements.seen.coverage:
                in_table = np.isin(days, coverage.days)
                quiet = silences.quiet_dates(
                    values, listed, in_table, old.cycle, coverage.lists_zeros
                )
                quiet[len(quiet) - late :] = False
                tally["unlisted"] += int((gaps & in_table & ~quiet).sum())
            zero = ~listed & ~gaps[:, None]
            zero[len(zero) - late :] = False
            if statements.seen.wide:  # it would have zeros for a location without cases
                zero &= np.isin(np.arange(zero.shape[1]), new.positions)
            unknown = silences.not_yet_back(values, settled, old.cycle) & zero
            if dated:
                unknown |= zero & silences.late(values, listed, zero | quiet[:, None], old.cycle)
            if statements.beside:
                if cases is not None and not dated:
                    unknown |= zero & np.isnan(cases.between(first, days[-1]).values)
            elif not dated or not settled.any():
                ends = not new.goes_on and not dated
                sparse = bool(coverage and quiet.any() and not coverage.lists_zeros)
                unknown |= silences.outside_span(
                    values, listed, zero, settled, old.cycle, ends, sparse
                )
            silent += unknown.sum(axis=0)
            zero = zero & ~unknown | quiet[:, None]
        zero[:, list(statements.seen.unsure)] = False
        tally["zero"] += int(zero.sum())
        values[zero] = 0
    return replace(old, first=first, values=values, awaited=awaited, ending=None)
