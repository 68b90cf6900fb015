"""How often a score comes by chance: new clusters on the whole map, in simulated usual weeks."""

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor
from torch.nn.functional import max_pool1d

from pyro_stgp.model.table import Table
from pyro_stgp.signals.evidence import Evidence
from pyro_stgp.signals.field import ExcessField

GAP = 2  # periods, within which a cluster that comes back is the same one
_CELLS, _FEWEST, _MOST = 120_000, 200, 4000  # simulated location-weeks, and weeks
_LASTING = 0.9  # of the error of a usual level, from one week to the next
_SPREAD_DOUBT = 0.12  # of the log of a place's deviation, which is learned from about 100 weeks
_PLACES_AT_ONCE = 256
_TAIL = 60  # the highest peaks, from which rarer ones are extrapolated


class Recurrence:
    """For a map whose usual levels stay as they are in one week."""

    def __init__(self, field: ExcessField, evidence: Evidence, week: int, seed: int) -> None:
        row, places = slice(week, week + 1), len(field.near)
        self.weeks = int(np.clip(_CELLS // places, _FEWEST, _MOST))
        mean, usual = evidence.expected(row), evidence.usual
        share = np.nan_to_num(usual.doubt[row] * mean**2 / usual.variance[row]).clip(max=0.5)
        size = 3, self.weeks + field.weeks - 1, places
        fresh, slow, scale = np.random.default_rng(seed).normal(size=size)
        beyond = np.nan_to_num(1 - mean * (not evidence.unit) / usual.variance[row]).clip(min=0)
        fresh *= np.exp(_SPREAD_DOUBT * np.sqrt(beyond) * scale)
        lasting = _LASTING ** (1 / evidence.calendar.of_weeks(1))
        slow = lfilter([(1 - lasting**2) ** 0.5], [1, -lasting], slow, 0, lasting * slow[-1:])[0]
        z = torch.as_tensor(np.sqrt(1 - share) * fresh + np.sqrt(share) * slow).float()
        table = evidence.distribution(row).table[0].map(lambda x: x.float())
        blocks = (slice(k, k + _PLACES_AT_ONCE) for k in range(0, places, _PLACES_AT_ONCE))
        told = torch.cat([_rescored(z[:, block], table[block]) for block in blocks], 1)
        score = field.score(told + 0 * torch.as_tensor(mean).float()).nan_to_num(-9)
        score += 1e-4 * torch.as_tensor(fresh[: self.weeks]).float()  # equal counts tie
        around = max_pool1d(score[:, field.near].amax(-1).T, 2 * GAP + 1, 1, GAP).T
        self.peaks = score[score == around].sort(descending=True).values.numpy()

    def __call__(self, score: np.ndarray) -> np.ndarray:
        """The periods for each new cluster with such a score or more."""
        top = min(_TAIL, len(self.peaks) - 1)
        start, slope = self.peaks[top], (self.peaks[:top] - self.peaks[top]).mean() + 0.01
        counted = np.searchsorted(-self.peaks, 1e-3 - score).clip(min=1)
        return self.weeks / np.where(
            score > start, top * np.exp(-((score - start) / slope).clip(0, 20)), counted
        )


def _rescored(z: Tensor, table: Table) -> Tensor:
    """The scores of the counts that these draws give, which are coarser."""
    return table.moments(table.icdf(z))[0].float()
