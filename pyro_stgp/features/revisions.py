"""How counts changed from one vintage to the next, without what is no delay.

Arrays are [age, location]: row 0 is a vintage's last day or week, and later rows go back in time.
Vintages are compared whole weeks apart, so an age is also a weekday. In a monthly cube, a month
stands for each week here: a source that reports by month also revises by month.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import Calendar, calendar_of
from pyro_stgp.cube.contract import last_day
from pyro_stgp.cube.days import to_days
from pyro_stgp.cube.vintages import snapshots, vintage_dates
from pyro_stgp.features.irregular import oddities, restatements, stalls

# Weeks after which counts are taken as final: as a rule, and where they still grow by then.
WINDOW, LONG_WINDOW = 16, 104
_STILL_GROWING = 0.005  # in each week
_BLANK = 0.02  # of what comes later
_PAIRS = 12  # delays drift, so older vintages say little
_REPEATS = 4  # the newest vintages, among which one may only repeat another
_ABOUT_ONE = 0.9  # periods: a whole week, or the same day of the next month
_MOST_STEPS = 6  # over which a past estimate is set against what came


class Irregular(NamedTuple):
    """What was found in the vintages, and is not learned from."""

    restated: np.ndarray  # dates of the vintages that restated the history
    odd: np.ndarray  # dates of those that stalled or caught up everywhere
    cells: list[tuple[np.datetime64, int]]  # a date and a place with a revision unlike the others
    blank: int  # the newest rows, in which nothing is ever reported
    behind: np.ndarray  # [I], rows since the last vintage that brought a place's usual reports
    unlike: bool  # whether the newest vintage is one of the odd ones


@dataclass(frozen=True)
class Triangle:
    """Pairs of vintages `steps` weeks apart, oldest first, and the newest vintage."""

    dates: np.ndarray  # [P], of each pair's earlier vintage
    slots: np.ndarray  # [P], weeks from that to the newest
    counts: np.ndarray  # [P + 1, age, I], in each earlier vintage and in the newest; NaN if unknown
    before: np.ndarray  # like `counts`: the mean of the week before each row
    changes: np.ndarray  # [P, age, I], from the earlier vintage to the later; NaN if left out
    trusted: np.ndarray  # [2, age, I], `counts` and `before` of each place's last usual vintage
    per_week: int  # rows: 7 or 1
    steps: int
    unfinished: int  # the first rows, which are days after the last whole week
    irregular: Irregular

    @classmethod
    def of(cls, cube: xr.Dataset, unit: float = 1, window: int = WINDOW) -> "Triangle | None":
        """None if the cube has no two usual vintages a whole number of weeks apart."""
        dates, idle = _without_repeats(cube)
        at, steps = _slots(dates, calendar_of(cube))
        slots = np.array(sorted(slot for slot in at if slot - steps in at)[:_PAIRS][::-1])
        if not len(slots):
            return None
        per_week = 7 if "daily_cases" in cube else 1
        unfinished = (last_day(cube) - int(to_days(cube["time"].values)[-1])) * (per_week > 1)
        wanted = {dates[at[s]]: s for s in {0, *slots, *(slots - steps)}}
        seen = _windows(cube, wanted, steps, unfinished + per_week * (window + 1))
        counts = unit * np.stack([seen[slot, slot] for slot in (*slots, 0)])
        changes = unit * np.stack([seen[slot - steps, slot] for slot in slots]) - counts[:-1]
        fresh = unit * np.stack([seen[s, s][: steps * per_week] for s in slots - steps]).clip(min=0)
        counts = counts.clip(min=0)
        oldest = (np.nansum(x[:, -4 * per_week :], (1, 2)) for x in (changes, counts[:-1] + 1))
        if (
            window < LONG_WINDOW
            and np.median(next(oldest) / (next(oldest) + 1)) > _STILL_GROWING * steps
        ):
            return cls.of(cube, unit, LONG_WINDOW)

        later = dates[[at[slot - steps] for slot in slots]]
        changes, wrong, found = _regular(
            counts[:-1], changes, np.nansum(fresh, 1), later, per_week, steps
        )
        counts[:-1][wrong] = np.nan
        before = _week_before(counts, per_week)
        counts, changes = counts[:, :-per_week], changes[:, :-per_week]
        waits = found.behind * (slots[-1] == steps)
        if not (kept := ~np.isnan(changes).all((1, 2))).any():
            return None
        revised = np.flatnonzero((np.nan_to_num(changes[kept]) != 0).any((0, 2)))
        rows = revised.max(initial=0) + 1 - unfinished + waits.max() * steps * per_week
        young = slice(unfinished + per_week * max(-(-rows // per_week), 1))
        return cls(
            dates[[at[slot] for slot in slots[kept]]],
            slots[kept],
            counts[np.append(kept, True), young],
            before[np.append(kept, True), young],
            changes[kept, young],
            np.stack([x[-1 - waits, young, np.arange(len(waits))].T for x in (counts, before)]),
            per_week,
            steps,
            unfinished,
            found._replace(behind=waits * steps * per_week, odd=np.union1d(found.odd, idle)),
        )

    @property
    def unknown(self) -> np.ndarray:
        """The newest vintage's rows [age, I] that say nothing, whatever number they hold."""
        rows = np.arange(self.counts.shape[1])[:, None]
        return rows < self.irregular.blank + self.irregular.behind

    def by_week(self, values: np.ndarray) -> np.ndarray:
        """Sums over each week, newest first. Days of an unfinished week make the first."""
        starts = np.arange(self.unfinished, len(values), self.per_week)
        return np.add.reduceat(values, np.union1d(0, starts), axis=0)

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


