"""Absent rows that are no zeros, since their location had not begun to report, or had stopped.

Arrays are on [date, location]: `listed` marks the cells that have a row or were settled before,
and `zero` the absent ones that would otherwise be 0. A `cycle` is the rows of a week, or 1 for
months.
"""

import numpy as np

from pyro_stgp.cube.totals import HABIT, HARDLY_NONE, LARGEST_FIRST_COUNT, SURELY_SOME


def _same_weekday(values: np.ndarray, row: int, cycle: int) -> np.ndarray:
    return values[row % cycle : row : cycle][-HABIT:]


def _after_last(listed: np.ndarray) -> np.ndarray:
    return ~np.logical_or.accumulate(listed[::-1], axis=0)[::-1]


def late(values: np.ndarray, listed: np.ndarray, zero: np.ndarray, cycle: int) -> np.ndarray:
    """In a vintage: those after a location's last row, where it had too many cases to have none."""
    after = zero & _after_last(listed)
    silent, known = np.zeros(zero.shape, bool), np.where(zero & ~after, 0, values)
    for row in np.flatnonzero(after.any(axis=1)).tolist():
        before = _same_weekday(known, row, cycle)
        silent[row] = after[row] & ~(before < HARDLY_NONE).any(axis=0) & (len(before) > 0)
        known[row, after[row] & ~silent[row]] = 0
    return silent


def not_yet_back(values: np.ndarray, settled: np.ndarray, cycle: int) -> np.ndarray:
    """Those of a location that was unknown in the last settled week, up to its next count."""
    week = values[settled][-cycle:]
    if np.isnan(week).all():  # a gap of the whole table tells nothing of any location
        return np.zeros(values.shape, bool)
    later = np.logical_or.accumulate(settled)[:, None] & ~settled[:, None]
    back = np.logical_or.accumulate(later & ~np.isnan(values), axis=0)
    return later & ~back & np.isnan(week).all(axis=0)


def outside_span(
    values: np.ndarray,
    listed: np.ndarray,
    zero: np.ndarray,
    settled: np.ndarray,
    cycle: int,
    ends_here: bool,
    known_sparse: bool = False,
) -> np.ndarray:
    """Those before a location's first row and after its last, where the table shows a silence.

    A table that lists its zeros shows it by that. One that may leave them out shows it by the
    size of the counts next to the silence. `ends_here` is false for a table that was cut,
    and `known_sparse` true for one that is known to leave out zeros.
    """
    before, after = ~np.logical_or.accumulate(listed, axis=0), _after_last(listed)
    zeros = int((values[~settled] == 0).sum())
    holes = int((zero & ~before & ~after & listed.any(axis=1, keepdims=True)).sum())
    holes += 0 if zeros else int((values[settled] == 0).sum())
    sparse = known_sparse or holes > max(zeros, listed.sum() / 100)
    shortest = 1 if ends_here and not holes else cycle

    known, silent = np.where(zero, 0, values), np.zeros(zero.shape, bool)
    first, last = before.sum(axis=0), len(values) - after.sum(axis=0)
    for place in np.flatnonzero(listed.any(axis=0) & (before[0] | after[-1])):
        own = known[first[place] : last[place], place]
        opening, closing = _weeks(own, cycle), _weeks(own[::-1], cycle)
        if not opening.size:
            began = stopped = True
        elif sparse:
            began, stopped = opening[0] > LARGEST_FIRST_COUNT, _were_many(closing)
        else:
            began = own[0] == 0 or _were_under_way(opening)
            stopped = zeros > holes or min(closing.mean(), 2 * closing[0]) >= HARDLY_NONE
        silent[:, place] |= before[:, place] & (began and first[place] >= cycle)
        silent[:, place] |= after[:, place] & (stopped and len(values) - last[place] >= shortest)
    return silent & zero


def quiet_dates(
    values: np.ndarray, listed: np.ndarray, in_table: np.ndarray, cycle: int, lists_zeros: bool
) -> np.ndarray:
    """The `gaps` in one disease's rows in which it had no cases, by the rules for one location.

    `in_table` marks the dates on which any disease has a row.
    """
    empty = gaps(listed, cycle)
    totals = np.nansum(values, axis=1)
    totals[listed.any(axis=1) & np.isnan(values).all(axis=1)] = np.nan
    quiet = np.zeros(len(empty), bool)
    for start, stop in np.flatnonzero(np.diff(np.r_[False, empty, False])).reshape(-1, 2):
        before, after = totals[:start][::-1], totals[stop:]
        closing, opening = (_weeks(each[~np.isnan(each)], cycle) for each in (before, after))
        if closing.size or not opening.size:
            quiet[start:stop] = not lists_zeros and not _were_many(closing)
        elif lists_zeros:
            quiet[start:stop] = opening[0] > 0 and not _were_under_way(opening)
        else:
            first_dates = after[~np.isnan(after)][: HABIT * cycle]
            rises = first_dates[0] < first_dates.mean() / 3
            quiet[start:stop] = rises or opening[0] <= LARGEST_FIRST_COUNT
    return quiet & ~gaps((in_table | listed.any(axis=1))[:, None], cycle)


def _were_many(closing: np.ndarray) -> bool:
    """Whether the last weeks before a silence had too many cases for it to mean none."""
    return len(closing) == HABIT and closing.min() >= SURELY_SOME


def _were_under_way(opening: np.ndarray) -> bool:
    """Whether the first weeks' cases are no first cases, which rise from nothing."""
    level = opening.min() >= HARDLY_NONE and opening[0] >= opening.mean() / 3
    return level or opening[0] > LARGEST_FIRST_COUNT


def _weeks(counts: np.ndarray, cycle: int) -> np.ndarray:
    """The sums of the first few weeks of some counts, for those that are known."""
    counts = counts[: HABIT * cycle]
    counts = counts[~np.isnan(counts)]
    whole = len(counts) // cycle
    if not whole:
        return counts.sum(keepdims=True) if counts.size else counts
    return counts[: whole * cycle].reshape(whole, cycle).sum(axis=1)


def gaps(listed: np.ndarray, cycle: int) -> np.ndarray:
    """A week or more with no row at all is no weekend or holiday, but a gap in the table."""
    dated = listed.any(axis=1)
    since = dated.cumsum()
    return ~dated & (np.bincount(since)[since] > cycle)


def late_dates(reported: np.ndarray, settled: np.ndarray, cycle: int) -> int:
    """On how many dates at the end most who usually report on that weekday are missing."""
    late = 0
    for row in range(len(reported) - 1, max(cycle, len(reported) - HABIT * cycle) - 1, -1):
        if settled[row]:
            break
        usual = _same_weekday(reported, row, cycle).mean(axis=0) >= 0.75
        if (usual & ~reported[row]).sum() > usual.sum() / 2:
            late = len(reported) - row
        elif reported[row].any():
            break
    return late
