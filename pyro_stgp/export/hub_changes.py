"""FluSight's categories of change, from a large decrease to a large increase."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pyro_stgp.errors import StgpError
from pyro_stgp.export.hub_tasks import CATEGORIES
from pyro_stgp.prediction.seasons import with_doubt

# No tasks.json has thresholds. These are the ones that FluSight has used since 2024-25.
_STATED = {"wk flu hosp rate change": ("count=10", "0=0.3,1.7", "1=0.5,3", "2=0.7,4", "3=1,5")}


@dataclass(frozen=True)
class Thresholds:
    count: float  # a smaller change is stable
    rates: dict[int, tuple[float, float]]  # by horizon, per 100,000: not stable, and large

    @classmethod
    def of(cls, target: str, given: Sequence[str]) -> "Thresholds":
        """Those `given`, such as `0=0.3,1.7` and `count=10`, replace the hub's own."""
        count, rates = 0.0, {}
        for text in (*_STATED.get(target, ()), *given):
            name, _, value = str(text).partition("=")
            try:
                numbers = [float(part) for part in value.split(",")]
                if name == "count":
                    (count,) = numbers
                else:
                    small, large = numbers
                    rates[int(name)] = small, large
                if not 0 <= numbers[0] <= numbers[-1] or (name != "count" and int(name) < 0):
                    raise ValueError
            except ValueError:
                raise StgpError(
                    f"--threshold {text}: give a horizon from 0 and two rising rates per 100,000, "
                    "such as 0=0.3,1.7, or the least change in cases, such as count=10"
                ) from None
        return cls(count, rates)

    def probabilities(self, change: xr.DataArray, people: xr.DataArray) -> xr.DataArray:
        """On (location, horizon, category), from draws of the change in cases by horizon."""
        limits = [self.rates[horizon] for horizon in change["horizon"].values.tolist()]
        small, large = (xr.DataArray(each, dims="horizon") for each in np.transpose(limits))
        rate = abs(change) / people * 1e5
        steps = ((abs(change) >= self.count) & (rate >= small)) * (1 + (rate >= large))
        order = xr.DataArray(np.arange(-2, 3), {"category": list(CATEGORIES)})
        shares = (np.sign(change) * steps == order).mean("sample")
        return with_doubt(shares, "category").transpose("location", "horizon", "category")
