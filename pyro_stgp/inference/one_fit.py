"""The fit of the default program, which serves all horizons."""

import copy
import math
from dataclasses import replace

import numpy as np
import torch
import xarray as xr
from pyro.contrib.gp.kernels import Kernel
from torch import Tensor

from pyro_stgp.cube.calendar import WEEKS
from pyro_stgp.inference.fitting import Fit, Runner, most_passes
from pyro_stgp.inference.panels import Panels, learned_knots
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.inference.stages import FieldTrainer, MeanTrainer
from pyro_stgp.inference.tensors import State, within
from pyro_stgp.inference.training import UPDATE_RATE
from pyro_stgp.inference.trend import fit_common_trend
from pyro_stgp.model.carried import Carried
from pyro_stgp.model.copula import BANDWIDTH, NATIONAL, VARIANCE
from pyro_stgp.model.kernel import kernel_for
from pyro_stgp.model.long_prior import LongPrior
from pyro_stgp.model.mean import GraphMean, Priors
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.prior import PriorNetwork, shipped
from pyro_stgp.model.reporting import Reporting
from pyro_stgp.model.sites import check_size, loadings, spread_sites
from pyro_stgp.model.stgp import STGP
from pyro_stgp.model.terms import Terms

_MANY_WEEKS = 400  # with which the network may move whole weeks half as freely as locations


class OneFit(Fit):
    def read(self, cube: xr.Dataset, reporting: Reporting | None = None) -> Panels:
        panels = Panels(cube, self.frame, self.config, self.device, reporting)
        panels.history, calendar = self.history, self.frame.calendar
        if self.models:
            panels.priors = self.shortest.network.priors
        elif self.config.prior == "simulated":
            near = shipped(PriorNetwork) if calendar == WEEKS else None
            long = shipped(LongPrior, calendar.period) if self.frame.feature_set.normals else None
            panels.priors = Priors(*(each and each.to(self.device) for each in (near, long)))
        return panels

    def start(self, cube: xr.Dataset, spatial: Kernel | None) -> Panels:
        panels, config = self.read(cube), self.config
        places, features = panels.places.cpu().numpy(), panels.learning.features
        sites = spread_sites(places, config.inducing_points, np.random.default_rng(config.seed))
        check_size(len(sites), panels.weeks)
        terms = Terms.of(places) if config.kernel_terms and config.latent_field else None
        with seeded(self.device, config.seed, 1):
            stgp = self._untrained(features.shape[-1], sites, terms, spatial, panels.priors)
        self.models[1] = stgp.to(self.device)
        stgp.network.scale_to(features)
        return panels

    def resume(self, cube: xr.Dataset, old: Fit) -> Panels:
        self.models[1] = copy.deepcopy(old.shortest)
        return self.read(cube)

    def train(self, inputs: Panels, warm: bool, run: Runner) -> None:
        stgp, config, panel = self.shortest, self.config, inputs.with_history(inputs.knots)
        # A model of format version 2 has yet to learn its hotspots and its field.
        warm = warm and not stgp.carried
        stgp.reporting, stgp.carried = inputs.reporting, None
        rate = config.learning_rate * (UPDATE_RATE[config.mean] if warm else 1)
        stgp.network.admit(*(each.features for each in (panel, *panel.related)))
        stgp.network.centring.fill_(1 / (1 + (len(panel.weeks) / _MANY_WEEKS) ** 2))
        run("mean", MeanTrainer(stgp, panel, config.update_epochs if warm else config.epochs, rate))
        fit_common_trend(stgp.network, [panel, *panel.related], bool(config.delta))
        panel = stgp.prepared(panel)
        self.elbo[1] = run("field", FieldTrainer(stgp, panel, most_passes(config, warm), rate))
        if config.latent_field:
            self._keep_field(stgp.scored(panel.at(columns=[0])))

    def rebuild(self, horizon: int, state: State, spatial: Kernel | None) -> STGP:
        groups = state.get("kernel.terms.numbers")
        terms = None if groups is None else Terms(len(groups), 1.0)
        near, long = within(state, "network.prior."), within(state, "network.long_prior.")
        priors = Priors(
            PriorNetwork.like(near).requires_grad_(False) if near else None,
            LongPrior.like(long).requires_grad_(False) if long else None,
        )
        stgp = self._untrained(
            len(state["network.centre"]),
            state["sites"].reshape(-1, 2),
            terms,
            spatial,
            priors,
        )
        # The number of their weights, and of their weeks, is only known once they are learned.
        trend, weeks = len(state["network.common_covariance"]), len(state["u_covariance"])
        size = [len(stgp.sites) + (terms.size if terms else 0)] * bool(weeks)
        stgp.network.common_mean = torch.zeros(trend)
        stgp.network.common_covariance = torch.zeros(trend, trend)
        stgp.u_mean, stgp.u_covariance = torch.zeros(weeks, *size), torch.zeros(weeks, *size, *size)
        if "carried.field" in state:
            origin = self.frame.week(self.until)
            stgp.carried = Carried(origin, state["carried.field"], state["carried.share"])
        return stgp

    def program(self, inputs: Panels, horizon: int) -> Panel:
        stgp = self.model(horizon)
        panel = stgp.scored(
            stgp.prepared(
                inputs.with_history(tuple(sorted({*inputs.knots, *range(1, horizon + 1)})))
            )
        )
        return replace(panel, horizon=horizon)

    def field(self, horizon: int, weeks: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
        """One week ahead. Weeks are independent, and a date between two takes a part of each."""
        stgp, last = self.model(horizon), self.frame.week(self.until)
        a, kept = loadings(stgp.kernel, stgp.sites, places), len(stgp.u_mean)
        known = torch.arange(last + 1 - kept, last + 1, device=weeks.device)
        near = (1 - (weeks[:, None] - known).abs()).clamp(min=0)
        learned = torch.eye(len(a)).to(a) - stgp.u_covariance
        explained = torch.stack([(torch.tensordot(w, learned, 1) @ a * a).sum(0) for w in near])
        sd = (stgp.kernel.diagonal(places) - explained).clamp(min=0).sqrt()
        return (
            stgp.kernel.variance.sqrt() * near @ stgp.u_mean @ a,
            stgp.kernel.variance.sqrt() * sd,
        )

    @torch.no_grad()
    def _keep_field(self, scored: Panel) -> None:
        stgp = self.shortest
        q = stgp.copula(scored).posterior(scored.evidence)
        stgp.u_mean, stgp.u_covariance = q.loc, q.covariance_matrix

    def _untrained(
        self,
        features: int,
        sites: Tensor,
        terms: Terms | None,
        spatial: Kernel | None,
        priors: Priors,
    ) -> STGP:
        config = self.config
        kernel = kernel_for(config, spatial, VARIANCE, math.exp(BANDWIDTH[0]))
        kernel.terms = terms
        if terms:
            terms.log_sd.data[0] = (NATIONAL[0] - kernel.variance.log().item()) / 2
        network = GraphMean(features, config.hidden, learned_knots(config, self.frame), priors)
        return STGP(config, network, kernel, sites)
