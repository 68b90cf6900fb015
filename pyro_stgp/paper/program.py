"""The paper's Pyro model and its guide, for one horizon."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager

import pyro
import pyro.distributions as dist
import torch
from pyro.contrib.gp.kernels import Kernel
from torch import Tensor, nn

from pyro_stgp.config import Config
from pyro_stgp.model.counts import LARGEST_LOG_MEAN, Counts, Rates
from pyro_stgp.model.kernel import kernel_for
from pyro_stgp.model.network import SharedNetwork, feature_noise
from pyro_stgp.model.primitives import observe, show_parameters, tempered
from pyro_stgp.model.prior import growth_and_dispersion
from pyro_stgp.model.reporting import Reporting
from pyro_stgp.model.terms import Terms
from pyro_stgp.paper.field import Field
from pyro_stgp.paper.inducing import FreePoints, InducingPoints
from pyro_stgp.paper.panel import Panel
from pyro_stgp.paper.posterior import Posterior
from pyro_stgp.paper.source_mean import SourceMean

OUTCOMES = ("hotspot", "cases")
# Of the network's outputs: g, the growth, how strongly f moves the cases, and their `Dispersion`.
_FIRST_GUESS = (-3.0, 0.0, 0.0, 2.5, -2.0, 0.0, 0.0)
_OWN_NOISE = 0.1


class STGP(nn.Module):
    """Hotspots and cases, some weeks after the covariates.

        u ~ the whitened prior at the inducing points
        f | u ~ the Gaussian process, at each week and location
        mean = the graph mean of past covariates
        hotspot ~ Bernoulli(logits = g + f)
        cases ~ Normal(mean + f, σ)  or  Counts(mean · exp(βf)),  scaled by δ

    `model` and `guide` take a `Panel` and, optionally, the positions of a batch of locations.
    """

    def __init__(
        self,
        config: Config,
        inducing: InducingPoints,
        shape: tuple[int, int, int],
        terms: Terms | None = None,
        spatial: Kernel | None = None,
    ) -> None:
        """`shape` is the number of locations, of features and of lagged covariates."""
        super().__init__()
        self.config, self.inducing = config, inducing
        locations, features, lagged = shape
        # Beside covariates, f starts as a small and brief residual. Alone, it must carry it all.
        start = (0.3, 0.8) if config.hotspot_logit == "covariates" else (4.0, 2.0)
        self.kernel = kernel_for(config, spatial, *start)
        self.kernel.terms = terms
        self.reporting = Reporting() if config.nowcasting else None
        self.posterior = Posterior(inducing.prior(self.kernel))
        self.network = (
            SharedNetwork(features, config.hidden, len(_FIRST_GUESS)) if features else None
        )
        self.source_mean = SourceMean(locations, lagged) if lagged else None
        self.log_noise = nn.Parameter(torch.tensor(0.0))  # log σ
        self.loading = nn.Parameter(torch.tensor(0.35))  # β
        self.noisy = False  # whether the features get noise, as they do in a fit

    def model(self, panel: Panel, batch: Tensor | None = None) -> None:
        self._show_parameters()
        self.kernel.score_priors()
        if self.reporting and panel.revisions:
            self.reporting.model(panel.revisions)
        with self._field(panel, batch, self.inducing.prior(self.kernel)) as (f, chosen):
            if self.network:
                noise = f.new_tensor(feature_noise(panel.names, _OWN_NOISE)) if self.noisy else None
                heads = self.network.outputs(panel.features[:, chosen], noise)
                heads = heads.movedim(-1, 0).contiguous()
                growth, dispersion = growth_and_dispersion(heads[[1, 3, 4, 5, 6]].movedim(0, -1))
            if self.source_mean:
                mean = self.source_mean(panel)[:, chosen]
            else:
                mean = (panel.level[:, chosen] + growth).clamp(-20, LARGEST_LOG_MEAN).exp()
            mean = pyro.deterministic("mean", mean, event_dim=0)

            g = heads[0] if self.config.hotspot_logit == "covariates" else 0
            hotspot = dist.Bernoulli(logits=g + f, validate_args=False)
            observe("hotspot", hotspot, None if panel.hotspot is None else panel.hotspot[:, chosen])

            cases: dist.TorchDistribution
            if self.config.case_likelihood == "gaussian":
                cases = dist.Normal(mean + f, self.log_noise.exp(), validate_args=False)
            else:
                log_mean = mean.clamp(min=1e-9).log() + 2 * heads[2].sigmoid() * self.loading * f
                cases = (Rates if panel.rates else Counts)(log_mean, dispersion)
            with tempered(self.config.delta):
                observe("cases", cases, None if panel.cases is None else panel.cases[:, chosen])

    def guide(self, panel: Panel, batch: Tensor | None = None) -> None:
        self._show_parameters()
        with self._field(panel, batch, self.posterior()):
            pass

    def _show_parameters(self) -> None:
        """What `pyro.module` does for SVI, without the global store that models would share."""
        if not self.posterior.is_held:  # the natural-gradient loop has its own optimiser
            show_parameters(self)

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
        if self.network:
            self.network.scale_to(panel.features)
            self.network.linear.bias.copy_(panel.level.new_tensor(_FIRST_GUESS))
        if self.source_mean:
            self.source_mean.start(panel)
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
