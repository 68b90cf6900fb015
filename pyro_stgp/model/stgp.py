"""The Pyro model and its guide. The likelihood is written here and nowhere else."""

import copy
import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from pyro.contrib.gp.kernels import Kernel
from pyro.poutine.runtime import effectful
from torch import Tensor, nn

from pyro_stgp.config import Config
from pyro_stgp.model.distributions import Counts, Field, Rates
from pyro_stgp.model.horizons import HorizonNetwork, log_moments, noise
from pyro_stgp.model.inducing import FreePoints, InducingPoints, MarkovGrid
from pyro_stgp.model.kernel import FocusKernel
from pyro_stgp.model.means import Heads, SharedNetwork, SourceMean
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.placement import place_inducing_points, start_terms
from pyro_stgp.model.posterior import Posterior
from pyro_stgp.model.prior import PriorNetwork, growth_and_dispersion
from pyro_stgp.model.reporting import Reporting
from pyro_stgp.model.separable import SeparableKernel
from pyro_stgp.model.terms import Terms
from pyro_stgp.model.user_kernel import UserKernel

OUTCOMES = ("hotspot", "cases")
_SHARE = (-1.5, 0.7)  # f's part of the cases' variance: its logit, and the slope of that in log r
# How the mean is held toward the prior: by so many location-weeks and weeks that agree with it.
_AGREEING_ROWS, _AGREEING_WEEKS = 300, 15
# Of δ, in the forecast term. A week's counts repeat each other, and would crowd the hotspots out.
_CASE_WORTH = 0.25
_CURVATURE = (10.0, 0.5, 0.1, 0.1, 0.5)  # of one observation's log density, in each head
_LARGEST_LOG_MEAN = math.log(1e11)


