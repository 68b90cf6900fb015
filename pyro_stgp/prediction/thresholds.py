"""Where the epidemic threshold is not known yet, so that no hotspot can be forecast."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pyro_stgp.cube.hotspots import ThresholdRule, rule_of
from pyro_stgp.cube.places import texts
from pyro_stgp.phrases import counted, some


def without_threshold(cube: xr.Dataset, horizons: Sequence[int]) -> np.ndarray:
    """[H, I]: whether too few earlier years are known. The program's chance there is always 0."""
    if not isinstance(rule := rule_of(cube), ThresholdRule):
        return np.zeros((len(horizons), cube.sizes["location"]), bool)
    cases = cube["cases"].values * 1.0
    padded = np.pad(cases, ((0, max(*horizons, 0)), (0, 0)), constant_values=np.nan)
    return np.isinf(rule.floor(padded)[len(cases) - 1 + np.array(horizons)])


def threshold_warning(cube: xr.Dataset, lacking: np.ndarray) -> str:
    problem = "There are too few earlier years for an epidemic threshold"
    if lacking.all():
        return f"{problem}, so only cases are forecast."
    places = lacking.any(0)
    pairs = zip(texts(cube, "name"), texts(cube, "location"), strict=True)
    names = np.array([f"{name} ({id})" if name else id for name, id in pairs])[places]
    when = "" if lacking[:, places].all() else " at some horizons"
    return (
        f"{problem}{when}, so a hotspot probability of 0 means unknown in "
        f"{counted(len(names), 'location')}: {some(names)}."
    )
