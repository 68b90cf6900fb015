"""A fitted model as one netCDF file of plain arrays and JSON text."""

import json
import re
from dataclasses import asdict

import torch
import xarray as xr
from pyro.contrib.gp.kernels import Kernel

from pyro_stgp.config import Config
from pyro_stgp.errors import StgpError
from pyro_stgp.features.feature_set import FeatureSet
from pyro_stgp.features.frame import Frame
from pyro_stgp.features.history import packed, unpacked
from pyro_stgp.features.plane import Plane
from pyro_stgp.inference.fitting import Fit
from pyro_stgp.inference.one_fit import OneFit
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.inference.tensors import State, from_variables, to_variables, within
from pyro_stgp.model.reporting import OF_VERSION_2
from pyro_stgp.model.user_kernel import UserKernel, kernel_name
from pyro_stgp.paper.fitting import HorizonFits
from pyro_stgp.storage import PathLike, read_netcdf, write_netcdf
from pyro_stgp.stored.migration import from_version_2

# Options that a version 1 model does not name, at the values that keep its forecasts.
_VERSION_1 = {"one_fit": False, "prior": "none", "kernel_terms": False, "nowcasting": False}


def kind_of(config: Config) -> type[Fit]:
    return OneFit if config.one_fit else HorizonFits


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
        until, history = stored["until"].values.flat[0], unpacked(stored)[1]
        fit = kind_of(config)(config, frame, until, history, device)
        for horizon in fit.fitted_horizons:
            state = from_variables(stored, f"h{horizon}.")
            # Version 1 called the inducing points a layout.
            state = {re.sub(r"^layout\.", "inducing.", k): v for k, v in state.items()}
            if not all(value.isfinite().all() for value in state.values()):
                raise ValueError("a parameter is not finite")
            fit.elbo[horizon] = state.pop("elbo").tolist()
            if config.nowcasting and stored.attrs["stgp_format_version"] < 3:
                state |= {f"reporting.{k}": torch.tensor(v) for k, v in OF_VERSION_2.items()}
            with seeded(device, 0):  # the first guesses are discarded, but they are random
                if config.one_fit and stored.attrs["stgp_format_version"] < 3:
                    state = from_version_2(fit, state, spatial)
                stgp = fit.rebuild(horizon, state, spatial)
            _check_shapes(stgp.state_dict(), state)
            stgp.load_state_dict(state)
            fit.models[horizon] = stgp.to(device)
    except StgpError:
        raise
    except (KeyError, TypeError, ValueError, RuntimeError, AttributeError, IndexError) as error:
        raise StgpError(
            f"{path}: the model in it is damaged or incomplete; fit it again"
        ) from error
    return fit


def _check_shapes(built: State, state: State) -> None:
    groups = "kernel.terms.numbers"
    if groups in state and state[groups].tolist() != built[groups].tolist():
        raise ValueError("the groups are not numbered in order")
    given, kept = (
        {name: value.shape for name, value in within(values, "kernel.spatial.").items()}
        for values in (built, state)
    )
    if given != kept:
        raise StgpError(
            "the kernel's parameters have other names or shapes than the stored ones; "
            "give load a kernel that is built like the one that fit was given"
        )


def _check_kernel(path: PathLike, stored: str | None, given: Kernel | None) -> None:
    if stored and (not isinstance(given, Kernel) or kernel_name(given) != stored):
        raise StgpError(
            f"{path}: was fitted with your own kernel, {stored}, and a file holds only its "
            "values; in Python, give such a kernel again: load(path, kernel=...)"
        )
    if given is not None and not stored:
        raise StgpError(f"{path}: has the built-in kernel; load it without kernel=")
