"""How a model sees any cube."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.config import Config
from pyro_stgp.cube.contract import WEEK
from pyro_stgp.errors import StgpError
from pyro_stgp.features.feature_set import FeatureSet
from pyro_stgp.features.plane import Plane
from pyro_stgp.storage import source_of


@dataclass(frozen=True)
class Frame:
    """How a model sees any cube: its locations in order, week 0, its plane and its feature_set."""

    locations: np.ndarray
    start: np.datetime64
    plane: Plane
    feature_set: FeatureSet

    @classmethod
    def of(cls, cube: xr.Dataset, config: Config) -> "Frame":
        plane = Plane.around(cube["lon"].values, cube["lat"].values)
        locations = cube["location"].values.astype(str)
        return cls(locations, cube["time"].values[0], plane, FeatureSet.of(cube, config))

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
        if len(dates) < self.feature_set.memory:
            raise StgpError(f"{name}: is shorter than the model's memory; give the whole history")
        self.feature_set.check(cube)
        order = ids.get_indexer(self.locations)
        return cube if (np.diff(order) == 1).all() else cube.isel(location=order)
