"""The shape of an epidemic so far, in terms that suit any disease, unit and country.

These are the prior's inputs, and all that related series share with a cube. Stored models read
them by name, so a change of meaning needs a new name.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from pyro_stgp.features.series import Named, Neighbourhoods, fading_mean, lag, without_dumps

_RECENT = 20  # weeks in which a peak or a trough belongs to this wave


def trend_features(
    cases: np.ndarray, level: np.ndarray, around: Neighbourhoods, people: np.ndarray, rates: bool
) -> Named:
    """Each is [T, I], or [T, 1] where all locations share it."""
    logged, weeks = np.log1p(cases), np.arange(len(cases), dtype=np.float32)[:, None]
    yield "own.size", np.tanh(level / 5)
    yield "own.rate", np.full_like(weeks, rates)
    for back in range(6):
        yield f"own.lag_{back}", lag(logged, back) - level
    yield from _extremes("own", level)
    yield "overall.weeks", np.log1p(weeks.clip(max=156))
    yield "overall.places", np.full_like(weeks, np.log(min(cases.shape[1], 3000)))

    steady = without_dumps(cases)
    # Roots, so that one city is not the whole country.
    overall = 2 * np.log(np.sqrt(steady + 0.05).mean(1, keepdims=True))
    means = around(np.sqrt(steady + 0.05))
    near, area = (2 * np.log(means[name]) for name in ("neighbours", "area"))
    for name, pooled, reach in (
        ("neighbours", near, 3),
        ("area", area, 3),
        ("overall", overall, 6),
    ):
        for back in range(reach):
            yield f"{name}.step_{back}", lag(pooled, back) - lag(pooled, back + 1)
        gap = pooled - logged
        yield f"{name}.recent_gap", gap - fading_mean(gap, 4)
        yield f"{name}.lasting_gap", pooled - level - fading_mean(gap, 26)
        yield f"{name}.size", np.tanh(pooled / 5)
    yield "overall.earlier_steps", lag(overall, 6) - lag(overall, 10)
    yield from _extremes("overall", overall)
    yield "overall.incidence", _centred(level - np.log(people)) * (np.ptp(people) > 0)

    # How noisy this series has been, and whether its noise lasts.
    step = np.diff(logged - overall, axis=0, prepend=(logged - overall)[:1]).clip(-2, 2)
    bend = abs(step - lag(step, 1))
    yield "own.recent_noise", np.log(0.02 + fading_mean(bend, 4))
    yield "own.lasting_noise", np.log(0.02 + fading_mean(bend, 20))
    weight = np.minimum(cases, lag(cases, 2)).clip(max=100) + 0.1
    weight /= weight.sum(1, keepdims=True)
    variance, echo, drift = (
        fading_mean((weight * x).sum(1, keepdims=True), 12)
        for x in (
            step**2,
            step * lag(step, 1),
            (step + lag(step, 1) + lag(step, 2) + lag(step, 3)) ** 2,
        )
    )
    yield "overall.noise", np.log(variance + 1e-3)
    yield "overall.echo", echo / (variance + 1e-3)
    yield "overall.drift", np.log((drift + 1e-3) / (variance + 1e-3))
    growth = overall - lag(overall, 1)
    yield "overall.turning", np.log(0.01 + fading_mean(abs(growth - lag(growth, 1)), 10))
    yield "overall.pace", np.log(0.01 + fading_mean(abs(growth), 26))


def _extremes(name: str, logged: np.ndarray) -> Named:
    window = {"size": _RECENT, "axis": 0, "mode": "nearest", "origin": (_RECENT - 1) // 2}
    yield f"{name}.below_peak", maximum_filter1d(logged, **window) - logged
    yield f"{name}.above_trough", logged - minimum_filter1d(logged, **window)
    earlier = lag(np.maximum.accumulate(logged), _RECENT)
    yield f"{name}.earlier_peak", (earlier - logged) * (np.arange(len(logged))[:, None] > _RECENT)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - np.median(values, axis=1, keepdims=True)
