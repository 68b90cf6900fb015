"""What runs ahead of the weekly cases: the week's last days, and covariates."""

import numpy as np
import xarray as xr

from pyro_stgp.cube.days import to_days
from pyro_stgp.features.feature_set import FeatureSet
from pyro_stgp.features.series import Named, covariate, days_of, lag


def lead_features(cube: xr.Dataset, cases: np.ndarray, feature_set: FeatureSet) -> Named:
    """Growth over that of the cases. Those named `lead.` move all locations' forecasts together."""

    def overall(values: np.ndarray) -> np.ndarray:
        return (np.sign(values) * np.sqrt(abs(values))).mean(1, keepdims=True) ** 2

    if "daily_cases" in feature_set.optional:
        ends = to_days(cube["time"].values)
        days = np.nan_to_num(days_of(cube, ends[0] - 6, ends[-1])).reshape(len(ends), 7, -1)
        late = days[:, -3:].sum(1).clip(min=0)
        yield "lead.last_days", _growth(overall(late) + 0.1, 1) - _growth(overall(cases) + 0.2, 1)
    for name in feature_set.covariates:
        values = covariate(cube, name)
        for weeks in (1, 2):
            yield f"other.{name}.lead_{weeks}", _growth(values, weeks) - _growth(cases + 1, weeks)
        yield f"lead.{name}", _growth(overall(values), 1) - _growth(overall(cases) + 0.2, 1)


def _growth(values: np.ndarray, weeks: int) -> np.ndarray:
    """Near the log of the ratio, but bounded, and defined for any sign."""
    before = lag(values, weeks)
    return 2 * (values - before) / (abs(values) + abs(before) + 1e-20)