class STGP(nn.Module):
    """Hotspots and cases, some weeks after the covariates.

        u ~ the whitened prior at the inducing points
        f | u ~ the Gaussian process, at each week and location
        mean = the graph mean of past covariates
        hotspot ~ Bernoulli(logits = g + f)
        cases ~ Normal(mean + f, σ)  or  Counts(mean · exp(βf)),  scaled by δ
        reported ~ BetaBinomial(cases, a share),  where only a part of the week is in
        revision ~ the reporting layer, where the cube has vintages

    `model` and `guide` take a `Panel` and, optionally, the positions of a batch of locations.
    """

    def __init__(
        self,
        config: Config,
        inducing: InducingPoints,
        shape: tuple[int, int, int],
        terms: Terms | None = None,
        spatial: Kernel | None = None,
        prior: PriorNetwork | None = None,
    ) -> None:
        """`shape` is the number of locations, of features and of lagged covariates."""
        super().__init__()
        self.config, self.inducing = config, inducing
        locations, features, lagged = shape
        self.kernel = _kernel(config, spatial)
        self.kernel.terms = terms
        self.reporting = Reporting() if config.nowcasting else None
        self.posterior = Posterior(inducing.prior(self.kernel))
        self.network = SharedNetwork(features, config.hidden) if features else None
        if config.shares_horizons:
            self.network = HorizonNetwork(features, config.hidden, config.learned_horizons, prior)
            self.share = nn.Parameter(torch.tensor(_SHARE))
        self.source_mean = SourceMean(locations, lagged) if lagged else None
        self.log_noise = nn.Parameter(torch.tensor(0.0))  # log σ
        self.loading = nn.Parameter(torch.tensor(0.35))  # β

    @classmethod
    def untrained(
        cls,
        config: Config,
        panel: Panel,
        weeks: int,
        spatial: Kernel | None = None,
        prior: PriorNetwork | None = None,
    ) -> "STGP":
        """A model over `weeks` weeks, with its scales and first guesses taken from the panel."""
        places = panel.places.cpu().numpy()
        inducing = place_inducing_points(config, places, weeks)
        with_terms = (
            config.kernel_terms and config.latent_field and isinstance(inducing, MarkovGrid)
        )
        shape = len(panel.places), panel.features.shape[-1], panel.lagged.shape[-1]
        terms = start_terms(places) if with_terms else None
        stgp = cls(config, inducing, shape, terms, spatial, prior).to(panel.places)
        stgp.start(panel)
        return stgp

    def model(self, panel: Panel, batch: Tensor | None = None) -> None:
        self._show_parameters()
        self.kernel.score_priors()
        if self.reporting and panel.revisions:
            self.reporting.model(panel.revisions)
        with self._field(panel, batch, self.inducing.prior(self.kernel)) as (f, chosen):
            heads = self.network.heads(panel, chosen) if self.network else None
            if heads and self.config.shares_horizons and self.config.latent_field:
                f = f if panel.horizon == 1 else f * 0
                heads = self._beside_field(heads, panel.places[chosen], panel.horizon == 1)
            if self.source_mean:
                mean = self.source_mean(panel)[:, chosen]
            else:
                assert heads
                mean = (panel.level[:, chosen] + heads.growth).clamp(-20, _LARGEST_LOG_MEAN).exp()
            mean = pyro.deterministic("mean", mean, event_dim=0)

            g = heads.logit if heads and self.config.hotspot_logit == "covariates" else 0
            hotspot = dist.Bernoulli(logits=g + f, validate_args=False)
            _observe("hotspot", hotspot, panel.hotspot, chosen)

            cases: dist.TorchDistribution
            if self.config.case_likelihood == "gaussian":
                cases = dist.Normal(mean + f, self.log_noise.exp(), validate_args=False)
            else:
                assert heads
                beta = heads.exposure * (1 if self.config.shares_horizons else self.loading)
                kind = Rates if panel.rates else Counts
                cases = kind(mean.clamp(min=1e-9).log() + beta * f, heads.dispersion)
            with _tempered(self.config.delta):
                final = _observe("cases", cases, panel.cases, chosen)
            if part := panel.partial:
                pyro.sample(
                    "reported", part.given(final, chosen), obs=part.reported[chosen].double()
                )

    def ahead(self, panel: Panel, weight: Tensor, whole: tuple[int, ...]) -> None:
        """The outcomes [T, I, H] at all horizons when nothing is known of f: the forecast term.

        The panel is a batch from one of the shape `whole`, and its weeks' cases have a `weight`.
        """
        network, config = self.network, self.config
        assert isinstance(network, HorizonNetwork) and panel.prior is not None
        logit, own = network.by_horizon(panel.features)
        own = network.centred(own, panel)
        growth, dispersion = growth_and_dispersion(panel.prior + own + network.bias)
        cases = (Rates if panel.rates else Counts)(panel.level[..., None] + growth, dispersion)
        nearness = own.new_tensor(network.horizons) ** -0.5
        with poutine.scale(scale=config.forecast_weight * nearness**2):
            _observe("hotspot", dist.Bernoulli(logits=logit, validate_args=False), panel.hotspot)
        worth = config.forecast_weight * _CASE_WORTH * weight[..., None] * nearness
        with _tempered(config.delta), poutine.scale(scale=worth):
            _observe("cases", cases, panel.cases)
        # A row that is mostly counting noise says little, and so does one like it that agrees.
        telling = (log_moments(panel.prior)[1] / noise(panel))[..., None]
        strays = _AGREEING_ROWS / math.prod(whole) * (telling * own.square()).mean((0, 1))
        strays = strays + _AGREEING_WEEKS / whole[0] * network.bias.square()
        held = (strays @ own.new_tensor(_CURVATURE)) @ nearness * panel.level.numel() / 2
        pyro.factor("prior", -held * (config.delta or 1) * (config.prior != "none"))

    def prepared(self, panel: Panel) -> Panel:
        """The panel with the trained mean worked out once, as it depends on all locations."""
        if isinstance(self.network, HorizonNetwork) and panel.heads is None:
            with torch.no_grad():
                return replace(panel, heads=self.network(panel))
        return panel

    def _beside_field(self, heads: Heads, places: Tensor, acts: bool) -> Heads:
        """Heads given f, such that forecasts without knowledge of f stay about as they are."""
        if not acts:
            return heads
        variance, log_shape = (
            self.kernel.variance * self.kernel.diagonal(places),
            heads.dispersion.log_shape,
        )
        share = 0.95 * torch.sigmoid(self.share[0] + self.share[1] * log_shape)
        taken = share * (-log_shape).exp()
        return Heads(
            heads.logit * (1 + math.pi * variance / 8).sqrt(),
            heads.growth - taken / 2,
            (taken / variance).sqrt(),
            heads.dispersion._replace(log_shape=log_shape - (-share).log1p()),
        )

    def guide(self, panel: Panel, batch: Tensor | None = None) -> None:
        self._show_parameters()
        with self._field(panel, batch, self.posterior()):
            pass

    def _show_parameters(self) -> None:
        """What `pyro.module` does for SVI, without the global store that models would share."""
        if not self.posterior.is_held:  # the natural-gradient loop has its own optimiser
            for name, parameter in self.named_parameters():
                if parameter.requires_grad:
                    _param_site(parameter, name=f"stgp.{name}", constraint=dist.constraints.real)

    @contextmanager
    def _field(
        self, panel: Panel, batch: Tensor | None, over_u: dist.TorchDistribution
    ) -> Iterator[tuple[Tensor, Tensor | slice]]:
        """Draw u, enter the plates, and draw f: q(f | u) is the model's own p(f | u)."""
        u = pyro.sample("u", over_u) if self.config.latent_field else None
        device, chosen = str(panel.places.device), slice(None) if batch is None else batch
        with (
            pyro.plate("week", len(panel.weeks), dim=-2, device=device),
            pyro.plate("location", len(panel.places), subsample=batch, dim=-1, device=device),
        ):
            if u is None:
                yield torch.zeros_like(panel.level[:, chosen]), chosen
            else:
                field = Field(self.kernel, self.inducing, u, panel.weeks, panel.places[chosen])
                yield pyro.sample("f", field), chosen

    @torch.no_grad()
    def start(self, panel: Panel) -> None:
        """Take scales and first guesses from the training data."""
        for part in (self.network, self.source_mean):
            if part:
                part.start(panel)
        if panel.cases is not None:
            mean = self.source_mean(panel) if self.source_mean else panel.level.exp()
            self.log_noise.copy_(((panel.cases - mean).square().nanmean() + 1).log() / 2)

    def covering(self, weeks: int, stretch: bool = False) -> "STGP":
        """A copy with inducing variables up to week `weeks - 1`, and the same q(f) everywhere.

        With `stretch`, learned free points spread out instead, and q needs fitting again.
        """
        new = copy.deepcopy(self)
        if stretch and isinstance(new.inducing, FreePoints) and new.inducing.learn:
            new.inducing.stretch(weeks)
        else:
            new.inducing.cover(weeks)
            old, wider = self.inducing.prior(self.kernel), new.inducing.prior(new.kernel)
            if wider.event_shape != old.event_shape:
                new.posterior.grow(old, wider)
        return new


