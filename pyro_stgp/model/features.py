"""What is known of a location at the end of each week, as inputs for the means.

A name starts with its driver: `own`, one of the circles in `Surroundings`, or `other`. None
drifts as an epidemic ages, as cases so far or deaths per case do: a network would take such a
feature for a calendar, and forecast worse.
"""

import itertools
import json
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pyro_stgp.config import Config
from pyro_stgp.data.cube import covariate_names
from pyro_stgp.data.hotspots import DailyRule, WeeklyRule, rule_of
from pyro_stgp.errors import StgpError
from pyro_stgp.model.daily_features import daily_features
from pyro_stgp.model.margins import weekly_margins
from pyro_stgp.model.series import (
    Named,
    Surroundings,
    counts,
    covariate,
    fading_mean,
    lag,
    without_dumps,
)
from pyro_stgp.storage import source_of

_SEASONAL_FROM = 104  # weeks; in less, a season cannot be told from one wave


@dataclass(frozen=True)
class Sources:
    """The parts of a cube that a model reads, settled by the cube that it was first fitted to."""

    optional: tuple[str, ...]
    covariates: tuple[str, ...]
    seasonal: bool
    memory: int
    rule: str | None
    min_cases: float  # the rule's; for the user's own labels, what nine in ten hotspots exceed

    @classmethod
    def of(cls, cube: xr.Dataset, config: Config) -> "Sources":
        names = ["hotspot", "population", "group"]
        names += ["deaths"] * (config.mean == "source") + ["daily_cases"] * config.daily_features
        return cls(
            tuple(name for name in names if name in cube),
            tuple(covariate_names(cube)),
            cube.sizes["time"] >= _SEASONAL_FROM,
            config.memory,
            cube.attrs.get("hotspot_rule"),
            _min_cases(cube),
        )

    def check(self, cube: xr.Dataset) -> None:
        if absent := [name for name in (*self.optional, *self.covariates) if name not in cube]:
            raise StgpError(
                f"{source_of(cube, 'cube')}: has no {', '.join(absent)}, which the model was "
                "fitted with; prepare the cube from the same kinds of file, or fit a new model"
            )
        if self.rule and json.loads(self.rule) != json.loads(
            cube.attrs.get("hotspot_rule", self.rule)
        ):
            raise StgpError(
                f"{source_of(cube, 'cube')}: its hotspot rule is not the model's, {self.rule}; "
                "prepare the cube with that rule, or fit a new model"
            )


def _min_cases(cube: xr.Dataset) -> float:
    if rule := rule_of(cube):
        return rule.min_cases
    if "hotspot" in cube and (hot := cube["hotspot"].values == 1).any():
        return float(np.quantile(counts(cube, "cases")[hot], 0.1))
    return WeeklyRule.min_cases


def recent_level(cube: xr.Dataset) -> np.ndarray:
    """The log of the median of the last three weeks, which one dump or one gap cannot move."""
    now = counts(cube, "cases")
    before, earlier = lag(now, 1), lag(now, 2)
    return np.log1p(now.clip(np.minimum(before, earlier), np.maximum(before, earlier)))


def lagged_covariates(cube: xr.Dataset, sources: Sources) -> np.ndarray:
    """The paper's η [time, location, L]: raw cases, deaths and covariates of the last d weeks."""
    series = [
        counts(cube, name) for name in ("cases", "deaths") if name in ("cases", *sources.optional)
    ]
    series += [covariate(cube, name) for name in sources.covariates]
    return np.stack([lag(x, weeks) for x in series for weeks in range(sources.memory)], -1)


def features(cube: xr.Dataset, sources: Sources) -> xr.DataArray:
    """Features on (time, location, feature), finite, each row from that week and earlier ones."""
    around = Surroundings(cube, "group" in sources.optional)
    level = recent_level(cube)
    parts = [_cases(cube, sources, around, level), _context(cube, sources, around)]
    rule = (sources.rule and rule_of(cube.assign_attrs(hotspot_rule=sources.rule))) or DailyRule()
    shared = sources.min_cases, rule.growth, rule.month_share
    parts.append(weekly_margins(counts(cube, "cases"), WeeklyRule(*shared)))
    if "daily_cases" in sources.optional:
        daily = rule if sources.rule and isinstance(rule, DailyRule) else DailyRule(*shared)
        parts.append(daily_features(cube, around, level, daily))
    names, columns = zip(*itertools.chain(*parts), strict=True)
    values = np.empty((*level.shape, len(names)), np.float32)
    for week, row in enumerate(values):  # a week at a time, so that the transpose stays in cache
        row[:] = np.array([column[week] for column in columns]).T
    coords = {
        "time": cube["time"].values,
        "location": cube["location"].values,
        "feature": list(names),
    }
    return xr.DataArray(values, coords, ("time", "location", "feature"), name="features")


def _cases(cube: xr.Dataset, sources: Sources, around: Surroundings, level: np.ndarray) -> Named:
    cases = counts(cube, "cases")
    logged = np.log1p(cases)
    yield "own.level", level
    for weeks in range(sources.memory + 2):
        yield f"own.cases_{weeks}", lag(logged, weeks) - level
    yield "own.usual", fading_mean(logged, 6) - level
    bend = abs(logged - 2 * lag(logged, 1) + lag(logged, 2))
    yield "own.roughness", np.log(0.05 + fading_mean(bend, 6))
    yield "own.unreported", np.isnan(cube["cases"].values)

    means = around(without_dumps(cases))
    for circle, mean in means.items():
        pooled = np.log(mean + 0.1)
        for weeks in (1, 2, 4):
            yield f"{circle}.growth_{weeks}", pooled - lag(pooled, weeks)
        # A location's share of its circle tends to return to what it usually is.
        gap = pooled - logged
        yield f"{circle}.level", pooled - level
        yield f"{circle}.unusual_share", gap - fading_mean(gap, 6)
    for circle, mean in around((logged - lag(logged, 1)).clip(-1, 1)).items():
        yield f"{circle}.typical_growth", mean

    if "population" in sources.optional:
        people = np.nan_to_num(cube["population"].values.astype(np.float32))
        known = people > 0
        people = np.where(known, people, np.median(people[known]) if known.any() else 1)[None]
        yield "own.incidence", level - np.log(people)
        crowds = around(people)
        for circle, mean in means.items():
            yield f"{circle}.incidence", np.log((mean + 0.1) * people / crowds[circle] + 1) - level


def _context(cube: xr.Dataset, sources: Sources, around: Surroundings) -> Named:
    if "hotspot" in sources.optional:
        hotspot = counts(cube, "hotspot")
        for weeks in range(sources.memory):
            yield f"own.hotspot_{weeks}", lag(hotspot, weeks)
        yield "own.hotspot_new", hotspot * (1 - lag(hotspot, 1))
        for circle, mean in around(hotspot).items():
            yield f"{circle}.hotspots", mean
    for name in sources.covariates:
        values = covariate(cube, name)
        yield f"other.{name}", values
        yield f"other.{name}.change", values - lag(values, 1)
        yield f"other.{name}.neighbours", around.neighbours(values)
    if sources.seasonal:
        angle = 2 * np.pi * cube["time"].dt.dayofyear.values[:, None] / 365.25
        for harmonic, wave in itertools.product((1, 2), (np.sin, np.cos)):
            name = f"other.season_{wave.__name__}{harmonic}"
            yield name, np.broadcast_to(wave(harmonic * angle), cube["cases"].shape)
