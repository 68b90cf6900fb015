"""Fitting and updating: what both programs do alike."""

import dataclasses
import logging
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr
from pyro.contrib.gp.kernels import Kernel
from torch import Tensor

from pyro_stgp.config import UNTRAINED_CASES, Config
from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import holds_rates
from pyro_stgp.cube.inspection import FEW_HOTSPOTS
from pyro_stgp.errors import StgpError
from pyro_stgp.features.frame import Frame
from pyro_stgp.features.history import History, known_history, packed
from pyro_stgp.inference.checkpoint import Checkpoint
from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.inference.seeding import one_thread
from pyro_stgp.inference.tensors import State
from pyro_stgp.inference.training import Trainer
from pyro_stgp.model.reporting import Reporting
from pyro_stgp.phrases import counted
from pyro_stgp.storage import PathLike, source_of

log = logging.getLogger(__name__)
FEWEST_TARGET_WEEKS = 3
_FIELD_PASSES = 2.5  # passes of the mean for each of the field


@dataclass
class Fit:
    """A fitted model. Each program has its own kind."""

    config: Config
    frame: Frame
    until: np.datetime64  # the last week that it has learned from
    history: list[xr.Dataset]  # related series, kept so that an update goes on learning from them
    device: torch.device
    models: dict[int, Any] = dataclasses.field(
        default_factory=dict
    )  # by horizon; one for all is under 1
    elbo: dict[int, list[float]] = dataclasses.field(
        default_factory=dict
    )  # in each pass of the latest run

    @property
    def fitted_horizons(self) -> tuple[int, ...]:
        return (1,) if self.config.one_fit else self.config.horizons

    @property
    def shortest(self) -> Any:
        return self.models[self.fitted_horizons[0]]

    def key(self, horizon: int) -> int:
        """Where a horizon's model and ELBO are."""
        if horizon not in self.config.learned_horizons:
            raise StgpError(
                f"the model has no horizon {horizon}; ask for one of "
                f"{list(self.config.horizons)}, or fit it with a longer --horizon"
            )
        return 1 if self.config.one_fit else horizon

    def model(self, horizon: int) -> Any:
        return self.models[self.key(horizon)]

    def read(self, cube: xr.Dataset, reporting: Reporting | None = None) -> Inputs[Any]:
        raise NotImplementedError

    def start(self, cube: xr.Dataset, spatial: Kernel | None) -> Inputs[Any]:
        """Make untrained models."""
        raise NotImplementedError

    def resume(self, cube: xr.Dataset, old: "Fit") -> Inputs[Any]:
        """Make copies of an earlier fit's models that cover the cube."""
        raise NotImplementedError

    def train(self, inputs: Any, warm: bool, run: "Runner") -> None:
        raise NotImplementedError

    def rebuild(self, horizon: int, state: State, spatial: Kernel | None) -> torch.nn.Module:
        """A model of the shape of a stored `state`."""
        raise NotImplementedError

    def program(self, inputs: Any, horizon: int) -> Any:
        """The panel of the weeks that the model learned from."""
        raise NotImplementedError

    def field(self, horizon: int, weeks: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
        """The posterior mean and standard deviation [T, I] of f, at any times and places."""
        raise NotImplementedError


@dataclass
class Runner:
    """Runs each stage of training, with a checkpoint if one is wanted."""

    saved: Checkpoint | None = None

    def __call__(self, stage: str, trainer: Trainer) -> list[float]:
        if self.saved and stage in self.saved.states:
            trainer.restore(self.saved.states[stage])
        keep = partial(self.saved.keep, stage) if self.saved else None
        trainer.run(stage, keep)
        return trainer.elbo


def most_passes(config: Config, warm: bool) -> int:
    """Of the ELBO, in an update or a fit. Beside a trained mean, the field needs fewer."""
    epochs = config.update_epochs if warm else config.epochs
    return max(round(epochs / _FIELD_PASSES), 1) if config.one_fit else epochs


def pick_device(name: str) -> torch.device:
    if name not in ("auto", "cpu", "cuda"):
        raise StgpError(f"device {name!r} is unknown; give auto, cpu or cuda")
    if name == "cuda" and not torch.cuda.is_available():
        raise StgpError("torch finds no CUDA device; use --device cpu, or install its CUDA build")
    return torch.device("cuda" if name != "cpu" and torch.cuda.is_available() else "cpu")


@one_thread()
def fit_models(
    kind: type[Fit],
    cube: xr.Dataset,
    config: Config,
    device: torch.device,
    spatial: Kernel | None,
    history: History,
    checkpoint: PathLike | None,
) -> tuple[Fit, Inputs[Any]]:
    _check_training_data(cube, config)
    if spatial is not None and not config.latent_field:
        raise StgpError("with latent_field=false a kernel has no use; leave one of the two out")
    frame, until = Frame.of(cube, config), cube["time"].values[-1]
    result = kind(config, frame, until, _related(history, cube, config), device)
    inputs, saved = result.start(cube, spatial), None
    if checkpoint:
        saved = Checkpoint(checkpoint, packed(cube, result.history), config, result.shortest.kernel)
    result.train(inputs, False, Runner(saved))
    if saved:
        saved.path.unlink(missing_ok=True)
    return result, inputs


@one_thread()
def update_models(fit: Fit, cube: xr.Dataset, history: History | None) -> tuple[Fit, Inputs[Any]]:
    frame = fit.frame.extended(cube)
    cube = frame.align(cube, fit.until)
    if cube["time"].values[0] > frame.start:
        raise StgpError(
            f"{source_of(cube, 'cube')}: starts after the model's first {frame.calendar.period}, "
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
    related = fit.history if history is None else _related(history, cube, fit.config)
    result = type(fit)(fit.config, frame, until, related, fit.device)
    inputs = result.resume(cube, fit)
    result.train(inputs, True, Runner())
    return result, inputs


def _related(history: History, cube: xr.Dataset, config: Config) -> list[xr.Dataset]:
    found = known_history(history, cube["time"].values[-1], calendar_of(cube))
    if found and not config.one_fit:
        raise StgpError(
            "only a model with one fit for all horizons learns from a history; fit a new one with "
            "the default preset's one_fit, mean, case_likelihood and hotspot_logit"
        )
    return found


def _check_training_data(cube: xr.Dataset, config: Config) -> None:
    name, weeks = source_of(cube, "cube"), cube.sizes["time"]
    periods = f"{calendar_of(cube).period}s"
    # With the prior, horizons that the data do not reach yet can be left to it.
    longest = config.horizons[-1]
    if config.one_fit and config.prior != "none":
        longest = 1
    unusable = config.memory - 1 + longest
    if weeks < unusable + FEWEST_TARGET_WEEKS:
        raise StgpError(
            f"{name}: has {weeks} {periods} to learn from, and horizon {longest} needs "
            f"{unusable + FEWEST_TARGET_WEEKS}; give more {periods}"
            + " or a shorter --horizon"
            * (longest > 1)
        )
    if cube["cases"][unusable:].isnull().all():
        raise StgpError(
            f"{name}: has no case counts after its first {unusable} {periods}; give more"
        )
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
