"""A fit of the paper's program: a model of its own for each horizon."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
import xarray as xr
from pyro.contrib.gp.kernels import Kernel
from torch import Tensor

from pyro_stgp.config import Config
from pyro_stgp.cube.contract import adjacency
from pyro_stgp.features.weekly import lagged_covariates, recent_level
from pyro_stgp.inference.fitting import Fit, Runner
from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.inference.tensors import State
from pyro_stgp.model.reporting import Reporting
from pyro_stgp.model.terms import Terms
from pyro_stgp.paper.field import Field
from pyro_stgp.paper.inducing import FreePoints, InducingPoints, MarkovGrid
from pyro_stgp.paper.panel import Panel
from pyro_stgp.paper.placement import place_inducing_points
from pyro_stgp.paper.program import STGP
from pyro_stgp.paper.training import NaturalTrainer


class HorizonPanels(Inputs[Panel]):
    def observed(self, horizon: int, before: int | None = None) -> Panel:
        """The weeks from 0 to just `before` that have a full memory `horizon` weeks earlier."""
        first = max(self.frame.feature_set.memory - 1, -self.first_week - horizon)
        last = max((self.weeks if before is None else before - self.first_week) - horizon, first)
        panel, targets = (
            self.origins.rows(slice(first, last)),
            slice(first + horizon, last + horizon),
        )
        panel = replace(panel, cases=self.cases[targets], hotspot=self.hotspot[targets])
        return replace(panel, weeks=panel.weeks + horizon, revisions=self.revisions)

    @cached_property
    def _edges(self) -> Tensor:
        loops = np.tile(np.arange(len(self.places)), (2, 1))
        return torch.as_tensor(
            np.hstack([adjacency(self.cube).nonzero(), loops]), device=self.device
        )

    def _row(self, week: int) -> Panel:
        return self.origins.rows(slice(week, week + 1))

    def _panel(self, cube: xr.Dataset, guessed: np.ndarray, first: int) -> Panel:
        config, level = self.config, self.tensor(recent_level(cube)[first:])
        table = lagged = level.new_zeros(*level.shape, 0)
        names: tuple[str, ...] = ()
        if config.mean == "source":
            lagged = self.tensor(lagged_covariates(cube, self.frame.feature_set)[first:])
        if (config.mean, config.hotspot_logit, config.case_likelihood) != (
            "source",
            "field",
            "gaussian",
        ):
            table, names = self._features(cube, guessed, first)
        weeks = self.first_week + first + torch.arange(len(level), device=self.device)
        return Panel(
            weeks, self.places, self._edges, level, table, lagged, names, rates=bool(self.unit)
        )


class HorizonFits(Fit):
    def read(self, cube: xr.Dataset, reporting: Reporting | None = None) -> HorizonPanels:
        return HorizonPanels(cube, self.frame, self.config, self.device, reporting)

    def start(self, cube: xr.Dataset, spatial: Kernel | None) -> HorizonPanels:
        panels = self.read(cube)
        for horizon in self.fitted_horizons:
            with seeded(self.device, self.config.seed, horizon):
                panel = panels.observed(horizon)
                self.models[horizon] = untrained(self.config, panel, panels.weeks, spatial)
        return panels

    def resume(self, cube: xr.Dataset, old: Fit) -> HorizonPanels:
        panels = self.read(cube)
        for horizon, model in old.models.items():
            self.models[horizon] = stgp = model.covering(
                panels.first_week + panels.weeks, stretch=True
            )
            if stgp.network:
                stgp.network.admit(panels.observed(horizon).features)
            if stgp.source_mean:
                stgp.source_mean.admit(panels.observed(horizon))
        return panels

    def train(self, inputs: HorizonPanels, warm: bool, run: Runner) -> None:
        for horizon, stgp in self.models.items():
            stgp.reporting = inputs.reporting
            trainer = NaturalTrainer(stgp, inputs.observed(horizon), warm)
            self.elbo[horizon] = run(f"horizon {horizon}", trainer)

    def rebuild(self, horizon: int, state: State, spatial: Kernel | None) -> STGP:
        weeks, sites = self.frame.week(self.until) + 1, state["inducing.sites"]
        inducing: InducingPoints = MarkovGrid(sites, weeks)
        if "inducing.stored" in state:
            inducing = FreePoints(
                state["inducing.stored"], weeks, sites, self.config.inducing == "free"
            )
        features, lagged = (
            state[name].shape[-1] if name in state else 0
            for name in ("network.centre", "source_mean.omega")
        )
        groups = state.get("kernel.terms.numbers")
        terms = None if groups is None else Terms(len(groups), 1.0)
        return STGP(
            self.config, inducing, (len(self.frame.locations), features, lagged), terms, spatial
        )

    def program(self, inputs: HorizonPanels, horizon: int) -> Panel:
        return inputs.observed(horizon)

    def field(self, horizon: int, weeks: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
        stgp = self.model(horizon)
        q = stgp.posterior()
        f = Field(stgp.kernel, stgp.inducing, q.loc, weeks, places).marginal(q.moments)
        return f.loc, f.scale


def untrained(config: Config, panel: Panel, weeks: int, spatial: Kernel | None = None) -> STGP:
    """A model over `weeks` weeks, with its scales and first guesses taken from the panel."""
    places = panel.places.cpu().numpy()
    inducing = place_inducing_points(config, places, weeks)
    with_terms = config.kernel_terms and config.latent_field and isinstance(inducing, MarkovGrid)
    shape = len(panel.places), panel.features.shape[-1], panel.lagged.shape[-1]
    stgp = STGP(config, inducing, shape, Terms.of(places) if with_terms else None, spatial)
    stgp.to(panel.places.device, panel.places.dtype).start(panel)
    return stgp
