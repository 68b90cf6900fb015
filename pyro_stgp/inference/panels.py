"""From a cube to the panels that the default program takes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
import xarray as xr
from torch import Tensor
from torch.nn.functional import pad

from pyro_stgp.cube.hotspots import DailyRule, ThresholdRule, WeeklyRule, rule_of
from pyro_stgp.features.frame import Frame
from pyro_stgp.features.season import seasonal_changes
from pyro_stgp.features.series import counts
from pyro_stgp.features.weekly import recent_level
from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.inference.training import recency
from pyro_stgp.model.hotspots import WINDOW, Rule
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.prior import FIRST_GUESS, PriorNetwork


class Panels(Inputs[Panel]):
    prior: PriorNetwork | None = None

    @cached_property
    def learning(self) -> Panel:
        """Every origin with a full memory and a week after it, with its outcomes."""
        horizons, first = self.config.learned_horizons, self.config.memory - 1
        cases, hotspot = (
            _windows(pad(x[1:], (0, 0, 0, len(horizons)), value=torch.nan), len(horizons))[first:-1]
            for x in (self.cases, self.hotspot)
        )
        panel = self.origins.at(torch.arange(first, self.weeks - 1, device=self.device))
        weight, size = recency(panel.weeks).to(cases), (len(panel.weeks), len(panel.places))
        panel = replace(panel, cases=cases, hotspot=hotspot, weight=weight, size=size)
        return replace(panel, revisions=self.revisions)

    def with_history(self, history: Sequence[xr.Dataset]) -> Panel:
        return replace(self.learning, related=tuple(map(self._related, history)))

    def _related(self, cube: xr.Dataset) -> Panel:
        """With the cube's columns, and NaN in those that have no common meaning."""
        config = replace(
            self.config, nowcasting=True, week_completeness=(), day_completeness=(), memory=2
        )
        series = Panels(cube, Frame.of(cube, config), config, self.device)
        series.prior = self.prior
        panel, names = series.learning, self.origins.names
        table = panel.features.new_full((*panel.level.shape, len(names)), torch.nan)
        shared = [name for name in names if name.startswith("own.prior_")]
        shared += names[: names.index("own.level")]  # the trend features come first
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

    @cached_property
    def _floors(self) -> Tensor | None:
        """The epidemic threshold [T + 1, I, H] after each origin, if that is the rule."""
        if (
            not isinstance(rule := rule_of(self.cube), ThresholdRule)
            or not self.frame.feature_set.rule
        ):
            return None
        ahead = len(self.config.learned_horizons)
        cases = np.pad(
            self.cube["cases"].values.astype(float),
            ((0, ahead + 1), (0, 0)),
            constant_values=np.nan,
        )
        return _windows(self.tensor(rule.floor(cases)[1:]), ahead)

    def _row(self, week: int) -> Panel:
        return self.origins.at(torch.tensor([week], device=self.device))

    @torch.no_grad()
    def _panel(self, cube: xr.Dataset, guessed: np.ndarray, first: int) -> Panel:
        horizons, level = self.config.learned_horizons, self.tensor(recent_level(cube)[first:])
        table, names = self._features(cube, guessed, first)
        if self.prior:
            both = self.prior.forecast(table, level, (1, 3, *horizons))
            names += tuple(f"own.prior_{head}_{h}" for h in (1, 3) for head in ("growth", "shape"))
            table, prior = torch.cat([table, both[..., :2, :2].flatten(-2)], -1), both[..., 2:, :]
        else:
            prior = level.new_tensor(FIRST_GUESS).expand(*level.shape, len(horizons), -1)
        cases = self.tensor(counts(cube, "cases"))
        padded = pad(cases, (0, 0, WINDOW - 2, len(horizons)))
        known = self.tensor(~guessed)
        return Panel(
            weeks=self.first_week + first + torch.arange(len(level), device=self.device),
            horizons=horizons,
            places=self.places,
            level=level,
            features=table,
            names=names,
            prior=prior.contiguous(),
            season=self.tensor(seasonal_changes(cube["time"].values[first:], horizons)),
            windows=_windows(_windows(padded, WINDOW)[first:], len(horizons)).mT.contiguous(),
            usual=torch.stack([cases * known, known], -1).cumsum(0)[first:],
            rule=self._rule,
            floor=None if self._floors is None else self._floors[first : first + len(level)],
            rates=bool(self.unit),
        )


def _windows(values: Tensor, size: int) -> Tensor:
    """Each row with those after it, on a new last axis."""
    return values.unfold(0, size, 1).contiguous()
