"""How counts changed from one vintage to the next, and what that foretells of the newest.

Arrays are [age, location]: row 0 is a vintage's last day or week, and later rows go back in time.
Vintages are compared whole weeks apart, so an age is also a weekday.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from pyro_stgp.cube.contract import last_day
from pyro_stgp.cube.days import to_days
from pyro_stgp.cube.vintages import snapshots, vintage_dates

WINDOW = 16  # weeks; older counts are taken as final
_PAIRS = 12  # delays drift, so older vintages say little
_MOST_STEPS = 6  # over which a past estimate is set against what came
_SETTLED = 4  # weeks, after which a sudden change is a restatement and no delay
_MOST_ROWS = 30_000
# What each earlier pair of vintages counts for, beside the next.
_FADE, _FAST_FADE, _OWN_FADE, _ERROR_FADE = 0.6, 0.2, 0.75, 0.8


class Outlook(NamedTuple):
    """What earlier revisions foretell of those to come, in cases.

    `expected` is a chain ladder for all places, and then what four other estimates add to it: a
    ladder with a short memory, one on the count that the place's week before suggests, the place's
    own ladder, and the shortfall of a report that looks too low. `activity` is the size of the
    revisions, whatever their sign: by the common ladder, by the place's own, and that shortfall.
    """

    expected: np.ndarray  # [..., 5]
    activity: np.ndarray  # [..., 3]


@dataclass(frozen=True)
class Triangle:
    """Pairs of vintages `steps` weeks apart, oldest first, and the newest vintage."""

    dates: np.ndarray  # [P], of each pair's earlier vintage
    slots: np.ndarray  # [P], weeks from that to the newest
    counts: np.ndarray  # [P + 1, age, I], in each earlier vintage and in the newest; NaN if unknown
    before: np.ndarray  # like `counts`: the mean of the week before each row
    changes: np.ndarray  # [P, age, I], from the earlier vintage to the later; NaN if left out
    per_week: int  # rows: 7 or 1
    steps: int
    unfinished: int  # the first rows, which are days after the last whole week
    restated: np.ndarray  # dates of the vintages that restated the history, and are left out

    @classmethod
    def of(cls, cube: xr.Dataset, unit: float = 1) -> "Triangle | None":
        """None if the cube has no two vintages a whole number of weeks apart."""
        dates = vintage_dates(cube)
        at, steps = _weekly_slots(to_days(dates))
        slots = sorted(slot for slot in at if slot - steps in at)[:_PAIRS][::-1]
        if not slots:
            return None
        daily = "daily_cases" in cube
        per_week, end = (7 if daily else 1), last_day(cube)
        unfinished = (end - int(to_days(cube["time"].values)[-1])) * daily
        last = int((to_days(cube["day" if daily else "time"].values) <= end).sum()) - 1
        ages = np.arange(unfinished + per_week * (WINDOW + 1))
        wanted = {dates[at[s]]: s for s in {0, *slots, *(slot - steps for slot in slots)}}
        # A cube that was cut to an earlier week lines up with its vintages by its own last date.
        windows = {}
        for date, values in snapshots(cube, min(wanted)):
            if (slot := wanted.get(date)) is not None:
                for back in (slot, slot + steps):
                    rows = last - back * per_week - ages
                    window = (values[rows.clip(min=0)] * unit).astype(np.float32)
                    windows[slot, back] = np.where(rows[:, None] >= 0, window, np.nan)
        counts = np.stack([windows[slot, slot] for slot in (*slots, 0)])
        changes = np.stack([windows[slot - steps, slot] for slot in slots]) - counts[:-1]
        counts = counts.clip(min=0)
        before = _week_before(counts, per_week)
        counts, changes = counts[:, :-per_week], changes[:, :-per_week]
        restated, changes = _without_restatements(counts[:-1], changes, per_week)
        kept = ~restated & ~np.isnan(changes).all((1, 2))
        if not kept.any():
            return None
        revised = np.flatnonzero((np.nan_to_num(changes[kept]) != 0).any((0, 2)))
        weeks = max(-(-(revised.max(initial=0) + 1 - unfinished) // per_week), 1)
        young, found = slice(unfinished + per_week * weeks), np.array(slots)
        return cls(
            dates[[at[slot] for slot in found[kept]]],
            found[kept],
            counts[np.append(kept, True), young],
            before[np.append(kept, True), young],
            changes[kept, young],
            per_week,
            steps,
            unfinished,
            dates[[at[slot - steps] for slot in found[restated]]],
        )

    def by_week(self, values: np.ndarray) -> np.ndarray:
        """Sums over each week, newest first. Days of an unfinished week make the first."""
        starts = np.arange(self.unfinished, len(values), self.per_week)
        return np.add.reduceat(values, np.union1d(0, starts), axis=0)

    def outlook(self, start: int | None = None, steps: int | None = None) -> Outlook:
        """For vintage `start` (the newest), over `steps` more (all), by the pairs before it."""
        start = len(self.changes) if start is None else start
        counts, usual = self._counts[start], self._usual[start]

        def ladder(rates: np.ndarray) -> np.ndarray:
            return self.compounded(rates, steps)

        common = counts * ladder(self._rates(start, self._changes, self._counts, _FADE))
        fast = counts * ladder(self._rates(start, self._changes, self._counts, _FAST_FADE))
        rates = self._rates(start, self._changes, self._usual, _FADE)
        by_usual = usual * ladder(rates)
        own = usual * ladder(self._own_rates(start, self._changes, rates))

        sizes = abs(self._changes)
        busy = self._rates(start, sizes, self._usual, _FADE)
        late = ladder(busy)
        shortfall = (usual - counts).clip(min=0) ** 3 / (usual + 2) ** 2 * late / (late + 0.2)
        own_sizes = usual * ladder(self._own_rates(start, sizes, busy))
        return Outlook(
            np.stack([common, fast - common, by_usual - common, own - by_usual, shortfall], -1),
            np.stack([late * (counts + usual) / 2, own_sizes, shortfall], -1),
        )

    def compounded(self, rates: np.ndarray, steps: int | None = None) -> np.ndarray:
        """The growth of each row that `rates` by age give over `steps` vintages, or all to come."""
        growth = np.ones_like(rates)
        for shift in range(0, len(rates), self.per_week * self.steps)[:steps]:
            growth[: len(rates) - shift] *= 1 + rates[shift:]
        return growth - 1

    def added(self, start: int) -> tuple[np.ndarray, int]:
        """What the next few vintages added to vintage `start`, and how many they are."""
        total, steps = np.zeros_like(self.changes[start]), 0
        for pair in range(start, min(start + _MOST_STEPS, len(self.changes))):
            if self.slots[pair] != self.slots[start] - steps * self.steps:
                break
            later = self.changes[pair, steps * self.steps * self.per_week :]
            total[: len(later)] += later
            steps += 1
        return total, steps

    def past(self) -> tuple[np.ndarray, ...] | None:
        """Weekly counts that were open to revision: `Outlook`, what came, a weight and the pair."""
        parts = []
        for start in range(1, len(self.changes)):
            added, steps = self.added(start)
            added, expected, activity = map(self.by_week, (added, *self.outlook(start, steps)))
            open_ = ~np.isnan(added) & (activity[..., 0] > 0)
            fading = _ERROR_FADE ** (len(self.changes) - 1 - start)
            weight = fading * (activity[open_, 0] + 1)  # large counts make most of any error
            pair = np.full(len(weight), start)
            parts.append((expected[open_], activity[open_], added[open_], weight, pair))
        if not (rows := sum(len(part[-1]) for part in parts)):
            return None
        chosen = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_ROWS])
        return tuple(np.concatenate(column)[chosen] for column in zip(*parts, strict=True))

    @cached_property
    def _changes(self) -> np.ndarray:
        return np.nan_to_num(self.changes)

    @cached_property
    def _counts(self) -> np.ndarray:
        """With a small floor, or a day on which nothing is in yet could never grow."""
        return np.nan_to_num(np.maximum(self.counts, 0.02 * self.before))

    @cached_property
    def _usual(self) -> np.ndarray:
        """What a place would have reported so far, had it moved like all from the week before."""
        before = np.where(np.isnan(self.counts), 0, self.before + 0.02)
        now, then = ((x * self._weight).sum(-1, keepdims=True) for x in (self._counts, before))
        return before * now / (then + 1e-6)

    @cached_property
    def _weight(self) -> np.ndarray:
        """[P + 1, 1, I], so that a few large places do not set the ladder for all."""
        return (self._counts.mean(1, keepdims=True) * self.per_week + 1) ** -0.5

    def _sums(self, start: int, values: np.ndarray, fade: float) -> np.ndarray:
        known = ~np.isnan(self.changes[:start])
        fading = (fade ** np.arange(start)[::-1]).astype(np.float32)
        return np.tensordot(fading, values[:start] * self._weight[:start] * known, 1)

    def _rates(self, start: int, changes: np.ndarray, base: np.ndarray, fade: float) -> np.ndarray:
        added, of = (self._sums(start, x, fade).sum(-1, keepdims=True) for x in (changes, base))
        return (added / (of + 0.1)).clip(min=-0.9)

    def _own_rates(self, start: int, changes: np.ndarray, common: np.ndarray) -> np.ndarray:
        """Each place's, shrunk toward the common ones: most where it has had few revisions."""
        added, of, pairs = (
            self._sums(start, x, _OWN_FADE) for x in (changes, self._usual, np.ones_like(changes))
        )
        prior = 0.3 * of + 2 * pairs / (abs(common) + 0.01) + 1e-6
        return ((added + prior * common) / (of + prior)).clip(min=-0.9)


