"""From a cube to the panels that the model takes."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from pyro_stgp.config import Config
from pyro_stgp.cube.contract import adjacency
from pyro_stgp.features.calendar import seasonal_changes
from pyro_stgp.features.completion import Reports
from pyro_stgp.features.frame import Frame
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.features.series import group_numbers
from pyro_stgp.features.units import in_unit
from pyro_stgp.features.weekly import features, lagged_covariates, recent_level
from pyro_stgp.inference.delays import fit_reporting
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.prior import FIRST_GUESS, PriorNetwork
from pyro_stgp.model.reporting import Reporting, Revisions, SkewedT


class Inputs:
    """A cube as tensors with a row for each of its weeks, shared by all horizons.

    With `nowcasting`, counts that are late or unknown are completed first: by the `reporting` layer
    that is given, or else by one that is learned here.
    """

    def __init__(
        self,
        cube: xr.Dataset,
        frame: Frame,
        config: Config,
        device: torch.device,
        reporting: Reporting | None = None,
        prior: PriorNetwork | None = None,
    ) -> None:
        self.source, self.prior, self.unit = cube, prior, frame.feature_set.unit
        cube = in_unit(cube, self.unit)
        self.cube, self.frame, self.config, self.device = cube, frame, config, device
        self.first_week, self.weeks = frame.week(cube["time"].values[0]), cube.sizes["time"]
        self.places = self.tensor(frame.place(cube))
        loops = np.tile(np.arange(len(self.places)), (2, 1))
        self.edges = torch.as_tensor(np.hstack([adjacency(cube).nonzero(), loops]), device=device)
        grouped = "group" in frame.feature_set.optional
        self.groups = torch.as_tensor(group_numbers(cube, grouped), device=device)

        self.reports = None
        if config.nowcasting:
            triangle = (
                None if config.states_completeness else Triangle.of(self.source, self.unit or 1)
            )
            self.reports = Reports(cube, config, grouped, triangle)
        self.reporting = reporting
        guessed = unfit = np.isnan(cube["cases"].values)
        if reports := self.reports:
            self.reporting = reporting or fit_reporting(self.revisions, device)
            self.added = np.stack([self._still_to_come(t) for t in range(len(reports.so_far))])
            self.guess, self.spread = reports.first_guess(self.added)
            guessed = self.spread > 0
            unfit, cube = guessed | reports.incomplete(self.guess), reports.completed(self.guess)
        self.completed = cube
        self._all = self._panel(cube, guessed)
        # A negative week is a correction of earlier ones, and no count can be below 0.
        self.cases = self.tensor(np.where(unfit, np.nan, cube["cases"].values.clip(min=0)))
        self.hotspot = self.cases * torch.nan
        if "hotspot" in frame.feature_set.optional:
            unknown = np.isnan(self.cube["hotspot"].values) | (
                unfit & bool(reports and reports.rule)
            )
            self.hotspot = self.tensor(np.where(unknown, np.nan, cube["hotspot"].values))

    def tensor(self, values: np.ndarray | float) -> Tensor:
        return torch.as_tensor(values, dtype=torch.get_default_dtype(), device=self.device)

    @cached_property
    def revisions(self) -> Revisions | None:
        past = self.reports and self.reports.triangle and self.reports.triangle.past()
        return Revisions(*map(self.tensor, past)) if past else None

    def _still_to_come(self, week: int) -> np.ndarray:
        """The median [I] of what revisions will add."""
        if late := self.late(week):
            return late[1].icdf(self.tensor(0.5)).cpu().numpy().astype(float) * late[0]
        return np.zeros(len(self.places))

    @torch.no_grad()
    def late(self, week: int) -> tuple[np.ndarray, SkewedT] | None:
        """Which locations' counts of a week are still open to revision, and what will be added."""
        assert self.reports and self.reporting
        outlook, back = self.reports.outlook, week - len(self.reports.so_far)
        if outlook is None or -back > len(outlook.activity):
            return None
        expected, activity = (x[back] for x in outlook)
        open_ = (activity[:, 0] > 0) & ~np.isnan(self.reports.so_far[week])
        return open_, self.reporting(self.tensor(expected), self.tensor(activity))

    def observed(self, horizon: int, before: int | None = None) -> Panel:
        """The weeks from 0 to just `before` that have a full memory `horizon` weeks earlier."""
        first = max(self.frame.feature_set.memory - 1, -self.first_week - horizon)
        last = max((self.weeks if before is None else before - self.first_week) - horizon, first)
        panel, targets = self._all.rows(slice(first, last)), slice(first + horizon, last + horizon)
        panel = replace(panel, cases=self.cases[targets], hotspot=self.hotspot[targets])
        return replace(
            panel, weeks=panel.weeks + horizon, horizon=horizon, revisions=self.revisions
        )

    def at_all_horizons(self) -> Panel:
        """Every origin with a full memory and a week after it, with outcomes [T, I, H]."""
        horizons, origins = self.config.learned_horizons, slice(self.config.memory - 1, -1)
        blank = self.cases.new_full((horizons[-1], len(self.places)), torch.nan)
        cases, hotspot = (
            torch.stack([torch.cat([x, blank])[h : h + self.weeks][origins] for h in horizons], -1)
            for x in (self.cases, self.hotspot)
        )
        return replace(self._all.rows(origins), cases=cases, hotspot=hotspot)

    def rounded(self, cases: np.ndarray) -> np.ndarray:
        return (cases if self.unit else cases.round()).clip(min=0)

    def origin(self, week: int, cases: np.ndarray | None = None) -> Panel:
        """What is known at the end of one week, or would be if the counts were `cases`."""
        if cases is None:
            return self._all.rows(slice(week, week + 1))
        assert self.reports
        cube = self.reports.completed(cases[: week + 1])
        return self._panel(cube, np.zeros(cube["cases"].shape, bool), week)

    @torch.no_grad()
    def _panel(self, cube: xr.Dataset, guessed: np.ndarray, first: int = 0) -> Panel:
        config, feature_set = self.config, self.frame.feature_set
        level = self.tensor(recent_level(cube)[first:])
        table = lagged = level.new_zeros(*level.shape, 0)
        names: tuple[str, ...] = ()
        by_source = config.mean == "source"
        if by_source:
            lagged = self.tensor(lagged_covariates(cube, feature_set)[first:])
        as_printed = (config.hotspot_logit, config.case_likelihood) == ("field", "gaussian")
        if not (by_source and as_printed):
            found = features(cube, feature_set, guessed, first)
            table, names = self.tensor(found.values), tuple(found.get_index("feature"))
        weeks = self.first_week + first + torch.arange(len(level), device=self.device)
        panel = Panel(
            weeks, self.places, self.edges, level, table, lagged, names, rates=bool(self.unit)
        )
        if not config.shares_horizons:
            return panel
        horizons = config.learned_horizons
        season = self.tensor(seasonal_changes(cube["time"].values[first:], horizons))
        if not self.prior:
            guess = level.new_tensor(FIRST_GUESS).repeat(*level.shape, len(horizons), 1)
            return replace(panel, prior=guess, season=season)
        both = self.prior.forecast(table, level, (1, 3, *horizons))
        names += tuple(f"own.prior_{head}_{h}" for h in (1, 3) for head in ("growth", "shape"))
        table = torch.cat([table, both[..., :2, :2].flatten(-2)], -1)
        return replace(
            panel, features=table, names=names, prior=both[..., 2:, :].contiguous(), season=season
        )
