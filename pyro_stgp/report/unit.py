"""What a cube's numbers are called, and how they are written."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import WEEKS, Calendar, calendar_of
from pyro_stgp.cube.contract import holds_rates

_RATE_NAMES = {"percent": "percent", "1e-5": "per 100,000"}
CHANCE_DIGITS = 6  # the decimals of a probability that the page's script gets


def half_up(value: float, decimals: int) -> float:
    """Rounded as the page's script does it, so that a number reads the same everywhere."""
    return np.copysign(np.floor(abs(value) * 10**decimals + 0.5), value) / 10**decimals


@dataclass(frozen=True)
class Unit:
    name: str = "cases"
    decimals: int = 0  # above 0 for rates, and only for them
    calendar: Calendar = WEEKS

    @classmethod
    def of(cls, cube: xr.Dataset) -> "Unit":
        """The attribute `unit` names it, such as admissions."""
        name = str(cube.attrs.get("unit", ""))
        if not holds_rates(cube):
            return cls(name or "cases", 0, calendar_of(cube))
        values = cube["cases"].values
        high = np.quantile(values[values > 0], 0.95) if (values > 0).any() else 1
        usual = _RATE_NAMES.get(cube["cases"].attrs.get("units", ""), "")
        return cls(name or usual, max(1, 2 - int(np.floor(np.log10(high)))), calendar_of(cube))

    @property
    def rates(self) -> bool:
        return self.decimals > 0

    @property
    def digits(self) -> int:
        """The decimals that the page's script gets."""
        return self.decimals + 2

    @property
    def noun(self) -> str:
        return "rate" + f" ({self.name})" * bool(self.name) if self.rates else self.name

    @property
    def label(self) -> str:
        if self.rates:
            return f"{self.calendar.adjective.capitalize()} {self.noun}"
        return f"New {self.name} in the {self.calendar.period}"

    def number(self, value: float, expected: bool = False) -> str:
        """A small count keeps a decimal if it is an `expected` one."""
        if np.isnan(value):
            return "–"
        value = np.round(float(value), self.digits)
        decimals = self.decimals or int(expected and abs(value) < 9.95)
        return f"{half_up(value, decimals):z,.{decimals}f}"


def percent(share: float) -> str:
    return "–" if np.isnan(share) else f"{half_up(share, 2):.0%}"


def chance(probability: float) -> str:
    """A forecast is never rounded to certainty."""
    probability = np.round(float(probability), CHANCE_DIGITS)
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else percent(probability)
