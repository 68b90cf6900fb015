"""A fitted model as one netCDF file of plain arrays and JSON text."""

import json
import re
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import torch
import xarray as xr
from pyro.contrib.gp.kernels import Kernel

from pyro_stgp.config import Config
from pyro_stgp.errors import StgpError
from pyro_stgp.features.feature_set import FeatureSet
from pyro_stgp.features.frame import Frame
from pyro_stgp.features.history import packed, unpacked
from pyro_stgp.features.plane import Plane
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.inference.tensors import State, from_variables, to_variables, within
from pyro_stgp.model.horizons import HorizonNetwork
from pyro_stgp.model.inducing import FreePoints, InducingPoints, MarkovGrid
from pyro_stgp.model.prior import PriorNetwork
from pyro_stgp.model.stgp import STGP
from pyro_stgp.model.terms import Terms
from pyro_stgp.model.user_kernel import UserKernel, kernel_name
from pyro_stgp.storage import PathLike, read_netcdf, write_netcdf

# Options that a version 1 model does not name, at the values that keep its forecasts.
_VERSION_1 = {"one_fit": False, "prior": "none", "kernel_terms": False, "nowcasting": False}


class Fit(NamedTuple):
    config: Config
    frame: Frame
    until: np.datetime64  # the last week that it has learned from
    models: dict[int, STGP]  # by horizon; one that serves them all is under 1
    elbo: dict[int, list[float]]  # likewise, for each pass of the latest training run
    history: list[xr.Dataset]  # related series, kept so that an update goes on learning from them

    @property
    def fitted_horizons(self) -> tuple[int, ...]:
        return (1,) if self.config.shares_horizons else self.config.horizons

    @property
    def shortest(self) -> STGP:
        return self.models[self.fitted_horizons[0]]

    @property
    def prior(self) -> PriorNetwork | None:
        return getattr(self.shortest.network, "prior", None)

    def key(self, horizon: int) -> int:
        """Where a horizon's model and ELBO are."""
        if horizon not in self.config.learned_horizons:
            raise StgpError(
                f"the model has no horizon {horizon}; ask for one of "
                f"{list(self.config.horizons)}, or fit it with a longer --horizon"
            )
        return 1 if self.config.shares_horizons else horizon

    def model(self, horizon: int) -> STGP:
        return self.models[self.key(horizon)]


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
    if isinstance(fit.shortest.kernel, UserKernel):
        attrs["kernel"] = fit.shortest.kernel.name
    if frame.places is not None:
        variables["places"] = xr.Variable(("location", "x_y_group"), frame.places)
    coords = {"location": frame.locations, "start": frame.start, "until": fit.until}
    write_netcdf(packed(xr.Dataset(variables, coords, attrs), fit.history), path, "model")


def read_model(path: PathLike, device: torch.device, spatial: Kernel | None = None) -> Fit:
    stored = read_netcdf(path, "model")
    _check_kernel(path, stored.attrs.get("kernel"), spatial)
    try:
        config = Config(**_VERSION_1 | json.loads(stored.attrs["config"]))
        feature_set = json.loads(stored.attrs["sources"])
        feature_set = {
            key: tuple(v) if isinstance(v, list) else v for key, v in feature_set.items()
        }
        frame = Frame(
            stored["location"].values.astype(str),
            stored["start"].values.flat[0],
            Plane(**json.loads(stored.attrs["plane"])),
            FeatureSet(**feature_set),
            stored["places"].values if "places" in stored else None,
        )
        fit = Fit(config, frame, stored["until"].values.flat[0], {}, {}, unpacked(stored)[1])
        for horizon in fit.fitted_horizons:
            state = from_variables(stored, f"h{horizon}.")
            # Version 1 called the inducing points a layout.
            state = {re.sub(r"^layout\.", "inducing.", k): v for k, v in state.items()}
            if not all(value.isfinite().all() for value in state.values()):
                raise ValueError("a parameter is not finite")
            fit.elbo[horizon] = state.pop("elbo").tolist()
            with seeded(device, 0):  # the first guesses are discarded, but they are random
                fit.models[horizon] = _rebuild(fit, state, spatial).to(device)
    except StgpError:
        raise
    except (KeyError, TypeError, ValueError, RuntimeError, AttributeError, IndexError) as error:
        raise StgpError(
            f"{path}: the model in it is damaged or incomplete; fit it again"
        ) from error
    return fit


def _rebuild(fit: Fit, state: State, spatial: Kernel | None) -> STGP:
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
    groups = state.get("kernel.terms.numbers")
    terms = None if groups is None else Terms(len(groups), 1.0)
    read = state.get("network.prior.centre")
    prior = None if read is None else PriorNetwork(len(read)).requires_grad_(False)
    shape = len(fit.frame.locations), features, lagged
    stgp = STGP(fit.config, inducing, shape, terms, spatial, prior)
    if isinstance(stgp.network, HorizonNetwork):  # their size is only known once they are learned
        stgp.network.common_mean = state["network.common_mean"]
        stgp.network.common_covariance = state["network.common_covariance"]
    given, kept = (
        {name: value.shape for name, value in within(values, "kernel.spatial.").items()}
        for values in (stgp.state_dict(), state)
    )
    if given != kept:
        raise StgpError(
            "the kernel's parameters have other names or shapes than the stored ones; "
            "give load a kernel that is built like the one that fit was given"
        )
    stgp.load_state_dict(state)
    return stgp


def _check_kernel(path: PathLike, stored: str | None, given: Kernel | None) -> None:
    if stored and (not isinstance(given, Kernel) or kernel_name(given) != stored):
        raise StgpError(
            f"{path}: was fitted with your own kernel, {stored}, and a file holds only its "
            "values; in Python, give such a kernel again: load(path, kernel=...)"
        )
    if given is not None and not stored:
        raise StgpError(f"{path}: has the built-in kernel; load it without kernel=")
