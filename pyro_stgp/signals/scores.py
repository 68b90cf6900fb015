"""Normal scores and quantiles of counts whose mean and variance are known."""

import numpy as np
from scipy import special, stats

from pyro_stgp.signals.model import LEAST_ODDS


def normal_scores(
    cases: np.ndarray, mean: np.ndarray, variance: np.ndarray, steps: int = 1
) -> np.ndarray:
    """Φ⁻¹ of each count's mid-p value under a negative binomial; NaN where its mean is NaN.

    Rates are counted in so many `steps` for each unit, as in `OutbreakModel`.
    """
    known = ~np.isnan(mean)
    count = np.round(cases[known] * steps)
    shape, success = _negative_binomial(mean[known], variance[known], steps)

    # The regularised incomplete beta function is the upper tail, but 0 needs no such work.
    more = -np.expm1(shape * np.log(success))  # P(Y > count)
    at_least = np.ones(count.shape)  # P(Y ≥ count)
    some = count > 0
    more[some] = special.betainc(count[some] + 1, shape[some], 1 - success[some])
    at_least[some] = special.betainc(count[some], shape[some], 1 - success[some])

    scores = np.full(mean.shape, np.nan)
    scores[known] = -special.ndtri(((more + at_least) / 2).clip(1e-300, 1 - 1e-15))
    return scores


def quantile(level: float, mean: np.ndarray, variance: np.ndarray, steps: int = 1) -> np.ndarray:
    return stats.nbinom.ppf(level, *_negative_binomial(mean, variance, steps)) / steps


def _negative_binomial(
    mean: np.ndarray, variance: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """SciPy's parameters n and p."""
    odds = (steps * variance / mean - 1).clip(min=LEAST_ODDS)
    return steps * mean / odds, 1 / (1 + odds)
