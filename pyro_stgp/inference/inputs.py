"""A cube as a program reads it: in the model's unit, with late and unknown counts completed."""

from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from pyro_stgp.config import Config
from pyro_stgp.features.completion import Reports
from pyro_stgp.features.frame import Frame
from pyro_stgp.features.ladder import Ladder
from pyro_stgp.features.normals import Normals
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.features.units import in_unit
from pyro_stgp.features.weekly import features
from pyro_stgp.inference.delays import fit_reporting
from pyro_stgp.model.reporting import Reporting, Revision, Revisions

PanelT = TypeVar("PanelT")


class Inputs(Generic[PanelT]):
    """Tensors with a row for each of the cube's weeks. Each program makes its own panels of them.

    With `nowcasting`, counts that are late or unknown get a first guess: by the `reporting` layer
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
        self.source, self.unit = cube, frame.feature_set.unit
        cube = in_unit(cube, self.unit)
        self.cube, self.frame, self.config, self.device = cube, frame, config, device
        self.first_week, self.weeks = frame.week(cube["time"].values[0]), cube.sizes["time"]
        self.places = self.tensor(frame.place(cube))

        self.reports = None
        if config.nowcasting:
            triangle = (
                None if config.states_completeness else Triangle.of(self.source, self.unit or 1)
            )
            self.reports = Reports(cube, config, "group" in frame.feature_set.optional, triangle)
        self.reporting = reporting
        guessed = unfit = np.isnan(cube["cases"].values)
        if reports := self.reports:
            self.reporting = reporting or fit_reporting(self.revisions, device)
            self.added = np.stack([self._still_to_come(t) for t in range(len(reports.so_far))])
            self.guess, self.spread = reports.first_guess(self.added)
            guessed = self.spread > 0
            unfit, cube = guessed | reports.incomplete(self.guess), reports.completed(self.guess)
        self.completed, self._guessed = cube, guessed
        # A negative week is a correction of earlier ones, and no count can be below 0.
        self.cases = self.tensor(np.where(unfit, np.nan, cube["cases"].values.clip(min=0)))
        self.hotspot = self.cases * torch.nan
        if "hotspot" in frame.feature_set.optional:
            unknown = np.isnan(self.cube["hotspot"].values) | (
                unfit & bool(reports and reports.rule)
            )
            self.hotspot = self.tensor(np.where(unknown, np.nan, cube["hotspot"].values))

    def doubts(self) -> list[str]:
        """Warnings about what a forecast cannot know from these data."""
        return []

    def tensor(self, values: np.ndarray | float) -> Tensor:
        return torch.as_tensor(values, dtype=torch.get_default_dtype(), device=self.device)

    @cached_property
    def revisions(self) -> Revisions | None:
        past = self.reports and self.reports.triangle and Ladder(self.reports.triangle).past()
        return Revisions(*map(self.tensor, past)) if past else None

    def _still_to_come(self, week: int) -> np.ndarray:
        """The median [I] of what revisions will add."""
        if late := self.late(week):
            return late[1].icdf(self.tensor(0.5)).cpu().numpy().astype(float) * late[0]
        return np.zeros(len(self.places))

    @torch.no_grad()
    def late(self, week: int) -> tuple[np.ndarray, Revision] | None:
        """Which locations' counts of a week are still open to revision, and what will be added."""
        assert self.reports and self.reporting
        outlook, back = self.reports.outlook, week - len(self.reports.so_far)
        if outlook is None or -back > len(outlook[0]):
            return None
        expected, activity, habits = (x[back] for x in outlook)
        open_ = (activity[:, 0] > 0) & ~np.isnan(self.reports.so_far[week])
        return open_, self.reporting(*map(self.tensor, (expected, activity, habits)))

    @cached_property
    def origins(self) -> PanelT:
        """What was known at the end of each week."""
        return self._panel(self.completed, self._guessed, 0)

    def origin(self, week: int, cases: np.ndarray | None = None) -> PanelT:
        """What is known at the end of one week, or would be if the counts were `cases`."""
        if cases is None or np.array_equal(cases[: week + 1], self.guess[: week + 1]):
            return self._row(week)
        assert self.reports
        cube = self.reports.completed(cases[: week + 1])
        return self._panel(cube, np.zeros(cube["cases"].shape, bool), week)

    def _features(
        self, cube: xr.Dataset, guessed: np.ndarray, first: int, normals: Normals | None = None
    ) -> tuple[Tensor, tuple[str, ...]]:
        found = features(cube, self.frame.feature_set, guessed, first, normals)
        names = tuple(found.get_index("feature"))
        if first == self.weeks:  # an unfinished week has no covariates yet, so none of them leads
            for name in self.frame.feature_set.covariates:
                leads = [f"lead.{name}", f"other.{name}.lead_1", f"other.{name}.lead_2"]
                found[..., np.isin(names, leads)] = 0
        return self.tensor(found.values), names

    def _panel(self, cube: xr.Dataset, guessed: np.ndarray, first: int) -> PanelT:
        """The origins from `first` on."""
        raise NotImplementedError

    def _row(self, week: int) -> PanelT:
        raise NotImplementedError
