"""From a cube to the panels that the model takes."""

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from pyro_stgp.config import Config
from pyro_stgp.cube.contract import adjacency
from pyro_stgp.features.frame import Frame
from pyro_stgp.features.series import group_numbers
from pyro_stgp.features.weekly import features, lagged_covariates, recent_level
from pyro_stgp.model.panel import Panel


class Inputs:
    """A cube as tensors with a row for each of its weeks, shared by all horizons."""

    def __init__(self, cube: xr.Dataset, frame: Frame, config: Config, device: torch.device):
        def tensor(values: np.ndarray) -> Tensor:
            return torch.as_tensor(values, dtype=torch.get_default_dtype(), device=device)

        self.first_week, self.weeks = frame.week(cube["time"].values[0]), cube.sizes["time"]
        self.memory = frame.feature_set.memory
        self.places = tensor(frame.plane.project(cube["lon"].values, cube["lat"].values))
        loops = np.tile(np.arange(len(self.places)), (2, 1))
        self.edges = torch.as_tensor(np.hstack([adjacency(cube).nonzero(), loops]), device=device)
        groups = group_numbers(cube, "group" in frame.feature_set.optional)
        self.groups = torch.as_tensor(groups, device=device)
        self.level = tensor(recent_level(cube))
        self.features = self.lagged = self.level.new_zeros(*self.level.shape, 0)
        self.names: tuple[str, ...] = ()
        by_source = config.mean == "source"
        if by_source:
            self.lagged = tensor(lagged_covariates(cube, frame.feature_set))
        as_printed = (config.hotspot_logit, config.case_likelihood) == ("field", "gaussian")
        if not (by_source and as_printed):
            table = features(cube, frame.feature_set)
            self.features, self.names = tensor(table.values), tuple(table.get_index("feature"))
        # A negative week is a correction of earlier ones, and no count can be below 0.
        self.cases = tensor(cube["cases"].values.clip(min=0))
        labelled = "hotspot" in frame.feature_set.optional
        self.hotspot = tensor(cube["hotspot"].values.copy()) if labelled else self.cases * torch.nan

    def observed(self, horizon: int, before: int | None = None) -> Panel:
        """The weeks from 0 to just `before` that have a full memory `horizon` weeks earlier."""
        first = max(self.memory - 1, -self.first_week - horizon)
        last = max((self.weeks if before is None else before - self.first_week) - horizon, first)
        targets = slice(first + horizon, last + horizon)
        return self._panel(slice(first, last), horizon, self.cases[targets], self.hotspot[targets])

    def ahead(self, horizon: int) -> Panel:
        """The week `horizon` weeks after the last."""
        return self._panel(slice(self.weeks - 1, self.weeks), horizon, None, None)

    def _panel(
        self, origins: slice, horizon: int, cases: Tensor | None, hotspot: Tensor | None
    ) -> Panel:
        weeks = torch.arange(origins.start, origins.stop, device=self.places.device)
        known = self.level[origins], self.features[origins], self.lagged[origins]
        weeks = weeks + self.first_week + horizon
        return Panel(weeks, self.places, self.edges, *known, self.names, cases, hotspot)
