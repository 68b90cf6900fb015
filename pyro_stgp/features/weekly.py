"""What is known of a location at the end of each week, as inputs for the means.

A name starts with its driver: `own`, one of the `Neighbourhoods`, or `other`. None drifts as an
epidemic ages, as cases so far or deaths per case do: a network would take such a feature for a
calendar, and forecast worse.
"""

import itertools
from dataclasses import replace

import numpy as np
import xarray as xr

from pyro_stgp.cube.hotspots import DailyRule, RateRule, ThresholdRule, WeeklyRule, rule_of
from pyro_stgp.features.daily import daily_features
from pyro_stgp.features.feature_set import FeatureSet
from pyro_stgp.features.leads import lead_features
from pyro_stgp.features.margins import weekly_margins
from pyro_stgp.features.normals import Normals, covariate_departures
from pyro_stgp.features.series import (
    Named,
    Neighbourhoods,
    counts,
    covariate,
    fading_mean,
    lag,
    people_of,
    without_dumps,
)
from pyro_stgp.features.trends import trend_features


def recent_level(cube: xr.Dataset) -> np.ndarray:
    """The log of the median of the last three weeks, which one dump or one gap cannot move."""
    now = counts(cube, "cases")
    before, earlier = lag(now, 1), lag(now, 2)
    return np.log1p(now.clip(np.minimum(before, earlier), np.maximum(before, earlier)))


def lagged_covariates(cube: xr.Dataset, feature_set: FeatureSet) -> np.ndarray:
    """The paper's η [time, location, L]: raw cases, deaths and covariates of the last d weeks."""
    series = [
        counts(cube, name)
        for name in ("cases", "deaths")
        if name in ("cases", *feature_set.optional)
    ]
    series += [covariate(cube, name) for name in feature_set.covariates]
    return np.stack([lag(x, weeks) for x in series for weeks in range(feature_set.memory)], -1)


def features(
    cube: xr.Dataset,
    feature_set: FeatureSet,
    guessed: np.ndarray | None = None,
    first: int = 0,
    normals: Normals | None = None,
) -> xr.DataArray:
    """Features on (time, location, feature), finite, each row from that week and earlier ones.

    `guessed` marks the counts that were unknown, in a cube whose gaps have been filled. Rows
    before `first` are left out. `normals` are by default those of the cube alone.
    """
    guessed = np.isnan(cube["cases"].values) if guessed is None else guessed
    around = Neighbourhoods(cube, "group" in feature_set.optional)
    level = recent_level(cube)
    people = people_of(cube if "population" in feature_set.optional else cube[["cases"]])
    parts = [_cases(cube, feature_set, around, level, guessed), _context(cube, feature_set, around)]
    rule = (
        feature_set.rule and rule_of(cube.assign_attrs(hotspot_rule=feature_set.rule))
    ) or DailyRule()
    shared = feature_set.min_cases, rule.growth, rule.month_share
    floor: float | np.ndarray
    cases, floor = counts(cube, "cases"), feature_set.min_cases
    if isinstance(rule, RateRule):
        floor = replace(rule, min_cases=floor).floor(cases).astype(np.float32)
    if isinstance(rule, ThresholdRule):  # next week's, which earlier years have settled
        ahead = replace(rule, min_cases=feature_set.min_cases).floor(
            np.pad(cases, ((0, 1), (0, 0)))
        )[1:]
        floor = np.where(np.isinf(ahead), 2 * cases + floor, ahead).astype(np.float32)
    parts.append(weekly_margins(cases, WeeklyRule(*shared), floor))
    if feature_set.normals:
        parts.insert(0, (normals or Normals(cube, guessed)).of_origins(level))
    if feature_set.trends:
        parts.insert(0, trend_features(cases, level, around, people, bool(feature_set.unit)))
        parts.append(lead_features(cube, cases, feature_set))
    if "daily_cases" in feature_set.optional:
        daily = rule if feature_set.rule and isinstance(rule, DailyRule) else DailyRule(*shared)
        parts.append(daily_features(cube, around, level, daily))
    names, columns = zip(*itertools.chain(*parts), strict=True)
    values = np.empty((*level[first:].shape, len(names)), np.float32)
    week_by_feature = np.empty(values.shape[:0:-1], np.float32)
    for week, row in enumerate(values, first):  # so that the transpose stays in the cache
        for feature, column in enumerate(columns):
            week_by_feature[feature] = column[week]
        row[:] = week_by_feature.T
    coords = {
        "time": cube["time"].values[first:],
        "location": cube["location"].values,
        "feature": list(names),
    }
    return xr.DataArray(values, coords, ("time", "location", "feature"), name="features")


def _cases(
    cube: xr.Dataset,
    feature_set: FeatureSet,
    around: Neighbourhoods,
    level: np.ndarray,
    guessed: np.ndarray,
) -> Named:
    cases = counts(cube, "cases")
    logged = np.log1p(cases)
    yield "own.level", level
    for weeks in range(feature_set.memory + 2):
        yield f"own.cases_{weeks}", lag(logged, weeks) - level
    yield "own.usual", fading_mean(logged, 6) - level
    bend = abs(logged - 2 * lag(logged, 1) + lag(logged, 2))
    yield "own.roughness", np.log(0.05 + fading_mean(bend, 6))
    yield "own.unreported", guessed

    means = around(without_dumps(cases))
    for neighbourhood, mean in means.items():
        pooled = np.log(mean + 0.1)
        for weeks in (1, 2, 4):
            yield f"{neighbourhood}.growth_{weeks}", pooled - lag(pooled, weeks)
        # A location's share of its neighbourhood tends to return to what it usually is.
        gap = pooled - logged
        yield f"{neighbourhood}.level", pooled - level
        yield f"{neighbourhood}.unusual_share", gap - fading_mean(gap, 6)
    for neighbourhood, mean in around((logged - lag(logged, 1)).clip(-1, 1)).items():
        yield f"{neighbourhood}.typical_growth", mean

    if "population" in feature_set.optional:
        people = people_of(cube)[None]
        yield "own.incidence", level - np.log(people)
        crowds = around(people)
        for neighbourhood, mean in means.items():
            yield (
                f"{neighbourhood}.incidence",
                np.log((mean + 0.1) * people / crowds[neighbourhood] + 1) - level,
            )


def _context(cube: xr.Dataset, feature_set: FeatureSet, around: Neighbourhoods) -> Named:
    if "hotspot" in feature_set.optional:
        hotspot = counts(cube, "hotspot")
        for weeks in range(feature_set.memory):
            yield f"own.hotspot_{weeks}", lag(hotspot, weeks)
        yield "own.hotspot_new", hotspot * (1 - lag(hotspot, 1))
        for neighbourhood, mean in around(hotspot).items():
            yield f"{neighbourhood}.hotspots", mean
    for name in feature_set.covariates:
        if feature_set.normals:
            yield from covariate_departures(cube, name)
            continue
        values = covariate(cube, name)
        yield f"other.{name}", values
        yield f"other.{name}.change", values - lag(values, 1)
        yield f"other.{name}.neighbours", around.neighbours(values)
    if feature_set.seasonal:
        angle = 2 * np.pi * cube["time"].dt.dayofyear.values[:, None] / 365.25
        for harmonic, wave in itertools.product((1, 2), (np.sin, np.cos)):
            name = f"other.season_{wave.__name__}{harmonic}"
            yield name, np.broadcast_to(wave(harmonic * angle), cube["cases"].shape)
