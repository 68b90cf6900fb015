"""From a cube to the panels that the model takes."""

from dataclasses import replace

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

_LEAST_COMPLETE = 0.7  # a week with less reported is no outcome to learn from
_ROWS_AT_ONCE = 8192
_ROOM = 1.0, 0.3  # log growth over the usual location's: at once, and for each week ahead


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
        self.revisions: Revisions | None = None
        guessed = unfit = np.isnan(cube["cases"].values)
        if reports := self.reports:
            if reports.triangle and (past := reports.triangle.past()):
                self.revisions = Revisions(*map(self.tensor, past))
            self.reporting = reporting or fit_reporting(self.revisions, device)
            self.added = np.zeros(reports.so_far.shape)  # the median of what is still to come
            for week in range(len(self.added)):
                if late := self.late(week):
                    self.added[week] = late[1].icdf(self.tensor(0.5)).cpu().numpy() * late[0]
            self.guess, self.spread = reports.first_guess(self.added)
            so_far = reports.so_far[: self.weeks]
            guessed, unfit = self.spread > 0, ~(so_far + 1 >= _LEAST_COMPLETE * (self.guess + 1))
            unfit |= guessed
            cube = reports.completed(self.guess)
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
        weekly = table.split(max(_ROWS_AT_ONCE // len(self.places), 1))
        both = torch.cat([self.prior(part, (1, 3, *horizons)) for part in weekly])
        # A backlog can be hundreds of times a usual week, far beyond any that was simulated.
        room = (
            level.new_tensor([1, 3, *horizons]) * _ROOM[1]
            + _ROOM[0]
            + 3 * (-level / 2).exp()[..., None]
        )
        both[..., 0] = both[..., 0].minimum(both[..., 0].median(1, keepdim=True).values + room)
        names += tuple(f"own.prior_{head}_{h}" for h in (1, 3) for head in ("growth", "shape"))
        table = torch.cat([table, both[..., :2, :2].flatten(-2)], -1)
        return replace(
            panel, features=table, names=names, prior=both[..., 2:, :].contiguous(), season=season
        )
