"""What runs ahead of the weekly cases: the week's last days, its low days, and covariates."""

import numpy as np
import xarray as xr

from pyro_stgp.cube.days import to_days
from pyro_stgp.features.feature_set import FeatureSet
from pyro_stgp.features.series import Named, covariate, days_of, lag

_ORDINARY = 0.85  # of its usual share, down to which a day is not low


def lead_features(cube: xr.Dataset, cases: np.ndarray, feature_set: FeatureSet) -> Named:
    """Growth over that of the cases. Those named `lead.` move all locations' forecasts together."""

    def overall(values: np.ndarray) -> np.ndarray:
        root = (np.sign(values) * np.sqrt(abs(values))).mean(1, keepdims=True)
        return root * (abs(root) if feature_set.signed_leads else root)

    if "daily_cases" in feature_set.optional:
        ends = to_days(cube["time"].values)
        days = np.nan_to_num(days_of(cube, ends[0] - 6, ends[-1])).reshape(len(ends), 7, -1)
        late = overall(days[:, -3:].sum(1).clip(min=0))
        daily = overall(days.clip(min=0).swapaxes(1, 2))[:, 0]
        shares = daily / daily.sum(1, keepdims=True).clip(min=1e-9)
        lacking = _shortfall(shares)
        missed = lacking.sum(1, keepdims=True)
        # Low days are made up first, or a holiday among the last days would read as a turn.
        late = late * (1 + lacking[:, -3:].sum(1) / shares[:, -3:].sum(1).clip(min=0.05))[:, None]
        whole = overall(cases) * (1 + missed)
        yield "lead.last_days", _growth(late + 0.1, 1) - _growth(whole + 0.2, 1)
        yield "lead.low_days", missed - lag(missed, 1) / 2  # once they are in, they are no rise
    for name in feature_set.covariates:
        values = covariate(cube, name)
        for weeks in (1, 2):
            yield f"other.{name}.lead_{weeks}", _growth(values, weeks) - _growth(cases + 1, weeks)
        yield f"lead.{name}", _growth(overall(values), 1) - _growth(overall(cases) + 0.2, 1)


def _shortfall(shares: np.ndarray) -> np.ndarray:
    """What days lack that are far below their usual shares [T, 7] of a week, in the same unit."""
    usual = np.median([lag(shares, weeks) for weeks in (1, 2, 3)], axis=0)
    typical = np.median((shares + 0.01) / (usual + 0.01), axis=1, keepdims=True)
    return (_ORDINARY * typical * usual - shares).clip(min=0)


def _growth(values: np.ndarray, weeks: int) -> np.ndarray:
    """Near the log of the ratio, but bounded, and defined for any sign."""
    before = lag(values, weeks)
    return 2 * (values - before) / (abs(values) + abs(before) + 1e-20)
