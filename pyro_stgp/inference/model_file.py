"""A fitted model as one netCDF file of plain arrays and JSON text."""

import json
import re
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import torch
import xarray as xr

from pyro_stgp.config import Config
from pyro_stgp.errors import StgpError
from pyro_stgp.features.feature_set import FeatureSet
from pyro_stgp.features.frame import Frame
from pyro_stgp.features.plane import Plane
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.inference.tensors import State, from_variables, to_variables
from pyro_stgp.model.inducing import FreePoints, InducingPoints, MarkovGrid
from pyro_stgp.model.stgp import STGP
from pyro_stgp.storage import PathLike, read_netcdf, write_netcdf


class Fit(NamedTuple):
    config: Config
    frame: Frame
    until: np.datetime64  # the last week that it has learned from
    models: dict[int, STGP]  # by horizon
    elbo: dict[int, list[float]]  # by horizon, for each pass of the latest training run


def write_model(fit: Fit, path: PathLike) -> None:
    variables = {}
    for horizon, stgp in fit.models.items():
        state = {**stgp.state_dict(), "elbo": torch.tensor(fit.elbo[horizon], dtype=torch.float64)}
        variables.update(to_variables(state, f"h{horizon}."))
    frame = fit.frame
    attrs = {
        "config": fit.config.to_json(),
        "plane": json.dumps(asdict(frame.plane)),
        "sources": json.dumps(asdict(frame.feature_set)),
    }
    coords = {"location": frame.locations, "start": frame.start, "until": fit.until}
    write_netcdf(xr.Dataset(variables, coords, attrs), path, "model")


def read_model(path: PathLike, device: torch.device) -> Fit:
    stored = read_netcdf(path, "model")
    try:
        config = Config(**json.loads(stored.attrs["config"]))
        feature_set = json.loads(stored.attrs["sources"])
        feature_set = {
            key: tuple(v) if isinstance(v, list) else v for key, v in feature_set.items()
        }
        frame = Frame(
            stored["location"].values.astype(str),
            stored["start"].values.flat[0],
            Plane(**json.loads(stored.attrs["plane"])),
            FeatureSet(**feature_set),
        )
        fit = Fit(config, frame, stored["until"].values.flat[0], {}, {})
        for horizon in config.horizons:
            state = from_variables(stored, f"h{horizon}.")
            # Version 1 called the inducing points a layout.
            state = {re.sub(r"^layout\.", "inducing.", k): v for k, v in state.items()}
            if not all(value.isfinite().all() for value in state.values()):
                raise ValueError("a parameter is not finite")
            fit.elbo[horizon] = state.pop("elbo").tolist()
            with seeded(device, 0):  # the first guesses are discarded, but they are random
                fit.models[horizon] = _rebuild(fit, state).to(device)
    except (KeyError, TypeError, ValueError, RuntimeError, AttributeError, IndexError) as error:
        raise StgpError(
            f"{path}: the model in it is damaged or incomplete; fit it again"
        ) from error
    return fit


def _rebuild(fit: Fit, state: State) -> STGP:
    weeks, sites = fit.frame.week(fit.until) + 1, state["inducing.sites"]
    inducing: InducingPoints
    if "inducing.stored" in state:
        inducing = FreePoints(state["inducing.stored"], weeks, sites, fit.config.inducing == "free")
    else:
        inducing = MarkovGrid(sites, weeks)
    features, lagged = (
        state[name].shape[-1] if name in state else 0
        for name in ("network.centre", "source_mean.omega")
    )
    stgp = STGP(fit.config, inducing, (len(fit.frame.locations), features, lagged))
    stgp.load_state_dict(state)
    return stgp
