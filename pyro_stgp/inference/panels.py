"""From a cube to the panels that the default program takes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
import xarray as xr
from torch import Tensor
from torch.nn.functional import pad

from pyro_stgp.config import NEAR, Config
from pyro_stgp.cube.calendar import WEEKS
from pyro_stgp.cube.hotspots import DailyRule, ThresholdRule, WeeklyRule, rule_of
from pyro_stgp.features.frame import Frame
from pyro_stgp.features.normals import Normals, Season
from pyro_stgp.features.season import seasonal_changes
from pyro_stgp.features.series import counts
from pyro_stgp.features.units import in_unit, rate_unit
from pyro_stgp.features.weekly import recent_level
from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.inference.training import recency
from pyro_stgp.model.horizons import course_share, knots
from pyro_stgp.model.hotspots import WINDOW, Rule
from pyro_stgp.model.mean import Priors
from pyro_stgp.model.panel import Panel


class Known(NamedTuple):
    """What panels of any horizons are made of, for the origins from `first` on."""

    cube: xr.Dataset
    first: int
    features: Tensor
    names: tuple[str, ...]
    usual: Tensor
    normals: Normals | None


class Panels(Inputs[Panel]):
    priors = Priors()
    history: Sequence[xr.Dataset] = ()

    @property
    def knots(self) -> tuple[int, ...]:
        return learned_knots(self.config, self.frame)

    @cached_property
    def learning(self) -> Panel:
        return self.outcomes(self.knots)

    def outcomes(self, horizons: tuple[int, ...]) -> Panel:
        """Every origin with a full memory and a period after it, with what came of it."""
        rows = np.arange(self.config.memory - 1, self.weeks - 1)
        panel = self._at(self._known, rows, horizons)
        cases, hotspot = (
            _later(pad(x, (0, 0, 0, horizons[-1]), value=torch.nan), rows, horizons)
            for x in (self.cases, self.hotspot)
        )
        weight, size = recency(panel.weeks).to(cases), (len(panel.weeks), len(panel.places))
        panel = replace(panel, cases=cases, hotspot=hotspot, weight=weight, size=size)
        return replace(panel, revisions=self.revisions)

    def doubts(self) -> list[str]:
        normals, period = self._known.normals, self.frame.calendar.period
        # The newest months are not learned from yet.
        if not normals or normals.season.years[-1] > 1.6:
            return []
        which = f"Forecasts beyond {NEAR} weeks" if period == "week" else "The forecasts"
        return [
            f"With under two years of counts the season is hardly known. {which} are therefore "
            "wide, and may miss it; add earlier years, or a related series with --history."
        ]

    def with_history(self, horizons: tuple[int, ...]) -> Panel:
        panel = self.learning if horizons == self.knots else self.outcomes(horizons)
        return replace(panel, related=tuple(self._related(cube, panel) for cube in self.history))

    def _related(self, cube: xr.Dataset, own: Panel) -> Panel:
        """With the cube's columns, and NaN in those that have no common meaning."""
        config = replace(
            self.config, nowcasting=True, week_completeness=(), day_completeness=(), memory=2
        )
        frame = Frame.of(cube, config)
        feature_set = replace(frame.feature_set, normals=self.frame.feature_set.normals)
        series = Panels(cube, replace(frame, feature_set=feature_set), config, self.device)
        series.priors = self.priors
        panel, names = series.outcomes(own.horizons), own.names
        table = panel.features.new_full((*panel.level.shape, len(names)), torch.nan)
        shared = [name for name in names if name.startswith("own.prior_")]
        shared += names[: names.index("own.level")]  # the priors' features come first
        columns, sources = ([each.index(name) for name in shared] for each in (names, panel.names))
        table[..., columns] = panel.features[..., sources]
        weight = torch.ones_like(panel.level[:, 0])
        return replace(panel, features=table, names=names, weight=weight)

    @cached_property
    def _rule(self) -> Rule:
        feature_set = self.frame.feature_set
        labelled = "hotspot" in feature_set.optional
        rule = rule_of(self.cube) if feature_set.rule else None
        rule = rule or (DailyRule if labelled else WeeklyRule)(feature_set.min_cases)
        fires = rule.holds if isinstance(rule, WeeklyRule) else None
        mean_share = getattr(rule, "mean_share", 0)
        return Rule(rule.min_cases, rule.growth, rule.month_share, mean_share, fires)

    def _floors(self, rows: np.ndarray, horizons: tuple[int, ...]) -> Tensor | None:
        """The epidemic threshold [row, I, H], if that is the rule."""
        rule = rule_of(self.cube) if self.frame.feature_set.rule else None
        if not isinstance(rule, ThresholdRule):
            return None
        cases = np.pad(self.cube["cases"].values * 1.0, ((0, 1), (0, 0)), constant_values=np.nan)
        return self.tensor(rule.floors_ahead(cases, horizons)[rows])

    @cached_property
    def _lent(self) -> list[Season]:
        return [Season.of_cases(in_unit(cube, rate_unit(cube))) for cube in self.history]

    @cached_property
    def _known(self) -> Known:
        return self._read(self.completed, self._guessed, 0)

    def _row(self, week: int) -> Panel:
        return self._at(self._known, np.array([week]), self.config.learned_horizons)

    def _panel(self, cube: xr.Dataset, guessed: np.ndarray, first: int) -> Panel:
        rows = np.arange(first, cube.sizes["time"])
        return self._at(self._read(cube, guessed, first), rows, self.config.learned_horizons)

    def _read(self, cube: xr.Dataset, guessed: np.ndarray, first: int) -> Known:
        normals = None
        if self.frame.feature_set.normals:
            unknown = np.pad(np.isnan(self.cube["cases"].values), ((0, 1), (0, 0)))
            normals = Normals(cube, unknown[: len(guessed)], self._lent)
        cases, known = self.tensor(counts(cube, "cases")), self.tensor(~guessed)
        usual = torch.stack([cases * known, known], -1).cumsum(0)
        return Known(cube, first, *self._features(cube, guessed, first, normals), usual, normals)

    @torch.no_grad()
    def _at(self, known: Known, rows: np.ndarray, horizons: tuple[int, ...]) -> Panel:
        cube, level, calendar = known.cube, recent_level(known.cube), self.frame.calendar
        padded = pad(self.tensor(counts(cube, "cases")), (0, 0, WINDOW - 1, horizons[-1]))
        both = (1, 3, *horizons)  # the prior's forecasts at the first two are features
        course = course_share(both) * (calendar == WEEKS) if known.normals else np.ones(len(both))
        panel = Panel(
            weeks=self.first_week + torch.as_tensor(rows, device=self.device),
            horizons=both,
            places=self.places,
            level=self.tensor(level[rows]),
            features=known.features[rows - known.first],
            names=known.names,
            prior=torch.empty(0),
            season=self.tensor(seasonal_changes(cube["time"].values[rows], horizons, course[2:])),
            windows=_later(padded.unfold(0, WINDOW, 1), rows, horizons),
            usual=known.usual[rows],
            rule=self._rule,
            course=self.tensor(course),
            floor=self._floors(rows, horizons),
            per_year=calendar.per_year,
            rates=bool(self.unit),
        )
        if known.normals:
            panel = replace(panel, targets=self.tensor(known.normals.of_targets(level, rows, both)))
        prior = self.priors.heads(panel)
        if panel.targets is not None:
            panel = replace(panel, targets=panel.targets[:, :, 2:].contiguous())
        if any(self.priors):
            names = tuple(f"own.prior_{head}_{h}" for h in both[:2] for head in ("growth", "shape"))
            table = torch.cat([panel.features, prior[..., :2, :2].flatten(-2)], -1)
            panel = replace(panel, features=table, names=panel.names + names)
        prior = prior[..., 2:, :].contiguous()
        return replace(panel, horizons=horizons, prior=prior, course=panel.course[2:])


def learned_knots(config: Config, frame: Frame) -> tuple[int, ...]:
    return knots(config.horizons[-1]) if frame.feature_set.normals else config.learned_horizons


def _later(values: Tensor, rows: np.ndarray, horizons: tuple[int, ...]) -> Tensor:
    """From [period, I, ...] to [row, I, H, ...]."""
    return values[rows[:, None] + horizons].transpose(1, 2).contiguous()
