"""The values of one column of strata, such as age groups, and which of them hold others."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pyro_stgp.ingest.files.headers import plain
from pyro_stgp.ingest.files.rows import combined
from pyro_stgp.ingest.files.table import Cells
from pyro_stgp.ingest.series.sums import NEAR, Agreement, agreement, agreement_of

_TOTAL = re.compile(
    r"(all|both|total)(ages?|agegroups|sexes|genders|races|persons|groups)?|overall|grandtotal"
    r"|totale|totaal|gesamt|insgesamt|alle|todos|tous"
)
_SEXES = ("m", "f", "w", "male", "female", "males", "females", "men", "women")
_AGES = re.compile(r"[a-z ]*(?:(\d\d?) ?(?:(?:-|–|to) ?a?(\d{1,3})|\+)|< ?(\d\d?))[a-z ]*")
_MOST_LEVELS = 12  # among which every subset is tried
_MOST_OF = 0.8  # what the others must reach, for one that is never below their sum to be in doubt


def named_total(text: str) -> bool:
    every_age = _AGES.fullmatch(text.lower()) and _ages(text) == (0, np.inf)
    return bool(every_age or _TOTAL.fullmatch(plain(text)))


def named_part(text: str) -> bool:
    """Whether a label is that of a sex, or of ages that leave out the youngest."""
    return plain(text) in _SEXES or _ages(text)[0] > 0


def _ages(text: str) -> tuple[float, float]:
    """The range in a label such as 5-14, 65+ or <5; of any other label, all ages."""
    if not (found := _AGES.fullmatch(text.lower())):
        return 0, np.inf
    return (0, int(found[3])) if found[3] else (int(found[1]), float(found[2] or "inf"))


@dataclass(frozen=True)
class Levels:
    cells: Cells  # each row's level
    groups: np.ndarray  # the same for rows that differ in nothing but level and vintage
    as_of: np.ndarray | None
    values: np.ndarray  # [column of values, row]
    ours: np.ndarray  # like `values`: whether it is of a location

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The group, level and value of each count that has others in its group, at its newest."""
        rows = np.arange(len(self.groups))
        rows = rows if self.as_of is None else np.argsort(self.as_of, kind="stable")
        rows = rows[~pd.Index(combined(self.groups, self.cells.codes)[rows]).duplicated("last")]
        rows = rows[np.bincount(self.groups[rows])[self.groups[rows]] > 1]
        column, at = np.nonzero(self.ours[:, rows])
        rows = rows[at]
        return (
            combined(column, self.groups[rows]),
            self.cells.codes[rows],
            self.values[column, rows],
        )

    def _against(self, level: int) -> tuple[np.ndarray, ...]:
        """By group: the level's value; the others' sum, number, any blank, and most."""
        groups, levels, values = self._entries
        size, own, known = groups.max() + 1, levels == level, np.nan_to_num(values)
        total, most = np.full(size, np.nan), np.zeros(size)
        total[groups[own]] = values[own]
        np.maximum.at(most, groups[~own], known[~own])
        rest, parts, blanks = (
            np.bincount(groups[~own], each[~own], size)
            for each in (known, np.ones(len(known)), np.isnan(values))
        )
        return total, rest, parts, blanks > 0, most

    def _can_hold(self, level: int, others: np.ndarray) -> bool:
        """Half of all cases add up to the other half too. Labels may show that this is so."""
        (low, high), texts = _ages(text := self.cells.texts[level]), self.cells.texts[others]
        ranges = [_ages(other) for other in texts if _AGES.fullmatch(other.lower())]
        return plain(text) not in _SEXES and all(low <= a and b <= high for a, b in ranges)

    def _largest(self) -> int:
        _, levels, values = self._entries
        sizes = np.bincount(levels, np.nan_to_num(values))
        level = max(
            np.flatnonzero(sizes == sizes.max()), key=lambda n: named_total(self.cells.texts[n])
        )
        return int(level)

    def total(self, by_name: bool) -> tuple[int, Agreement] | None:
        """The level that holds all others, and how well they add up to it, if they do."""
        if not len(self._entries[0]):
            return None
        level = self._largest()
        total, rest, parts, blank, most = self._against(level)
        groups, levels, _ = self._entries
        has_it = np.isin(groups, groups[levels == level])
        beside = np.isin(levels, levels[has_it])  # or else each place has labels of its own
        if beside.mean() <= 0.5 or not self._can_hold(level, np.unique(levels)):
            return None
        known, how = ~np.isnan(total), agreement(total, rest, parts, blank)
        # Two levels that are about equal are no total and its parts.
        if how == "exactly" or (how and most[known].sum() < 0.9 * total[known].sum()):
            return level, how
        if not known.any() or np.mean(total[known] >= most[known]) < 0.98:
            return None
        # Ages and sexes in one column each add up to it.
        times = round(rest[known].sum() / max(total[known].sum(), 1))
        if times > 1 and agreement(total, rest / times, parts // times, blank) == "exactly":
            return level, None
        return (level, None) if by_name and named_total(self.cells.texts[level]) else None

    def subtotal(self, surely: bool) -> int | None:
        """A level that holds some others. Unless `surely`, one that looks as if it did."""
        groups, levels, values = self._entries
        if not len(groups):
            return None
        present, columns = np.unique(levels, return_inverse=True)
        ranges = [n for n in present[:200] if _AGES.fullmatch(self.cells.texts[n].lower())]
        for level in ranges:
            if any(other != level and self._can_hold(level, np.array([other])) for other in ranges):
                return int(level)
        if 2 < len(present) <= _MOST_LEVELS:
            grid = np.zeros((groups.max() + 1, len(present)))
            grid[groups, columns] = values
            sizes = np.nansum(grid, axis=0)
            subsets = np.arange(2 ** len(present))[:, None] >> np.arange(len(present)) & 1 > 0
            for own, level in enumerate(present):
                options = subsets[~subsets[:, own] & (subsets.sum(axis=1) > 1)]
                gaps = abs(options @ sizes - sizes[own])
                for at in np.argsort(gaps)[: min(5, (gaps <= NEAR * sizes[own]).sum())]:
                    adds_up = agreement_of(grid[:, own], grid[:, options[at]]) == "exactly"
                    if adds_up and self._can_hold(level, present[options[at]]):
                        return int(level)
        if surely:
            return None
        level = self._largest()
        total, rest, parts, *_ = self._against(level)
        known = ~np.isnan(total) & (parts > 1)
        above = known.sum() > 5 and (total >= rest)[known].all()
        above = above and self._can_hold(level, present)
        if above and rest[known].sum() >= _MOST_OF * total[known].sum():
            return level
        return next((int(n) for n in present if named_total(self.cells.texts[n])), None)
