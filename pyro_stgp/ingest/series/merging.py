"""Counts that come in strands, each followed on its own through the vintages and then merged.

A strand is a part of one location's count: an old code's, a stratum's, or that of a few days which
go into another week.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyro_stgp.cube.reported import ReportedCounts, carried
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.publications import Publication


class Strands(NamedTuple):
    values: np.ndarray  # [date, strand]; NaN where unknown
    listed: np.ndarray  # like `values`: whether it has a row
    starts: np.ndarray  # of each location's strands, which are side by side with its own first
    kind: ReportedCounts


Merge = Callable[[Strands], np.ndarray]


def strands(
    seen: Observations, size: int
) -> tuple[np.ndarray, list[tuple[np.ndarray, Merge]], int]:
    """Each entry's strand, the merges that lead back to `size` locations, and how many there are.

    Entries with the label 0 keep their position. A merge comes with each strand's owner.
    """
    positions, merges = seen.positions.copy(), list[tuple[np.ndarray, Merge]]()
    for labels, how in ((seen.parts, codes), (seen.layers, strata), (seen.dates.pieces, pieces)):
        if labels is not None:
            extra, span = (labels > 0) & (positions >= 0), int(labels.max()) + 1
            numbers, pairs = pd.factorize(positions[extra].astype(np.int64) * span + labels[extra])
            positions[extra] = size + numbers
            merges.append((np.r_[np.arange(size), pairs // span], how))
            size += len(pairs)
    return positions, merges, size


def merged(
    stated: list[Publication], owners: np.ndarray, how: Merge, kind: ReportedCounts, rows: int
) -> Iterator[Publication]:
    """The publications by the strands' owners. `kind` has the first date of all `rows`."""
    shared = np.flatnonzero(np.bincount(owners)[owners] > 1)
    if not shared.size:
        yield from stated
        return
    shared = shared[np.argsort(owners[shared], kind="stable")]
    targets, starts, group = np.unique(owners[shared], return_index=True, return_inverse=True)
    column = np.full(len(owners), -1)
    column[shared] = np.arange(len(shared))
    values, listed = np.full((rows, len(shared)), np.nan), np.zeros((rows, len(shared)), bool)
    for each in stated:
        ours = column[each.positions] >= 0
        cells = kind.row(each.days[ours]), column[each.positions[ours]]
        values[cells], listed[cells] = each.values[ours], True
        row, at = np.divmod(np.unique(cells[0] * len(targets) + group[cells[1]]), len(targets))
        yield replace(
            each,
            days=np.r_[each.days[~ours], kind.step.shift(kind.first, row)],
            positions=np.r_[each.positions[~ours], targets[at]],
            values=np.r_[each.values[~ours], how(Strands(values, listed, starts, kind))[row, at]],
        )


def pieces(of: Strands) -> np.ndarray:
    """Periods in one week: their sum, the later total, or the mean rate."""
    values, _, starts, kind = of
    if kind.cumulative:
        return np.fmax.reduceat(values, starts, axis=1)
    known = _sum(~np.isnan(values), starts)
    return np.where(known, _sum(values, starts) / (known.clip(1) if kind.averaged else 1), np.nan)


def strata(of: Strands) -> np.ndarray:
    return _added(of, of.listed.any(axis=0) & np.ones(of.values.shape, bool))


def codes(of: Strands) -> np.ndarray:
    """Old codes and the new one, each from its first report until it is replaced."""
    values, _, starts, kind = of
    known, rows = ~np.isnan(values), np.arange(len(values))[:, None]
    own = np.isin(np.arange(values.shape[1]), starts)
    group = own.cumsum() - 1
    # A new code that was filled back in time repeats the sum of the old ones.
    mine, theirs = values[:, starts], _sum(np.where(own, 0, values), starts)
    both = known[:, starts] & (_sum(known & ~own, starts) > 0) & (mine + theirs > 0)
    repeats = both.any(axis=0) & (
        (both & np.isclose(mine, theirs)).sum(axis=0) >= 0.9 * both.sum(axis=0)
    )
    first = np.where(known.any(axis=0), known.argmax(axis=0), -1)
    last = np.where(known.any(axis=0), len(values) - 1 - known[::-1].argmax(axis=0), -1)
    replaced = ~own & (last < np.maximum(np.maximum.reduceat(first, starts), last[starts])[group])
    follows = own | (
        first > np.minimum.reduceat(np.where(last < 0, len(rows), last), starts)[group]
    )
    counts = (first >= 0) & ~(follows & (rows < first)) & ~(replaced & (rows > last))
    if kind.cumulative:
        counts |= (rows > last) & _left_standing(values, replaced & (first >= 0), last, group)
    counts &= own | ~(repeats & known[:, starts])[:, group]
    if kind.averaged:  # rates of several places have no sum
        counts &= (_sum(counts & known, starts) < 2)[:, group]
    return _added(of, counts)


def _left_standing(
    values: np.ndarray, replaced: np.ndarray, last: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """The old codes whose last totals the others did not take over."""
    standing, totals = np.zeros(len(group), bool), np.nan_to_num(carried(values))
    for at, row in set(zip(group[replaced], last[replaced], strict=True)):
        ended, going = (group == at) & replaced & (last == row), (group == at) & (last > row)
        after = row + 1 + (~np.isnan(values[row + 1 :, going])).any(axis=1).argmax()
        rise = totals[after, going].sum() - totals[row, going].sum()
        standing[ended] = rise < 0.9 * totals[row, ended].sum()
    return standing


def _added(of: Strands, counts: np.ndarray) -> np.ndarray:
    """The sum of the cells that count. It is unknown if one of them is, or if none is known."""
    values, listed, starts, kind = of
    known = ~np.isnan(values) & counts
    if kind.cumulative:
        values, unknown = carried(values), np.zeros(values.shape, bool)
    else:
        unknown = ~known & counts & (kind.absent != "zero") & (listed | (kind.absent == "missing"))
    whole = (_sum(known, starts) > 0) & (_sum(unknown, starts) == 0)
    return np.where(whole, _sum(np.where(counts, values, 0), starts), np.nan)


def _sum(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(np.nan_to_num(values.astype(float)), starts, axis=1)
