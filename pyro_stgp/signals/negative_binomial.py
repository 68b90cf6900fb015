"""The negative binomial by its mean and variance: probabilities, normal scores and quantiles.

It needs whole numbers, so rates are counted in so many `steps` for each unit.
"""

from typing import Any

import numpy as np
from scipy import special, stats

_LEAST_ODDS = 1e-6  # at 0 it is a Poisson distribution
_TINY = 1e-300
_IMPROBABLE = 1e-9  # the interval of a count this improbable is too narrow to average over


def parameters(mean: Any, variance: Any, steps: int) -> tuple[Any, Any]:
    """The shape r and the odds, of arrays or tensors: mean = r · odds = variance / (1 + odds)."""
    odds = (steps * variance / mean - 1).clip(min=_LEAST_ODDS)
    return steps * mean / odds, odds


def log_likelihood(
    cases: np.ndarray, mean: np.ndarray, variance: np.ndarray, steps: int
) -> np.ndarray:
    """Of counts [I] under several distributions [K, I], without the term that they all share."""
    shape, odds = parameters(mean, variance, steps)
    result = -shape * np.log1p(odds)
    # That is all for a count of 0, which most counts of most diseases are.
    some = np.flatnonzero(cases)
    count, shape, odds = np.round(cases[some] * steps), shape[:, some], odds[:, some]
    ways = special.gammaln(count + shape) - special.gammaln(shape)
    result[:, some] += ways + count * np.log(odds / (1 + odds))
    return result


def normal_scores(
    cases: np.ndarray, mean: np.ndarray, variance: np.ndarray, steps: int = 1
) -> np.ndarray:
    """Each count as a standard normal value, under a negative binomial; NaN where its mean is.

    A count y stands for the normal values between Φ⁻¹(F(y − 1)) and Φ⁻¹(F(y)). Its score is their
    mean, so usual scores average 0 however rare cases are.
    """
    known = ~np.isnan(mean)
    count = np.round(cases[known] * steps)
    shape, odds = parameters(mean[known], variance[known], steps)

    # The regularised incomplete beta function is the upper tail, but 0 needs no such work.
    more = -np.expm1(-shape * np.log1p(odds))  # P(Y > count)
    at_least = np.ones(count.shape)  # P(Y ≥ count)
    some = count > 0
    chance = odds[some] / (1 + odds[some])
    more[some] = special.betainc(count[some] + 1, shape[some], chance)
    at_least[some] = special.betainc(count[some], shape[some], chance)

    lower = -special.ndtri(at_least.clip(min=_TINY))
    upper = -special.ndtri(more.clip(min=_TINY))
    probability = at_least - more
    average = (_density(lower) - _density(upper)) / probability.clip(min=_IMPROBABLE)
    middle = -special.ndtri(((more + at_least) / 2).clip(_TINY, 1 - 1e-15))

    scores = np.full(mean.shape, np.nan)
    scores[known] = np.where(probability > _IMPROBABLE, average, middle)
    return scores


def probability_of_zero(mean: np.ndarray, variance: np.ndarray, steps: int) -> np.ndarray:
    shape, odds = parameters(mean, variance, steps)
    return np.exp(-shape * np.log1p(odds))


def quantile(level: float, mean: np.ndarray, variance: np.ndarray, steps: int = 1) -> np.ndarray:
    shape, odds = parameters(mean, variance, steps)
    return stats.nbinom.ppf(level, shape, 1 / (1 + odds)) / steps


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
