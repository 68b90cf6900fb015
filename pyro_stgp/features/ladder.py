"""What earlier revisions foretell of those to come. Arrays are [age, location]."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyro_stgp.features.revisions import Triangle

_MOST_ROWS = 30_000
# What each earlier pair of vintages counts for, beside the next.
_FADE, _FAST_FADE, _OWN_FADE, _ERROR_FADE, _HABIT_FADE = 0.6, 0.2, 0.75, 0.8, 0.85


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
class Ladder:
    triangle: Triangle

    def newest(self) -> Outlook:
        """For the newest vintage. Where that has stalled, the last usual one stands in."""
        triangle, found = self.triangle, self.triangle.irregular
        counts, before = (
            np.concatenate([x[:-1], y[None]])
            for x, y in zip((triangle.counts, triangle.before), triangle.trusted, strict=True)
        )
        rows = (np.arange(counts.shape[1])[:, None] - found.behind).clip(min=0)
        expected, activity = (
            np.take_along_axis(x, rows[..., None], 0)
            for x in Ladder(replace(triangle, counts=counts, before=before)).outlook()
        )
        come = np.nan_to_num(triangle.counts[-1] - np.take_along_axis(counts[-1], rows, 0))
        expected[..., 0] -= come * (activity[..., 0] > 0)
        activity *= np.where(found.unlike | (found.behind > 0), 2, 1)[:, None]
        return Outlook(*(x * ~triangle.unknown[..., None] for x in (expected, activity)))

    def outlook(self, start: int | None = None, steps: int | None = None) -> Outlook:
        """For vintage `start` (the newest), over `steps` more (all), by the pairs before it."""
        start = len(self.triangle.changes) if start is None else start
        counts, usual = self._counts[start], self._usual[start]

        def ladder(rates: np.ndarray) -> np.ndarray:
            return self.triangle.compounded(rates, steps)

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

    def habits(self, start: int | None = None, steps: int | None = None) -> np.ndarray:
        """What bears on whether a count is revised at all [week, I, 5].

        That is how often it was: this place at this age, this place lately, and all places at this
        age. Then come the number of vintages that may still revise it, and the count.
        """
        triangle = self.triangle
        start = len(triangle.changes) if start is None else start
        fading = _HABIT_FADE ** np.arange(start)[::-1]
        own = np.tensordot(fading / fading.sum(), self._revised[:start], 1)
        left = np.ceil(np.arange(len(own), 0, -1) / triangle.steps).clip(max=steps or len(own))[
            :, None
        ]
        count = triangle.by_week(np.nan_to_num(triangle.counts[start]))
        parts = own, own[:4].mean(0), own.mean(1, keepdims=True), left, count
        return np.stack(np.broadcast_arrays(*parts), -1)

    def past(self) -> tuple[np.ndarray, ...] | None:
        """Weekly counts that were open to revision: the columns of `Revisions`."""
        parts = []
        for start in range(1, len(self.triangle.changes)):
            added, steps = self.triangle.added(start)
            added, expected, activity = map(
                self.triangle.by_week, (added, *self.outlook(start, steps))
            )
            open_ = ~np.isnan(added) & (activity[..., 0] > 0)
            fading = _ERROR_FADE ** (len(self.triangle.changes) - 1 - start)
            weight = fading * (activity[open_, 0] + 1)  # large counts make most of any error
            pair = np.full(len(weight), start)
            columns = expected, activity, self.habits(start, steps), added
            parts.append((*(column[open_] for column in columns), weight, pair))
        if not (rows := sum(len(part[-1]) for part in parts)):
            return None
        chosen = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_ROWS])
        return tuple(np.concatenate(column)[chosen] for column in zip(*parts, strict=True))

    @cached_property
    def _revised(self) -> np.ndarray:
        return np.stack([self.triangle.by_week(pair) for pair in self._changes]) != 0

    @cached_property
    def _changes(self) -> np.ndarray:
        return np.nan_to_num(self.triangle.changes)

    @cached_property
    def _counts(self) -> np.ndarray:
        """With a small floor, or a day on which nothing is in yet could never grow."""
        return np.nan_to_num(np.maximum(self.triangle.counts, 0.02 * self.triangle.before))

    @cached_property
    def _usual(self) -> np.ndarray:
        """What a place would have reported so far, had it moved like all from the week before."""
        before = np.where(np.isnan(self.triangle.counts), 0, self.triangle.before + 0.02)
        now, then = ((x * self._weight).sum(-1, keepdims=True) for x in (self._counts, before))
        return before * now / (then + 1e-6)

    @cached_property
    def _weight(self) -> np.ndarray:
        """[P + 1, 1, I], so that a few large places do not set the ladder for all."""
        return (self._counts.mean(1, keepdims=True) * self.triangle.per_week + 1) ** -0.5

    def _sums(self, start: int, values: np.ndarray, fade: float) -> np.ndarray:
        known = ~np.isnan(self.triangle.changes[:start])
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
