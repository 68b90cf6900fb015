"""Fitting a model for each horizon, and updating them."""

import logging
from functools import partial

import pandas as pd
import torch
import xarray as xr
from pyro.contrib.gp.kernels import Kernel

from pyro_stgp.config import UNTRAINED_CASES, Config
from pyro_stgp.cube.inspection import FEW_HOTSPOTS
from pyro_stgp.errors import StgpError
from pyro_stgp.features.frame import Frame
from pyro_stgp.inference.checkpoint import Checkpoint
from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.inference.model_file import Fit
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.inference.training import Trainer
from pyro_stgp.model.stgp import STGP
from pyro_stgp.storage import PathLike, source_of

log = logging.getLogger(__name__)
FEWEST_TARGET_WEEKS = 3


def pick_device(name: str) -> torch.device:
    if name not in ("auto", "cpu", "cuda"):
        raise StgpError(f"device {name!r} is unknown; give auto, cpu or cuda")
    if name == "cuda" and not torch.cuda.is_available():
        raise StgpError("torch finds no CUDA device; use --device cpu, or install its CUDA build")
    return torch.device("cuda" if name != "cpu" and torch.cuda.is_available() else "cpu")


def fit_models(
    cube: xr.Dataset,
    config: Config,
    device: torch.device,
    spatial: Kernel | None,
    progress: bool,
    checkpoint: PathLike | None,
) -> tuple[Fit, Inputs]:
    _check_training_data(cube, config)
    if spatial is not None and not config.latent_field:
        raise StgpError("with latent_field=false a kernel has no use; leave one of the two out")
    frame = Frame.of(cube, config)
    inputs = Inputs(cube, frame, config, device)
    result = Fit(config, frame, cube["time"].values[-1], {}, {})
    for horizon in config.horizons:
        with seeded(device, config.seed, horizon):
            stgp = STGP.untrained(config, inputs.observed(horizon), inputs.weeks, spatial)
        stgp.reporting, result.models[horizon] = inputs.reporting, stgp
    saved = Checkpoint(checkpoint, cube, result.shortest) if checkpoint else None
    for horizon, stgp in result.models.items():
        trainer = Trainer(stgp, inputs.observed(horizon))
        if saved and horizon in saved.states:
            trainer.restore(saved.states[horizon])
        label = f"horizon {horizon}" if progress else None
        trainer.run(label, partial(saved.keep, horizon) if saved else None)
        result.elbo[horizon] = trainer.elbo
    if saved:
        saved.path.unlink(missing_ok=True)
    return result, inputs


def update_models(fit: Fit, cube: xr.Dataset, progress: bool) -> tuple[Fit, Inputs]:
    frame = fit.frame.extended(cube)
    cube = frame.align(cube, fit.until)
    if cube["time"].values[0] > frame.start:
        raise StgpError(
            f"{source_of(cube, 'cube')}: starts after the model's first week, "
            f"{pd.Timestamp(frame.start):%F}; update with the whole history, or fit a new model"
        )
    if added := len(frame.locations) - len(fit.frame.locations):
        log.info("The model takes in %d new locations, such as %s.", added, frame.locations[-1])
    if not fit.config.delta:
        log.warning(UNTRAINED_CASES)
    inputs = Inputs(cube, frame, fit.config, fit.shortest.loading.device)
    result = Fit(fit.config, frame, cube["time"].values[-1], {}, {})
    for horizon, old in fit.models.items():
        stgp = old.covering(inputs.first_week + inputs.weeks, stretch=True)
        panel, stgp.reporting = inputs.observed(horizon), inputs.reporting
        for mean in (stgp.network, stgp.source_mean):
            if mean:
                mean.admit(panel)
        trainer = Trainer(stgp, panel, warm=True)
        trainer.run(f"horizon {horizon}" if progress else None)
        result.models[horizon], result.elbo[horizon] = stgp, trainer.elbo
    return result, inputs


def _check_training_data(cube: xr.Dataset, config: Config) -> None:
    name, weeks = source_of(cube, "cube"), cube.sizes["time"]
    unusable = config.memory - 1 + config.horizons[-1]
    if weeks < unusable + FEWEST_TARGET_WEEKS:
        raise StgpError(
            f"{name}: has {weeks} weeks to learn from, and horizon {config.horizons[-1]} needs "
            f"{unusable + FEWEST_TARGET_WEEKS}; give more weeks or a shorter --horizon"
        )
    if cube["cases"][unusable:].isnull().all():
        raise StgpError(f"{name}: has no case counts after its first {unusable} weeks; give more")
    if "hotspot" not in cube:
        if not config.delta:
            raise StgpError(
                f"{name}: has no hotspot labels, so delta=0 leaves nothing to fit; raise it"
            )
        log.warning("The cube has no hotspot labels, so only cases are forecast.")
    elif (found := int(cube["hotspot"][unusable:].sum())) < FEW_HOTSPOTS:
        log.warning(
            "Only %d hotspots to learn from: do not rely on the alarms. Cases are still forecast.",
            found,
        )
    if not config.delta:
        log.warning(UNTRAINED_CASES)