def _kernel(config: Config, spatial: Kernel | None) -> SeparableKernel:
    # Beside covariates, f starts as a small and brief residual. Alone, it must carry it all.
    variance, bandwidth = (0.3, 0.8) if config.hotspot_logit == "covariates" else (4.0, 2.0)
    if spatial is not None:
        return UserKernel(spatial, config.temporal_kernel, bandwidth)
    layers = config.layers if config.spatial_kernel == "neural" else 0
    size = config.components, layers, config.width
    return FocusKernel(*size, config.temporal_kernel, variance, bandwidth)


@effectful(type="param")
def _param_site(parameter: Tensor, constraint: Any) -> Tensor:
    view: Any = parameter.view_as(parameter)  # a weak reference on the original cannot be pickled
    view.unconstrained = weakref.ref(parameter)
    return view


def _tempered(delta: float) -> Any:
    return poutine.scale(scale=delta) if delta else poutine.mask(mask=False)


def _observe(
    name: str,
    likelihood: dist.TorchDistribution,
    values: Tensor | None,
    batch: Tensor | slice = slice(None),
) -> Tensor:
    if values is None:
        return pyro.sample(name, likelihood)
    values = values[:, batch]
    known: Any = ~values.isnan()
    with poutine.mask(mask=known):  # filled too, as a masked NaN spoils the gradients
        return pyro.sample(name, likelihood, obs=values.nan_to_num())
