"""Simulated epidemics of many kinds, from which the prior is learned."""

from functools import cache, partial

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.building import as_rates, build_cube
from pyro_stgp.cube.calendar import MONTHS, WEEKS, Calendar
from pyro_stgp.cube.contract import holds_rates
from pyro_stgp.cube.days import to_dates, to_days
from pyro_stgp.simulation.country import make_country
from pyro_stgp.simulation.courses import (
    Course,
    cycles,
    endemic,
    immunity,
    log_uniform,
    outbreaks,
    wandering,
    waves,
)

SIZES = np.geomspace(10, 3000, 16).round().astype(int)  # places
_COURSES = {waves: 0.52, outbreaks: 0.36, endemic: 0.12}
_LASTING = {
    WEEKS: {waves: 0.12, outbreaks: 0.38, endemic: 0.03, cycles: 0.28, immunity: 0.19},
    MONTHS: {waves: 0.05, outbreaks: 0.1, endemic: 0.05, cycles: 0.5, immunity: 0.3},
}
_RATES = 0.2  # of the epidemics are given as percentages


def random_epidemic(seed: int) -> xr.Dataset:
    """A cube of one made-up disease in one made-up country. The seed chooses everything."""
    rng = np.random.default_rng([1, seed])
    count = int(SIZES[min(int(rng.beta(1.4, 2.6) * len(SIZES)), len(SIZES) - 1)])
    course = list(_COURSES)[rng.choice(len(_COURSES), p=list(_COURSES.values()))]
    weeks = int(log_uniform(rng, 30, 150) if course is waves else log_uniform(rng, 60, 330))
    return _epidemic(course, min(weeks, 120_000 // count), count, rng, seed)


def lasting_epidemic(seed: int, calendar: Calendar) -> xr.Dataset:
    """The same over many years, by week or by month, with a level that drifts."""
    rng = np.random.default_rng([2, calendar.periods(1), seed])
    count, courses = int(SIZES[int(rng.beta(1.2, 1.8) * 8)]), _LASTING[calendar]
    course = list(courses)[rng.choice(len(courses), p=list(courses.values()))]
    years = log_uniform(rng, 1.5, 5) if course is waves else log_uniform(rng, 3, 24)
    cube = _epidemic(course, WEEKS.periods(years), count, rng, seed, lasting=True)
    return cube if calendar == WEEKS else _by_month(_with_spared_places(cube, rng), rng)


def _epidemic(
    course: Course,
    weeks: int,
    count: int,
    rng: np.random.Generator,
    seed: int,
    lasting: bool = False,
) -> xr.Dataset:
    places, edges = _country(count)
    first = WEEKS.shift(np.datetime64("2001-01-06"), rng.integers(52))
    dates = pd.DatetimeIndex(WEEKS.range(first, weeks))

    groups = pd.factorize(places["group"])[0]
    pattern = partial(
        _pattern, places[["lon", "lat"]].to_numpy(), groups, rng.dirichlet([3, 1, 1.5]), rng
    )
    size = (places["population"] / places["population"].median()).to_numpy() ** rng.uniform(
        0.5, 1.2
    )
    typical = log_uniform(rng, 0.03, 3) if rng.random() < 0.15 else log_uniform(rng, 3, 2000)
    logged = course(weeks, pattern, rng) + _departures(weeks, pattern, rng)
    logged += rng.uniform(0.1, 0.5) * pattern(1) + _turn_of_year(dates, rng)
    if lasting:
        logged += _drift(weeks, pattern, rng)
        logged = _saturated(logged, rng) if course is outbreaks else logged
    expected = typical * size * np.exp(logged.clip(-9, 7))
    cases = _reported(_with_clusters(expected, rng), size, groups, rng)

    places = places.assign(population=60_000 * size).drop(columns=["geometry", "name"])
    places = places.drop(columns=[k for k in ("group", "population") if rng.random() < 0.3])
    cube = build_cube(dates, places, edges, {"cases": cases}, None)
    if rng.random() < _RATES and typical > 3:
        cube = as_rates(cube.assign(cases=cube["cases"] / (typical * size * 10)), "percent")
    return cube.assign_attrs(
        title=f"Simulated {course.__name__} (not real data)",
        source=f"simulated by pyro-stgp with seed {seed}",
    )


def _drift(weeks: int, pattern: partial[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Control, reporting and case definitions change over the years, at times abruptly."""
    slow = rng.normal(size=(weeks, 1)) * log_uniform(rng, 0.002, 0.03) + rng.normal(0, 0.0008)
    abrupt = rng.normal(0, 0.6, (weeks, 1)) * (rng.random((weeks, 1)) < 0.001)
    walk = (slow + abrupt + pattern(weeks) * log_uniform(rng, 0.004, 0.04)).cumsum(0)
    return walk - walk.mean(0)


def _saturated(logged: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A disease that reaches much of the population in most seasons cannot go far higher."""
    high, kept = np.quantile(logged, 0.88, axis=0), rng.uniform(0.3, 0.8)
    return logged - (1 - kept) * np.logaddexp(0, 3 * (logged - high)) / 3


def _with_spared_places(cube: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Where a vector hardly lives, a place has next to no cases, but for a rare outbreak."""
    cases, count = cube["cases"].values, cube.sizes["location"]
    spared = rng.random(count) < rng.uniform(0, 0.35) * (rng.random() < 0.4)
    arrivals = (rng.random(cases.shape) < 0.003) * rng.uniform(0.3, 2, cases.shape)
    taken_hold = wandering(arrivals, 0, 1 / log_uniform(rng, 10, 60)).clip(max=1)
    kept = np.exp(-rng.uniform(1, 9, count) * spared * (1 - taken_hold))
    thinned = cases * kept if holds_rates(cube) else rng.binomial(cases.astype(int), kept)
    return cube.assign(cases=cube["cases"].copy(data=thinned.astype(float)))


def _by_month(cube: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """A week's cases are spread over its days."""
    weeks, cases = to_days(cube["time"].values), cube["cases"].values
    first = MONTHS.end(weeks[0], weeks[0])
    ends = MONTHS.range(first, MONTHS.between(first, weeks[-1]) + 1)
    week = np.searchsorted(weeks, ends)
    later = (weeks[week] - ends)[:, None] / 7
    rest = (
        cases[week] * later if holds_rates(cube) else rng.binomial(cases[week].astype(int), later)
    )
    monthly = np.diff(cases.cumsum(0)[week] - rest, axis=0).clip(min=0)
    cube = cube.isel(time=week[1:]).assign_coords(time=to_dates(ends[1:]))
    return cube.assign(cases=cube["cases"].copy(data=monthly)).assign_attrs(period=MONTHS.period)


@cache
def _country(count: int) -> tuple[pd.DataFrame, np.ndarray]:
    return make_country(count, np.random.default_rng(count))


def _pattern(
    points: np.ndarray, groups: np.ndarray, shares: np.ndarray, rng: np.random.Generator, maps: int
) -> np.ndarray:
    """A smooth part, one for each group and one for each place."""
    angles = (points - points.mean(0)) / points.std(0) @ (rng.standard_t(3, (2, 24)) * 1.3)
    smooth = rng.normal(size=(maps, 48)) @ np.vstack([np.cos(angles.T), np.sin(angles.T)]) / 24**0.5
    by_group = rng.normal(size=(maps, groups.max() + 1))[:, groups]
    return np.tensordot(np.sqrt(shares), [smooth, by_group, rng.normal(size=smooth.shape)], 1)


def _departures(weeks: int, pattern: partial[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Regions, and the whole country, stray from the course for a while."""
    wide = rng.standard_t(4, (weeks + 20, 1)) * log_uniform(rng, 0.012, 0.07)
    regional = pattern(weeks + 20) * log_uniform(rng, 0.025, 0.16)
    momentum, pull = rng.uniform(0.1, 0.7), log_uniform(rng, 0.05, 0.35)
    return wandering(wide + regional * (1 - momentum / 2), momentum, pull)[20:]


def _turn_of_year(dates: pd.DatetimeIndex, rng: np.random.Generator) -> np.ndarray:
    """Holidays bring gatherings, closed schools and closed offices, much alike in every year."""
    since = ((dates.day_of_year.to_numpy() + 182) % 365 - 182) / 7
    sizes = rng.normal(0, 0.17, 3) * (rng.random() < 0.7)
    bumps = [(0, 0.7), (-0.5, 1.5), (2.5, 1.8)]
    effect = sum(
        a * np.exp(-(((since - at) / sd) ** 2) / 2)
        for a, (at, sd) in zip(sizes, bumps, strict=True)
    )
    return (effect * rng.normal(1, 0.3, len(dates)))[:, None]


def _with_clusters(expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Outbreaks in a care home or a factory, which matter most where counts are small."""
    begun = rng.random(expected.shape) < log_uniform(rng, 0.002, 0.06)
    sizes = begun * rng.lognormal(rng.uniform(0, 1.2), 1, expected.shape) * np.sqrt(expected)
    return expected + wandering(sizes, rng.uniform(0, 0.4), rng.uniform(0.4, 0.9))


def _reported(
    expected: np.ndarray, size: np.ndarray, groups: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Counts with noise, reports that slip into the next week, and backlogs."""
    weeks, shape = len(expected), expected.shape
    noise = log_uniform(rng, 0.02, 0.4) * rng.lognormal(0, 0.3, len(size)) * size**-0.15
    noise = noise * (expected / expected.mean() + 0.01) ** -rng.uniform(0, 0.15)
    cases = rng.poisson(expected * rng.gamma(noise**-2, noise**2))

    def slips(chance: float, places: int) -> np.ndarray:
        return (rng.random((weeks, places)) < chance) * rng.beta(0.8, 2, (weeks, places))

    faulty = log_uniform(rng, 0.001, 0.08)
    late = slips(faulty, len(size)) + slips(faulty, groups.max() + 1)[:, groups] / 2
    late += slips(log_uniform(rng, 0.02, 0.15), 1) / 2 + (rng.random(shape) < faulty / 8)
    held = rng.binomial(cases, late.clip(max=1))
    cases = cases - held + np.vstack([held[:1] * 0, held[:-1]])
    backlog = (rng.random(shape) < faulty / 8) * rng.lognormal(0, 0.9, shape) * cases
    return (cases + backlog.round()).astype(float)
