"""How a model sees any cube."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from pyro_stgp.config import Config
from pyro_stgp.cube.calendar import Calendar, calendar_of
from pyro_stgp.errors import StgpError
from pyro_stgp.features.feature_set import FeatureSet
from pyro_stgp.features.plane import Plane
from pyro_stgp.features.series import group_numbers, group_ranks
from pyro_stgp.features.units import check_unit
from pyro_stgp.phrases import some
from pyro_stgp.storage import source_of


@dataclass(frozen=True)
class Frame:
    """How a model sees any cube: its locations in order, week 0, its plane and its features."""

    locations: np.ndarray
    start: np.datetime64
    plane: Plane
    feature_set: FeatureSet
    places: np.ndarray | None = None  # [I, 3], x, y and the group's rank; not in version 1 files

    @classmethod
    def of(cls, cube: xr.Dataset, config: Config) -> "Frame":
        plane = Plane.around(cube["lon"].values, cube["lat"].values)
        locations = cube["location"].values.astype(str)
        frame = cls(locations, cube["time"].values[0], plane, FeatureSet.of(cube, config))
        return replace(frame, places=frame.place(cube))

    def place(self, cube: xr.Dataset) -> np.ndarray:
        """The cube's locations as the kernel takes them: rows of (x, y, group)."""
        points = self.plane.project(cube["lon"].values, cube["lat"].values)
        if self.places is None:
            groups = group_ranks(group_numbers(cube, "group" in self.feature_set.optional))
            return np.column_stack([points, groups])
        known = pd.Index(self.locations).get_indexer(cube.get_index("location").astype(str))
        # A new location takes the number of the others in its group.
        numbers = group_numbers(cube, "group" in self.feature_set.optional)
        of_group = np.full(len(points), -1.0)
        of_group[numbers[known >= 0]] = self.places[known[known >= 0], 2]
        return np.column_stack(
            [points, np.where(known >= 0, self.places[known, 2], of_group[numbers])]
        )

    def near(self, points: np.ndarray) -> np.ndarray:
        """Any points [N, 2] of the plane as places, each in the group of the nearest location."""
        if self.places is None:
            return points
        nearest = KDTree(self.places[:, :2]).query(points)[1]
        return np.column_stack([points, self.places[nearest, 2]])

    def extended(self, cube: xr.Dataset) -> "Frame":
        """With the cube's further locations at the end."""
        self._check_calendar(cube)
        ids = cube.get_index("location").astype(str)
        if not (new := ~ids.isin(self.locations)).any():
            return self
        self.feature_set.check(cube)
        locations = np.concatenate([self.locations, ids[new].to_numpy(str)])
        if self.places is None:
            return replace(self, locations=locations)
        return replace(
            self, locations=locations, places=np.vstack([self.places, self.place(cube)[new]])
        )

    @property
    def calendar(self) -> Calendar:
        return self.feature_set.calendar

    def week(self, date: np.datetime64) -> int:
        return int(self.calendar.between(self.start, date))

    def _check_calendar(self, cube: xr.Dataset) -> None:
        name = source_of(cube, "cube")
        if (own := calendar_of(cube)) != self.calendar:
            raise StgpError(
                f"{name}: counts by {own.period}, and the model was fitted to "
                f"{self.calendar.period}s; give a {self.calendar.period}ly cube, or fit a new model"
            )

    def align(self, cube: xr.Dataset, learned: np.datetime64) -> xr.Dataset:
        """The cube in the model's order, if it suits a model that has learned up to `learned`."""
        self._check_calendar(cube)
        name, dates = source_of(cube, "cube"), cube.get_index("time")
        ids = cube.get_index("location").astype(str)
        if set(ids) > set(self.locations):
            new = ids[~ids.isin(self.locations)]
            raise StgpError(
                f"{name}: has locations that the model lacks ({some(new)}); "
                "take them in with `stgp update`"
            )
        if odd := sorted(set(ids) ^ set(self.locations)):
            raise StgpError(
                f"{name}: {len(odd)} locations, such as {odd[0]}, are only in the cube or only in "
                "the model; prepare it with the model's regions, or fit a new model"
            )
        if self.calendar.end(dates.values[0], self.start) != dates.values[0]:
            raise StgpError(
                f"{name}: its weeks end on {dates[0]:%A}, and the model's on "
                f"{pd.Timestamp(self.start):%A}; prepare it with the same weeks, or fit a new model"
            )
        if dates.values[-1] < learned:
            raise StgpError(
                f"{name}: ends on {dates[-1]:%F}, but the model has already seen all up to "
                f"{pd.Timestamp(learned):%F}; give a later cube, or fit with --until {dates[-1]:%F}"
            )
        if len(dates) < self.feature_set.memory:
            raise StgpError(f"{name}: is shorter than the model's memory; give the whole history")
        self.feature_set.check(cube)
        if unit := self.feature_set.unit:
            check_unit(cube.sel(time=slice(None, learned)), unit)
        order = ids.get_indexer(self.locations)
        return cube if (np.diff(order) == 1).all() else cube.isel(location=order)
