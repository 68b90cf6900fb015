"""Rates in a unit of their own size, so that fractions and percentages are the same to a model."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pyro_stgp.cube.contract import holds_rates
from pyro_stgp.cube.hotspots import rule_of, rule_to_json
from pyro_stgp.errors import StgpError
from pyro_stgp.storage import source_of

_HIGH = 200  # what one rate in twenty comes to exceed
_OTHER_UNIT = 30


def rate_unit(cube: xr.Dataset) -> float:
    """What to multiply a cube's rates by; 0 if it holds counts."""
    if not holds_rates(cube):
        return 0
    values = cube["cases"].values
    return _HIGH / float(np.quantile(values[values > 0], 0.95)) if (values > 0).any() else _HIGH


def in_unit(cube: xr.Dataset, unit: float) -> xr.Dataset:
    if not unit:
        return cube
    if rule := rule_of(cube):
        rule = replace(rule, min_cases=rule.min_cases * unit)
        cube = cube.assign_attrs(hotspot_rule=rule_to_json(rule))
    return cube.assign(cases=cube["cases"] * unit)


def check_unit(learned: xr.Dataset, unit: float) -> None:
    """Refuse the weeks that a model has learned, if they now come in another unit."""
    # A season after a quiet start is far higher than that start, so only its first weeks can tell.
    ratios = [unit / rate_unit(learned.isel(time=slice(weeks))) for weeks in (6, 26, 104, None)]
    if (learned["cases"] > 0).any() and (
        min(ratios) > _OTHER_UNIT or max(ratios) < 1 / _OTHER_UNIT
    ):
        raise StgpError(
            f"{source_of(learned, 'cube')}: its rates are far from those that the model learned, "
            "as fractions are from percentages; give them in the same unit, or fit a new model"
        )
