"""Normal scores and quantiles of counts whose mean and variance are known."""

import numpy as np
from scipy import special, stats

from pyro_stgp.signals.model import LEAST_ODDS

_TINY = 1e-300
_IMPROBABLE = 1e-9  # the interval of a count this improbable is too narrow to average over


def normal_scores(
    cases: np.ndarray, mean: np.ndarray, variance: np.ndarray, steps: int = 1
) -> np.ndarray:
    """Each count as a standard normal value, under a negative binomial; NaN where its mean is.

    A count y stands for the normal values between Φ⁻¹(F(y − 1)) and Φ⁻¹(F(y)). Its score is their
    mean, so usual scores average 0 however rare cases are. Rates are counted in so many `steps`
    for each unit, as in `OutbreakModel`.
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

    lower = -special.ndtri(at_least.clip(min=_TINY))
    upper = -special.ndtri(more.clip(min=_TINY))
    probability = at_least - more
    average = (_density(lower) - _density(upper)) / probability.clip(min=_IMPROBABLE)
    middle = -special.ndtri(((more + at_least) / 2).clip(_TINY, 1 - 1e-15))

    scores = np.full(mean.shape, np.nan)
    scores[known] = np.where(probability > _IMPROBABLE, average, middle)
    return scores


def quantile(level: float, mean: np.ndarray, variance: np.ndarray, steps: int = 1) -> np.ndarray:
    return stats.nbinom.ppf(level, *_negative_binomial(mean, variance, steps)) / steps


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)


def _negative_binomial(
    mean: np.ndarray, variance: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """SciPy's parameters n and p."""
    odds = (steps * variance / mean - 1).clip(min=LEAST_ODDS)
    return steps * mean / odds, 1 / (1 + odds)
