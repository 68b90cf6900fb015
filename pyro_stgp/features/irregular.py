"""What is no delay: restatements, stalled reports, and revisions unlike all the others.

Arrays are [pair of vintages, week, location], with the oldest pair and the newest week first.
"""

import warnings

import numpy as np
from scipy.ndimage import median_filter

_SETTLED = 4  # weeks, after which a sudden change is a restatement and no delay
_HABIT = 3  # times, from which something is how a source reports
_TELLING = 30  # cases, below which a gap may be chance
# Of the usual intake, below which reports have stalled: in one place, and in all together.
_STALLED, _ALL_STALLED = 0.1, 0.3


def restatements(counts: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs [P] that restate all places, and those [P, I] that restate one.

    A restatement changes old counts, far more than the other vintages do.
    """
    old, young = slice(_SETTLED, None), slice(_SETTLED)
    counts = np.where(np.isnan(changes), 0, counts)
    moved, size = abs(np.nansum(changes[:, old], 1)), counts[:, old].sum(1)  # [P, I]

    def usual(values: np.ndarray) -> np.ndarray:
        if len(values) == 1:
            return np.zeros_like(values)
        return np.stack([np.median(np.delete(values, p, 0), 0) for p in range(len(values))])

    share = moved.sum(1) / (size.sum(1) + 10)
    everywhere = share > 5 * usual(share) + 0.02
    if len(changes) == 1:  # then all that marks a restatement is that age makes no difference
        recent = abs(np.nansum(changes[:, young], 1)).sum(1) / (counts[:, young].sum((1, 2)) + 10)
        everywhere &= share > recent / 2
    own = moved / (size + 100)
    locally = own > 5 * np.maximum(usual(own), share[:, None] * ~everywhere[:, None]) + 0.1
    # One large place can move the total. Without it the vintage is as good as any.
    everywhere &= (moved * ~locally).sum(1) / (size.sum(1) + 10) > 5 * usual(share) + 0.02
    everywhere |= locally.mean(1) > 0.5
    return everywhere, locally


def stalls(counts: np.ndarray, changes: np.ndarray, fresh: np.ndarray, steps: int) -> np.ndarray:
    """Where [P, I] the later vintage took in next to nothing. `fresh` is in its new weeks."""
    intake = np.nansum(abs(changes), 1) + fresh
    level = steps * np.median(np.nan_to_num(counts[:, :3]), 1)
    found, usual = np.zeros(intake.shape, bool), np.zeros(intake.shape)
    for pair, taken in enumerate(intake):
        before = intake[max(pair - 2, 0) : pair].min(0) if pair else 0
        usual[pair] = np.where(found[pair - 1], usual[pair - 1], np.maximum(level[pair], before))
        found[pair] = (taken < _STALLED * usual[pair]) & (usual[pair] >= _TELLING)
        found[pair] |= _TELLING <= usual[pair].sum() > taken.sum() / _ALL_STALLED
    # Where a source never fills its gaps in, a week without reports is final.
    ended = found[:-1] & ~found[1:] & ~np.isnan(counts[1:, 0])
    filled = np.nansum(changes[1:], 1) > _ALL_STALLED * usual[:-1]
    if ended.any(1).sum() >= _HABIT and filled[ended].mean() < 0.5:
        return np.zeros_like(found)
    return found & (_runs(found) <= _HABIT)


def oddities(counts: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Revisions unlike those of the other vintages: each pair's [P] sign, and the cells [P, W, I].

    A cell is odd only if it is gross, or if it would move the ladder of all places.
    """
    size = median_filter(np.nan_to_num(counts + changes.clip(min=0)), (1, 5, 1), mode="mirror") + 10
    size = np.where(np.isnan(changes), np.nan, size)
    with warnings.catch_warnings(action="ignore"):  # a week that no vintage knows stays NaN
        moved, level = np.nansum(changes[:, :_SETTLED], 1), np.nanmax(size[:, :_SETTLED], 1)
        more = moved - np.nanmedian(moved.sum(1) / np.nansum(level, 1)) * level
        if more.shape[1] > 2:  # one place alone does not make a vintage odd
            np.put_along_axis(more, np.nan_to_num(abs(more)).argmax(1)[:, None], np.nan, 1)
        off = np.nansum(more, 1) / np.nansum(level + 0 * more, 1)
        odd = abs(off) > 4 * np.nanmedian(abs(off)) + 0.1
        sign = np.sign(np.nan_to_num(off)) * (odd & (_runs(odd) < _HABIT) & (len(odd) > _HABIT))
        error = abs(changes / size - np.nanmedian(changes / size, (0, 2), keepdims=True))
        cells = error > 5 * np.nanmedian(error, (0, 2), keepdims=True) + 3 / np.sqrt(size)
    cells &= (error > 2) | (error * size > 0.08 * np.nansum(size, 2, keepdims=True))
    return sign, cells & (cells.sum(0) < _HABIT)


def _runs(flags: np.ndarray) -> np.ndarray:
    """The length of the run of pairs that each raised flag is in."""
    runs = flags.astype(int)
    for pair in range(1, len(runs)):
        runs[pair] += flags[pair] * runs[pair - 1]
    for pair in range(len(runs) - 2, -1, -1):
        runs[pair] = np.where(flags[pair] & flags[pair + 1], runs[pair + 1], runs[pair])
    return runs
