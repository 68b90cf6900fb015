"""From a cube to the panels that the model takes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
import xarray as xr
from torch import Tensor

from pyro_stgp.config import Config
from pyro_stgp.data.cube import WEEK, adjacency
from pyro_stgp.errors import StgpError
from pyro_stgp.model.features import Sources, features, lagged_covariates, recent_level
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.plane import Plane
from pyro_stgp.model.series import group_numbers
from pyro_stgp.storage import source_of


@dataclass(frozen=True)
class Frame:
    """How a model sees any cube: its locations in order, week 0, its plane and its sources."""

    locations: np.ndarray
    start: np.datetime64
    plane: Plane
    sources: Sources

    @classmethod
    def of(cls, cube: xr.Dataset, config: Config) -> "Frame":
        plane = Plane.around(cube["lon"].values, cube["lat"].values)
        locations = cube["location"].values.astype(str)
        return cls(locations, cube["time"].values[0], plane, Sources.of(cube, config))

    def week(self, date: np.datetime64) -> int:
        return int((date - self.start) // WEEK)

    def align(self, cube: xr.Dataset, learned: np.datetime64) -> xr.Dataset:
        """The cube in the model's order, if it suits a model that has learned up to `learned`."""
        name, dates = source_of(cube, "cube"), cube.get_index("time")
        ids = cube.get_index("location").astype(str)
        if odd := sorted(set(ids) ^ set(self.locations)):
            raise StgpError(
                f"{name}: {len(odd)} locations, such as {odd[0]}, are only in the cube or only in "
                "the model; prepare it with the model's regions, or fit a new model"
            )
        if (dates.values[0] - self.start) % WEEK:
            raise StgpError(
                f"{name}: its weeks end on {dates[0]:%A}, and the model's on "
                f"{pd.Timestamp(self.start):%A}; prepare it with the same weeks, or fit a new model"
            )
        if dates.values[-1] < learned:
            raise StgpError(
                f"{name}: ends on {dates[-1]:%F}, but the model has already seen the weeks to "
                f"{pd.Timestamp(learned):%F}; give a later cube, or fit with --until {dates[-1]:%F}"
            )
        if len(dates) < self.sources.memory:
            raise StgpError(f"{name}: is shorter than the model's memory; give the whole history")
        self.sources.check(cube)
        order = ids.get_indexer(self.locations)
        return cube if (np.diff(order) == 1).all() else cube.isel(location=order)


class Inputs:
    """A cube as tensors with a row for each of its weeks, shared by all horizons."""

    def __init__(self, cube: xr.Dataset, frame: Frame, config: Config, device: torch.device):
        def tensor(values: np.ndarray) -> Tensor:
            return torch.as_tensor(values, dtype=torch.get_default_dtype(), device=device)

        self.first_week, self.weeks = frame.week(cube["time"].values[0]), cube.sizes["time"]
        self.memory = frame.sources.memory
        self.places = tensor(frame.plane.project(cube["lon"].values, cube["lat"].values))
        loops = np.tile(np.arange(len(self.places)), (2, 1))
        self.edges = torch.as_tensor(np.hstack([adjacency(cube).nonzero(), loops]), device=device)
        groups = group_numbers(cube, "group" in frame.sources.optional)
        self.groups = torch.as_tensor(groups, device=device)
        self.level = tensor(recent_level(cube))
        self.features = self.lagged = self.level.new_zeros(*self.level.shape, 0)
        self.names: tuple[str, ...] = ()
        by_source = config.mean == "source"
        if by_source:
            self.lagged = tensor(lagged_covariates(cube, frame.sources))
        as_printed = (config.hotspot_logit, config.case_likelihood) == ("field", "gaussian")
        if not (by_source and as_printed):
            table = features(cube, frame.sources)
            self.features, self.names = tensor(table.values), tuple(table.get_index("feature"))
        # A negative week is a correction of earlier ones, and no count can be below 0.
        self.cases = tensor(cube["cases"].values.clip(min=0))
        labelled = "hotspot" in frame.sources.optional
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
