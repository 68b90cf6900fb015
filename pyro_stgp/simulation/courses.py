"""Made-up courses of an epidemic: the log of its weekly incidence on [week, place]."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit, softmax

from pyro_stgp.cube.calendar import WEEKS

YEAR = WEEKS.per_year
Pattern = Callable[[int], np.ndarray]  # so many maps [n, place], smooth and of unit variance
Course = Callable[[int, Pattern, np.random.Generator], np.ndarray]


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


def cycles(weeks: int, pattern: Pattern, rng: np.random.Generator) -> np.ndarray:
    """A disease such as dengue or malaria: a season, on which good and bad years come and go."""
    season = _regional_season(weeks, pattern, rng)
    national = rng.beta(2, 2.5)
    shocks = national**0.5 * rng.standard_t(6, (weeks + 200, 1))
    shocks = shocks + (1 - national) ** 0.5 * pattern(weeks + 200)
    # A damped swing of some years, which follows its causes by some weeks.
    fade, turn = np.exp(-1 / log_uniform(rng, 20, 90)), 2 * np.pi / YEAR / log_uniform(rng, 2, 8)
    swing = lfilter([1, -fade * np.cos(turn)], [1, -2 * fade * np.cos(turn), fade**2], shocks, 0)
    swing = wandering(swing, 0, 1 / log_uniform(rng, 1.5, 9))[200:]
    swing *= log_uniform(rng, 0.12, 1.2) / swing.std()
    return season + swing * np.exp(rng.uniform(-0.05, 0.3) * season / (season.std() + 0.2))


def immunity(weeks: int, pattern: Pattern, rng: np.random.Generator) -> np.ndarray:
    """Transmission follows the season and the weather, and each epidemic uses up its hosts."""
    burn_in, pull = 260, log_uniform(rng, 0.02, 0.1)
    season = _regional_season(weeks + burn_in + 1, pattern, rng)
    forcing = season[1:] - (1 - pull) * season[:-1]
    national = rng.beta(2, 2.5)
    weather = national**0.5 * rng.normal(size=(len(forcing), 1))
    weather = weather + (1 - national) ** 0.5 * pattern(len(forcing))
    weather = wandering(weather, 0, 1 / log_uniform(rng, 1.5, 20))
    forcing += weather / weather.std() * log_uniform(rng, 0.025, 0.1)
    waning, toll = 1 / YEAR / log_uniform(rng, 0.5, 5), log_uniform(rng, 0.015, 0.2)
    mixing, usual = rng.uniform(0, 0.06), np.exp(season).mean(0)
    logged, immune = season.copy(), np.ones(season.shape[1])
    for week, force in enumerate(forcing):
        now = logged[week]
        immune += waning * (np.exp(now) / usual - immune)
        growth = force - pull * now - mixing * (now - now.mean()) - toll * (immune - 1)
        logged[week + 1] = np.clip(now + growth, -6, 6)
    return logged[-weeks:]


def _regional_season(weeks: int, pattern: Pattern, rng: np.random.Generator) -> np.ndarray:
    """It comes earlier in some places and years, and is stronger in some places."""
    late, strong = pattern(2)
    shift = wandering(rng.normal(size=(weeks, 1)), 0.95, 0.05)
    time = np.arange(weeks)[:, None] + log_uniform(rng, 0.7, 7) * late
    angle = 2 * np.pi * (time + rng.uniform(0, 1.7) ** 2 * shift / shift.std()) / YEAR
    sizes = (
        rng.uniform(0.1, 1.8) * rng.uniform(0.05, 0.5) ** np.arange(5) * rng.uniform(0.5, 1.3, 5)
    )
    shape = np.sum([a * np.cos(k * angle + rng.uniform(0, 7)) for k, a in enumerate(sizes, 1)], 0)
    return shape * np.exp(rng.uniform(0.1, 0.4) * strong)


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