def _without_repeats(cube: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The vintages up to the last that brought anything, and those a week or more after that.

    One that only repeats the one before it would make every count look older than it is.
    """
    dates = vintage_dates(cube)
    newest = [values for _, values in snapshots(cube, dates[-_REPEATS:][0])] if len(dates) else []
    kept = len(dates)
    while len(newest) > 1 and np.array_equal(newest.pop(), newest[-1], equal_nan=True):
        kept -= 1
    waited = calendar_of(cube).elapsed(dates[kept - 1 : kept], dates[kept:])
    return dates[:kept], dates[kept:][waited > _ABOUT_ONE]


def _windows(
    cube: xr.Dataset, wanted: dict[np.datetime64, int], steps: int, size: int
) -> dict[tuple[int, int], np.ndarray]:
    """Each vintage's `size` rows: back from its own end, and from that of the vintage before it."""
    daily = "daily_cases" in cube
    # A cube that was cut to an earlier week lines up with its vintages by its own last date.
    last = int((to_days(cube["day" if daily else "time"].values) <= last_day(cube)).sum()) - 1
    windows = {}
    for date, values in snapshots(cube, min(wanted)):
        if (slot := wanted.get(date)) is not None:
            for back in (slot, slot + steps):
                rows = last - back * (7 if daily else 1) - np.arange(size)
                window = values[rows.clip(min=0)].astype(np.float32)
                windows[slot, back] = np.where(rows[:, None] >= 0, window, np.nan)
    return windows


def _regular(
    counts: np.ndarray,
    changes: np.ndarray,
    fresh: np.ndarray,
    later: np.ndarray,
    per_week: int,
    steps: int,
) -> tuple[np.ndarray, np.ndarray, Irregular]:
    """The changes that are delays, the odd cells, and what was found, with `behind` in vintages."""
    starts, week = np.arange(0, counts.shape[1], per_week), np.arange(counts.shape[1]) // per_week

    def weekly(values: np.ndarray) -> np.ndarray:
        known = np.add.reduceat(~np.isnan(values), starts, 1)
        return np.where(known, np.add.reduceat(np.nan_to_num(values), starts, 1), np.nan)

    size, moved = weekly(counts), weekly(changes)
    restated, locally = restatements(size, moved)
    stalled = stalls(size, moved, fresh, steps)
    moved[locally[:, None] | restated[:, None, None] | np.zeros(moved.shape, bool)] = np.nan
    in_rows = np.nansum(counts, (0, 2)) * per_week < _BLANK * np.nansum(moved)
    blank = int(in_rows.argmin()) * bool(in_rows[:per_week].all())
    sign, cells = oddities(size[:, blank // per_week :], moved[:, blank // per_week :])
    stalled |= (sign < 0)[:, None] & (np.nanmedian(np.nansum(moved, (1, 2))) > 0)
    # The vintage after a stall catches up, which is no more usual.
    skipped = stalled | np.pad(stalled, ((1, 0), (0, 0)))[:-1] | (sign != 0)[:, None]
    cells = np.pad(cells, ((0, 0), (blank // per_week, 0), (0, 0)))
    changes = np.where((np.isnan(moved) | cells | skipped[:, None])[:, week], np.nan, changes)
    changes[:, :blank] = np.nan
    waits, odd = stalled[::-1].cumprod(0).sum(0), skipped.all(1) & ~restated
    made_up = np.pad(stalled[:-1] & (np.nansum(moved[1:], 1) > 0), ((0, 1), (0, 0))) & ~odd[:, None]
    places = [
        (later[pair], int(place))
        for pair, place in np.argwhere(cells.any(1) & ~odd[:, None] | made_up)
    ]
    return (
        changes,
        (cells & ~skipped[:, None])[:, week],
        Irregular(later[restated], later[odd], places, blank, waits, odd[-1]),
    )


def _slots(dates: np.ndarray, calendar: Calendar) -> tuple[dict[int, int], int]:
    """The vintage nearest to each whole number of periods before the newest, and the usual gap."""
    back = calendar.elapsed(dates, dates[-1:])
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
