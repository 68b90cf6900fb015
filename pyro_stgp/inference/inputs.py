"""From a cube to the panels that the model takes."""

from dataclasses import replace

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from pyro_stgp.config import Config
from pyro_stgp.cube.contract import adjacency
from pyro_stgp.features.completion import Reports
from pyro_stgp.features.frame import Frame
from pyro_stgp.features.series import group_numbers
from pyro_stgp.features.weekly import features, lagged_covariates, recent_level
from pyro_stgp.inference.delays import fit_reporting
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.reporting import Reporting, Revisions, SkewedT

_LEAST_COMPLETE = 0.7  # a week with less reported is no outcome to learn from
_FADED = 30  # weeks, after which a count hardly enters the features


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
    ) -> None:
        self.cube, self.frame, self.config, self.device = cube, frame, config, device
        self.first_week, self.weeks = frame.week(cube["time"].values[0]), cube.sizes["time"]
        self.places = self.tensor(frame.place(cube))
        loops = np.tile(np.arange(len(self.places)), (2, 1))
        self.edges = torch.as_tensor(np.hstack([adjacency(cube).nonzero(), loops]), device=device)
        grouped = "group" in frame.feature_set.optional
        self.groups = torch.as_tensor(group_numbers(cube, grouped), device=device)

        self.reports = Reports(cube, config, grouped) if config.nowcasting else None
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
        self._all = self._panel(cube, self.first_week, guessed)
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
        return replace(panel, weeks=panel.weeks + horizon, revisions=self.revisions)

    def origin(self, week: int, cases: np.ndarray | None = None) -> Panel:
        """What is known at the end of one week, or would be if the counts were `cases`."""
        if cases is None:
            return self._all.rows(slice(week, week + 1))
        assert self.reports
        first = max(week - _FADED - self.frame.feature_set.memory, 0)
        cube = self.reports.completed(cases[: week + 1], first)
        taken_as_known = np.zeros(cube["cases"].shape, bool)
        return self._panel(cube, self.first_week + first, taken_as_known).rows(slice(-1, None))

    def _panel(self, cube: xr.Dataset, first: int, guessed: np.ndarray) -> Panel:
        config, feature_set = self.config, self.frame.feature_set
        level = self.tensor(recent_level(cube))
        table = lagged = level.new_zeros(*level.shape, 0)
        names: tuple[str, ...] = ()
        by_source = config.mean == "source"
        if by_source:
            lagged = self.tensor(lagged_covariates(cube, feature_set))
        as_printed = (config.hotspot_logit, config.case_likelihood) == ("field", "gaussian")
        if not (by_source and as_printed):
            found = features(cube, feature_set, guessed)
            table, names = self.tensor(found.values), tuple(found.get_index("feature"))
        weeks = first + torch.arange(len(level), device=self.device)
        return Panel(weeks, self.places, self.edges, level, table, lagged, names)
