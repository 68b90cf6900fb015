"""Fitting and updating: one model for all horizons, or one for each."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import torch
import xarray as xr
from pyro.contrib.gp.kernels import Kernel

from pyro_stgp.config import UNTRAINED_CASES, Config
from pyro_stgp.cube.contract import holds_rates
from pyro_stgp.cube.inspection import FEW_HOTSPOTS
from pyro_stgp.errors import StgpError
from pyro_stgp.features.frame import Frame
from pyro_stgp.features.history import History, known_history, packed
from pyro_stgp.inference.checkpoint import Checkpoint
from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.inference.mean_training import train_mean
from pyro_stgp.inference.model_file import Fit
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.inference.training import Trainer
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.prior import HORIZONS, PriorNetwork
from pyro_stgp.model.stgp import STGP
from pyro_stgp.phrases import counted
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
    history: History,
    progress: bool,
    checkpoint: PathLike | None,
) -> tuple[Fit, Inputs]:
    _check_training_data(cube, config)
    if spatial is not None and not config.latent_field:
        raise StgpError("with latent_field=false a kernel has no use; leave one of the two out")
    frame, until = Frame.of(cube, config), cube["time"].values[-1]
    result = Fit(config, frame, until, {}, {}, _related(history, until, config))
    with_prior = config.shares_horizons and config.prior == "simulated"
    prior = PriorNetwork.shipped().to(device) if with_prior else None
    inputs = Inputs(cube, frame, config, device, prior=prior)
    for horizon in result.fitted_horizons:
        with seeded(device, config.seed, horizon):
            stgp = STGP.untrained(config, inputs.observed(horizon), inputs.weeks, spatial, prior)
        result.models[horizon] = stgp
    saved = (
        Checkpoint(checkpoint, packed(cube, result.history), result.shortest)
        if checkpoint
        else None
    )
    _train(result, inputs, False, progress, saved)
    if saved:
        saved.path.unlink(missing_ok=True)
    return result, inputs


def update_models(
    fit: Fit, cube: xr.Dataset, history: History | None, progress: bool
) -> tuple[Fit, Inputs]:
    frame = fit.frame.extended(cube)
    cube = frame.align(cube, fit.until)
    if cube["time"].values[0] > frame.start:
        raise StgpError(
            f"{source_of(cube, 'cube')}: starts after the model's first week, "
            f"{pd.Timestamp(frame.start):%F}; update with the whole history, or fit a new model"
        )
    if added := len(frame.locations) - len(fit.frame.locations):
        log.info(
            "The model takes in %s, such as %s.",
            counted(added, "new location"),
            frame.locations[-1],
        )
    if not fit.config.delta:
        log.warning(UNTRAINED_CASES)
    until = cube["time"].values[-1]
    related = fit.history if history is None else _related(history, until, fit.config)
    result = Fit(fit.config, frame, until, {}, {}, related)
    inputs = Inputs(cube, frame, fit.config, fit.shortest.loading.device, prior=fit.prior)
    for horizon, old in fit.models.items():
        result.models[horizon] = stgp = old.covering(inputs.first_week + inputs.weeks, stretch=True)
        if stgp.network and not fit.config.shares_horizons:
            stgp.network.admit(inputs.observed(horizon).features)
        if stgp.source_mean:
            stgp.source_mean.admit(inputs.observed(horizon))
    _train(result, inputs, True, progress, None)
    return result, inputs


def _train(fit: Fit, inputs: Inputs, warm: bool, progress: bool, saved: Checkpoint | None) -> None:
    for horizon, stgp in fit.models.items():
        stgp.reporting = inputs.reporting
        if stgp.network and fit.config.shares_horizons:
            own = inputs.at_all_horizons()
            panels = [own, *(_related_panel(cube, inputs, own) for cube in fit.history)]
            stgp.network.admit(*(panel.features for panel in panels))
            train_mean(stgp, panels, warm)
        trainer = Trainer(stgp, inputs.observed(horizon), warm)
        if saved and horizon in saved.states:
            trainer.restore(saved.states[horizon])
        label = "field" if fit.config.shares_horizons else f"horizon {horizon}"
        trainer.run(label if progress else None, partial(saved.keep, horizon) if saved else None)
        fit.elbo[horizon] = trainer.elbo


def _related(history: History, origin: np.datetime64, config: Config) -> list[xr.Dataset]:
    found = known_history(history, origin)
    if found and not config.shares_horizons:
        raise StgpError(
            "only a model with one fit for all horizons learns from a history; fit a new one with "
            "the default preset's one_fit, mean, case_likelihood and hotspot_logit"
        )
    return found


def _related_panel(cube: xr.Dataset, inputs: Inputs, own: Panel) -> Panel:
    """With the cube's columns, and NaN in those that have no common meaning."""
    config = replace(
        inputs.config, nowcasting=True, week_completeness=(), day_completeness=(), memory=2
    )
    panel = Inputs(
        cube, Frame.of(cube, config), config, inputs.device, prior=inputs.prior
    ).at_all_horizons()
    table = panel.features.new_full((*panel.level.shape, len(own.names)), torch.nan)
    shared = [name for name in own.names if name.startswith("own.prior_")]
    shared += own.names[: own.names.index("own.level")]  # the trend features come first
    columns, sources = (
        [names.index(name) for name in shared] for names in (own.names, panel.names)
    )
    table[..., columns] = panel.features[..., sources]
    return replace(panel, features=table, names=own.names)


def _check_training_data(cube: xr.Dataset, config: Config) -> None:
    name, weeks = source_of(cube, "cube"), cube.sizes["time"]
    # With the prior, horizons that the data do not reach yet can be left to it.
    longest = config.horizons[-1]
    if config.shares_horizons and config.prior != "none" and longest <= HORIZONS:
        longest = 1
    unusable = config.memory - 1 + longest
    if weeks < unusable + FEWEST_TARGET_WEEKS:
        raise StgpError(
            f"{name}: has {weeks} weeks to learn from, and horizon {longest} needs "
            f"{unusable + FEWEST_TARGET_WEEKS}; give more weeks"
            + " or a shorter --horizon"
            * (longest > 1)
        )
    if cube["cases"][unusable:].isnull().all():
        raise StgpError(f"{name}: has no case counts after its first {unusable} weeks; give more")
    if holds_rates(cube) and config.case_likelihood == "gaussian":
        raise StgpError(
            f"{name}: holds rates, which have their own likelihood; use the default preset"
        )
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
