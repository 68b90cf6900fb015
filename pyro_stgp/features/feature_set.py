"""Which parts of a cube a model reads."""

import json
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pyro_stgp.config import NEAR, Config
from pyro_stgp.cube.calendar import CALENDARS, WEEKS, Calendar, calendar_of
from pyro_stgp.cube.contract import covariate_names, holds_rates
from pyro_stgp.cube.hotspots import WeeklyRule, rule_of
from pyro_stgp.errors import StgpError
from pyro_stgp.features.series import counts
from pyro_stgp.features.units import in_unit, rate_unit
from pyro_stgp.storage import source_of

_SEASONAL_FROM = 2  # years; in less, a season cannot be told from one wave


@dataclass(frozen=True)
class FeatureSet:
    """The parts of a cube that a model reads, settled by the cube that it was first fitted to."""

    optional: tuple[str, ...]
    covariates: tuple[str, ...]
    seasonal: bool
    memory: int
    rule: str | None
    min_cases: float  # the rule's; for the user's own labels, what nine in ten hotspots exceed
    trends: bool = False  # whether it reads the prior's features
    unit: float = 0  # what rates are multiplied by; 0 for counts
    signed_leads: bool = False  # before format version 3, a covariate's lead had no sign
    period: str = "week"
    normals: bool = False  # whether it reads the seasonal normals, for months or weeks far ahead

    @property
    def calendar(self) -> Calendar:
        return CALENDARS[self.period]

    @classmethod
    def of(cls, cube: xr.Dataset, config: Config) -> "FeatureSet":
        names = ["hotspot", "population", "group"]
        names += ["deaths"] * (config.mean == "source") + ["daily_cases"] * config.daily_features
        return cls(
            tuple(name for name in names if name in cube),
            tuple(covariate_names(cube)),
            cube.sizes["time"] >= calendar_of(cube).periods(_SEASONAL_FROM),
            config.memory,
            cube.attrs.get("hotspot_rule"),
            _min_cases(in_unit(cube, rate_unit(cube))),
            config.one_fit,
            rate_unit(cube),
            signed_leads=True,
            period=calendar_of(cube).period,
            normals=config.one_fit and (calendar_of(cube) != WEEKS or config.horizons[-1] > NEAR),
        )

    def check(self, cube: xr.Dataset) -> None:
        if absent := [name for name in (*self.optional, *self.covariates) if name not in cube]:
            raise StgpError(
                f"{source_of(cube, 'cube')}: has no {', '.join(absent)}, which the model was "
                "fitted with; prepare the cube from the same kinds of file, or fit a new model"
            )
        if bool(self.unit) != holds_rates(cube):
            kinds = ("counts", "rates") if self.unit else ("rates", "counts")
            raise StgpError(
                f"{source_of(cube, 'cube')}: holds {kinds[0]}, and the model was fitted to "
                f"{kinds[1]}; prepare it the same way, or fit a new model"
            )
        if self.rule and json.loads(self.rule) != json.loads(
            cube.attrs.get("hotspot_rule", self.rule)
        ):
            raise StgpError(
                f"{source_of(cube, 'cube')}: its hotspot rule is not the model's, {self.rule}; "
                "prepare the cube with that rule, or fit a new model"
            )


def _min_cases(cube: xr.Dataset) -> float:
    if rule := rule_of(cube):
        return rule.min_cases
    if "hotspot" in cube and (hot := cube["hotspot"].values == 1).any():
        return float(np.quantile(counts(cube, "cases")[hot], 0.1))
    return WeeklyRule.min_cases
