"""A cube's counts beside their usual level, as they stood, and how far above it each one is."""

from typing import NamedTuple

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from pyro_stgp.config import Config
from pyro_stgp.cube.calendar import Calendar, calendar_of
from pyro_stgp.cube.contract import holds_rates
from pyro_stgp.features.completion import Reports
from pyro_stgp.features.ladder import Ladder
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.features.series import Neighbourhoods, people_of
from pyro_stgp.features.units import in_unit, rate_unit
from pyro_stgp.features.usual import Usual, usual_level
from pyro_stgp.model.counts import Counts, Dispersion, Rates
from pyro_stgp.model.table import interval_moments

UNIT_YEARS = 1  # that settle the unit of rates, so that later rates change no earlier score
_OWN_DELAY_PRIOR = 20.0  # cases


class Evidence(NamedTuple):
    """Arrays are [T, I], in the model's unit. No row depends on a later one."""

    cases: np.ndarray  # as reported; NaN where unknown
    exposure: np.ndarray  # the part of each week that is in
    usual: Usual
    unit: float  # 0 for counts
    calendar: Calendar

    @classmethod
    def of(cls, cube: xr.Dataset, excluded: np.ndarray) -> "Evidence":
        calendar = calendar_of(cube)
        unit = rate_unit(cube.isel(time=slice(calendar.periods(UNIT_YEARS))))
        triangle, weeks = Triangle.of(cube, unit or 1), cube.sizes["time"]
        reports = Reports(in_unit(cube, unit), Config(), False, triangle)
        cases, exposure = reports.so_far[:weeks], reports.share[:weeks].copy()
        if triangle is not None:
            shares = _completeness(triangle)[bool(triangle.unfinished) :][:weeks]
            exposure[::-1][: len(shares)] *= shares
        exposure *= ~np.isnan(cases) & ~excluded[:weeks, None]
        people = np.ones(cases.shape[1]) if holds_rates(cube) else people_of(cube).astype(float)
        usual = usual_level(
            cases, exposure, people, Neighbourhoods(cube, False), not unit, calendar
        )
        return cls(cases, exposure, usual, unit, calendar)

    def expected(self, rows: slice) -> np.ndarray:
        """What would have been reported by now, given the week's level in the other places."""
        mean = self.usual.level[rows] * self.usual.factor[rows] * self.exposure[rows]
        return np.where(mean > 0, mean, np.nan)

    def distribution(self, rows: slice) -> Counts:
        mean = torch.as_tensor(np.nan_to_num(self.expected(rows), nan=1)) + bool(self.unit)
        variance = torch.as_tensor(np.nan_to_num(self.usual.variance[rows], nan=1))
        beyond = (variance - mean * (not self.unit)).maximum(1e-5 * mean**2)
        shape, never = (mean**2 / beyond).log(), torch.full_like(mean, -50)
        return (Rates if self.unit else Counts)(
            mean.log(), Dispersion(shape, never, shape, 0 * mean)
        )

    def scores(self, rows: slice) -> Tensor:
        """The mean normal score of each count; NaN where it or its usual level is unknown."""
        cases = torch.as_tensor(self.cases[rows] + 0 * self.expected(rows))
        seen = cases.nan_to_num() if self.unit else cases.nan_to_num().round()
        return (interval_moments(*self.distribution(rows).bounds(seen))[0] + 0 * cases).float()


def _completeness(triangle: Triangle) -> np.ndarray:
    """The share [week, I] of a final count that is in, newest first: a fast place has more."""
    known = triangle.by_week(np.nan_to_num(triangle.counts[-1]))
    to_come = triangle.by_week(Ladder(triangle).newest().expected[..., 0])
    common = ((known.sum(1) + 1) / ((known + to_come).sum(1).clip(min=0) + 1))[:, None]
    first, later = np.zeros((2, *known.shape))
    for start in range(len(triangle.changes)):
        came = triangle.added(start)[0]
        then = triangle.counts[start] + 0 * came
        first += triangle.by_week(np.nan_to_num(then))
        later += triangle.by_week(np.nan_to_num(then + came)).clip(min=0)
    pooled = ((first.sum(1) + 1) / (later.sum(1) + 1))[:, None]
    return common * (first / pooled + _OWN_DELAY_PRIOR) / (later + _OWN_DELAY_PRIOR)