def _weekly_slots(days: np.ndarray) -> tuple[dict[int, int], int]:
    """The vintage nearest to each whole number of weeks before the newest, and their usual gap."""
    back = (days[-1:] - days) / 7
    at = {round(back[k]): int(k) for k in np.argsort(-abs(back - back.round()), kind="stable")}
    gaps = np.diff(sorted(at))[:_PAIRS]
    return at, int(np.bincount(gaps).argmax()) if len(gaps) else 1


def _week_before(counts: np.ndarray, per_week: int) -> np.ndarray:
    """The mean of the known rows in the week before each row; its own count if there are none."""
    total, known = (
        sum(x[:, k : x.shape[1] - per_week + k] for k in range(1, per_week + 1))
        for x in (np.nan_to_num(counts), (~np.isnan(counts)).astype(np.float32))
    )
    return np.where(known, total / np.maximum(known, 1), np.nan_to_num(counts[:, :-per_week]))


def _without_restatements(
    counts: np.ndarray, changes: np.ndarray, per_week: int
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs [P] that restate all places, and the changes without any one place's restatement.

    A restatement changes old counts, far more than the other vintages do.
    """
    old, young = slice(_SETTLED * per_week, None), slice(_SETTLED * per_week)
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
    return everywhere, np.where(locally[:, None], np.nan, changes)
