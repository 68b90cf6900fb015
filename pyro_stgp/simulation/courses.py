"""Made-up courses of an epidemic: the log of its weekly incidence on [week, place]."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit, softmax

YEAR = 365.25 / 7
Pattern = Callable[[int], np.ndarray]  # so many maps [n, place], smooth and of unit variance


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def wandering(shocks: np.ndarray, momentum: float, pull: float) -> np.ndarray:
    """A level whose growth has momentum, and which is drawn back to 0."""
    return lfilter([1], np.convolve([1, -momentum], [1, pull - 1]), shocks, axis=0)


def waves(weeks: int, pattern: Pattern, rng: np.random.Generator) -> np.ndarray:
    """A new disease: rises that interventions or immunity end at any height, and new variants."""
    tempo, margin = log_uniform(rng, 0.5, 1.7), 12
    curves = np.stack([_wave_curve(weeks + 2 * margin, tempo, rng) for _ in range(4)])
    lead = wandering(pattern(weeks + 20), 0.8, 0.08)[20:]
    when = np.arange(weeks)[:, None] + margin + lead / lead.std() * rng.uniform(0, 1.5) ** 2
    shifted = np.stack([np.interp(when, np.arange(curves.shape[1]), curve) for curve in curves])
    regional = (softmax(2 * pattern(3), axis=0)[:, None] * shifted[1:]).sum(0)
    own = rng.beta(0.7, 2.5)
    return (1 - own) * shifted[0] + own * regional


def outbreaks(weeks: int, pattern: Pattern, rng: np.random.Generator) -> np.ndarray:
    """A seasonal disease such as influenza: a peak or two in most years, early or late."""
    time, usual = np.arange(weeks)[:, None], rng.uniform(0, YEAR)
    jitter, apart, uneven = rng.uniform(2, 6), rng.uniform(0.4, 2.5), rng.uniform(0.3, 0.9)
    rise, depth = log_uniform(rng, 0.22, 0.7), rng.uniform(2.5, 6.5)
    total = np.exp(-depth + rng.uniform(0, 1) * np.cos(2 * np.pi * (time - usual) / YEAR))
    for year in range(-1, int(weeks / YEAR) + 2):
        centre = usual + year * YEAR + jitter * rng.standard_t(4)
        height = uneven * rng.normal() - 4 * (rng.random() < 0.05)
        for strain in range(1 + rng.binomial(2, 0.6)):
            offset, size = pattern(2)
            since = time - centre - apart * offset - bool(strain) * rng.normal(6, 5)
            up = rise * np.exp(0.25 * rng.normal())
            down, blunt = up * log_uniform(rng, 0.45, 1.2), log_uniform(rng, 0.25, 1.5)
            shape = blunt * (np.log(2) - np.logaddexp(-up * since / blunt, down * since / blunt))
            total = total + np.exp(
                shape + height + 0.3 * size - bool(strain) * rng.uniform(-0.4, 1.6)
            )
    return np.log(total) + depth / 2


def endemic(weeks: int, pattern: Pattern, rng: np.random.Generator) -> np.ndarray:
    """A disease that is always there, with a season that may be weak."""
    angle = 2 * np.pi * (np.arange(weeks)[:, None] + rng.uniform(0, 2) * pattern(1)) / YEAR
    sizes = rng.uniform(0, 1.3) * np.array([1, rng.uniform(0, 0.5), rng.uniform(0, 0.2)])
    return np.sum([a * np.cos(k * angle + rng.uniform(0, 7)) for k, a in enumerate(sizes, 1)], 0)


def _wave_curve(weeks: int, tempo: float, rng: np.random.Generator) -> np.ndarray:
    """Growth drifts toward a goal, which changes more readily at an extreme level."""
    noise, depth = log_uniform(rng, 0.02, 0.09), rng.uniform(0.3, 2.2)
    level, growth, goal, limit, speed, phase = rng.normal(-1, 1.5), 0.0, 0.0, 0.0, 0.3, 0
    curve = np.empty(weeks)
    for week, (chance, choice, size, shock) in enumerate(rng.random((weeks, 4))):
        beyond = expit(2.5 * phase * (level - limit))
        ends = chance < (0.04 + 0.55 * beyond if phase > 0 else 0.04 + 0.25 * beyond)
        if ends or chance > 0.88 or not week:
            if ends and phase:
                phase = -phase if choice > (0.15 if phase > 0 else 0.4) else 0
            elif not phase:
                phase = 1 if choice < expit(0.5 - level) else -1
            limit = phase * depth + rng.normal(0, 1.1)
            rate = 0.23 * np.exp(rng.normal(0, 0.6)) if phase > 0 else 0.08 + 0.27 * size
            goal, speed = min(phase * tempo * rate, 1.1), rng.uniform(0.15, 0.55)
        growth += speed * (goal - growth) + noise * np.log(shock / (1 - shock)) / 1.8
        curve[week] = level = level + growth
    return curve
