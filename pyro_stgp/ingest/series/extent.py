"""Where a table's dates begin and end."""

import numpy as np
import pandas as pd

from pyro_stgp.cube.calendar import DAYS, WEEKS, Calendar
from pyro_stgp.cube.days import show
from pyro_stgp.ingest.series.coverage import Span
from pyro_stgp.ingest.series.dates import STRAY_GAP
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.phrases import some

MOST_STRAYS = 3  # dates far from the rest that are taken to be mistyped


def in_span(seen: Observations, days: np.ndarray, chosen: np.ndarray) -> Span:
    """The first and last date to read, having made sure that no mistyped year is among them."""
    table, start, end = seen.table, seen.table.reading.start, seen.table.reading.end
    distinct = np.sort(pd.unique(days[chosen]))
    if seen.coverage:
        distinct = np.union1d(distinct, seen.coverage.days)
    first = int(distinct[0])
    distinct = distinct if end is None else distinct[distinct <= end]
    if not distinct.size:
        raise table.error(f"begins on {show(first)}; give a later --end")
    for gap in np.flatnonzero(np.diff(distinct) > STRAY_GAP):
        before, after = distinct[gap : gap + 2]
        stray = before if gap + 1 < len(distinct) / 2 else after
        few = min(gap + 1, len(distinct) - gap - 1) <= MOST_STRAYS
        if start is not None and after <= start:
            first = int(after)
        elif few and table.reading.absent != "zero":
            raise table.refuse(
                int(np.argmax(days == stray)) % len(table),
                seen.dates.columns,
                f"{show(stray)} is {after - before:,} days from the other dates; correct it, leave "
                "it out with --start or --end, or add --absent zero if there were no cases between",
            )
    return first, int(distinct[-1])


def while_located(
    seen: Observations, days: np.ndarray, kept: np.ndarray, step: Calendar
) -> np.ndarray:
    """Without the dates at the end that only other places have, as a nation reports sooner."""
    reading = seen.table.reading
    stated = kept & ~np.isnan(seen.values)
    located = stated & (seen.positions >= 0)
    if seen.added or seen.coverage or reading.end is not None or not located.any():
        return kept
    last = int(days[located].max())
    if not (later := stated & (days > last)).any():
        return kept
    # The locations may have had no cases, unless their total has some or they are long silent.
    is_total = np.array([text in reading.totals for text in seen.ids.texts])[seen.ids.codes]
    total_has_cases = (seen.values[later & is_total] > 0).any()
    # Beside a place of their own size, they may all lack one period by chance.
    shared = stated & (days <= last)
    sizes = np.bincount(seen.ids.codes[shared], seen.values[shared], len(seen.ids.texts))
    is_larger = sizes[seen.ids.codes[later]].max() >= seen.values[located].sum()
    period = WEEKS if step == DAYS else step
    silent_periods = period.between(last, days[later].max())
    long_silent = silent_periods >= (1 if is_larger else 2) and reading.absent != "zero"
    if not (total_has_cases or long_silent):
        return kept
    others = some(seen.ids.texts[np.unique(seen.ids.codes[later])])
    seen.table.warn(
        f"its {seen.name} in the regions end on {show(last)}. Left out the later {step.period}s, "
        f"to {show(days[later].max())}, which have counts only for {others}."
    )
    return kept & (days <= last)


def so_far(seen: Observations, kept: np.ndarray) -> np.ndarray:
    """Without the blank months at the end, as in a table that is laid out by year."""
    days = seen.dates.days
    if not seen.dates.monthly or seen.as_of is not None or seen.table.reading.end is not None:
        return kept
    last = days[kept & ~np.isnan(seen.values)].max(initial=0) or days.max()
    if (kept & (days > last)).any():
        seen.table.note(f"left out the months after {show(last)}, which are blank.")
    return kept & (days <= last)
