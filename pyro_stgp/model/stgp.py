"""The Pyro model and its guide. Every forecast is its draws, or their exact marginals.

    mean     the graph mean of what was known, with its spread: a distribution F
    u, f     the Gaussian process over horizons and places
    z      ~ Normal(f, σ), the count's normal score under F          the Gaussian plate, scaled by δ
    cases  = F⁻¹(Φ(z))
    hotspot ~ Bernoulli(g(the path so far, features) + βf), or the cube's rule on the path

z has unit variance, so f leaves each F as it is, and says how places and weeks err together. The
density of the cases is then that of F times that of their scores. A site is [week, location], and a
panel of several origins has each one's weeks in turn.
"""

from dataclasses import replace

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from pyro.contrib.autoname import scope
from torch import Tensor, nn
from torch.linalg import cholesky
from torch.special import ndtr

from pyro_stgp.config import Config
from pyro_stgp.model.carried import Carried
from pyro_stgp.model.copula import BANDWIDTH, NATIONAL, PRIORS, Copula, Errors, Scores, as_evidence
from pyro_stgp.model.counts import LARGEST_LOG_MEAN, Counts, Rates
from pyro_stgp.model.hotspots import WINDOW, PathLogit
from pyro_stgp.model.mean import GraphMean, log_moments, noise, week_mean
from pyro_stgp.model.panel import Nowcasts, Panel, as_grid, as_rows
from pyro_stgp.model.primitives import Plates, normal_prior, observe, show_parameters, tempered
from pyro_stgp.model.prior import growth_and_dispersion
from pyro_stgp.model.reporting import Reporting
from pyro_stgp.model.separable import SeparableKernel
from pyro_stgp.model.table import interval_moments

LOGNORMAL = 0.5  # of F's spread
_CASE_WORTH = 0.25  # of δ. A week's counts repeat each other, and would crowd the hotspots out.
_HISTORY = 0.5  # the weight of all related series together, beside that of the cube


class STGP(nn.Module):
    """`model` and `guide` take a `Panel` and, optionally, the positions of some locations."""

    def __init__(
        self, config: Config, network: GraphMean, kernel: SeparableKernel, sites: Tensor
    ) -> None:
        super().__init__()
        self.config, self.network, self.kernel = config, network, kernel
        self.sites = nn.Parameter(sites)  # of the inducing variables
        self.errors = Errors()
        self.path_logit = PathLogit(network.knots)  # g
        self.loading = nn.Parameter(torch.tensor(0.0))  # β
        self.reporting = Reporting() if config.nowcasting else None
        self.carried: Carried | None = None
        # The guide's moments one week ahead in each training week, for `Forecaster.latent`.
        self.register_buffer("u_mean", torch.zeros(0))
        self.register_buffer("u_covariance", torch.zeros(0))

    def model(self, panel: Panel, batch: Tensor | None = None) -> None:
        panel, learning = panel.at(places=batch), panel.cases is not None
        show_parameters(self)
        plates = Plates(panel.prior[..., 0])
        if learning:
            self._priors(panel)
            for number, series in enumerate(panel.related):
                worth = _HISTORY / len(panel.related) * panel.level.numel() / series.level.numel()
                with scope(prefix=f"history{number}"), poutine.scale(scale=worth):
                    own = self.network(series, self.training)[1]
                    self._learn_cases(series, own, Plates(series.prior[..., 0]))

        # Weeks that are late, silent or unfinished, given what has been reported of them.
        start, windows = None, panel.windows
        if panel.nowcasts:
            start, final = nowcast_model(panel.nowcasts)
            final = final[..., : final.shape[-1] - panel.unfinished]
            windows = _ending_in(windows[:, :, 0, :-1], final)[..., None, :]

        # The field, and the counts' scores. Until the mean is fitted there are none to learn from.
        f = z = torch.zeros_like(panel.prior[..., 0])
        if not learning or panel.evidence is not None:
            f, z = self._scores(panel, start, plates)

        logit, own = self.network(panel, learning and self.training)
        if learning:
            self._learn_cases(panel, own, plates)
        else:
            with plates:
                marginal = self.marginal(panel)
                pyro.deterministic("mean", as_rows(marginal.log_mean.exp()), event_dim=0)
                drawn = as_rows((panel.table or marginal.table).icdf(z))
                cases = as_grid(pyro.sample("cases", dist.Delta(drawn)), z.shape[-1])
            windows = continued(windows, cases)

        hotspot = self.hotspot(panel, windows, logit + self.loading * f)
        if panel.nowcasts and panel.nowcasts.fires is not None:
            first = fired(panel.nowcasts.fires, z[..., 0])  # the days that are in decide
            hotspot = dist.Bernoulli(torch.cat([first, hotspot.probs[..., 1:, :]], -2))
        with plates, poutine.scale(scale=self._nearness(panel) ** 2 if learning else 1.0):
            observe("hotspot", hotspot, None if panel.hotspot is None else as_rows(panel.hotspot))

    def guide(self, panel: Panel, batch: Tensor | None = None) -> None:
        """The posterior of u given the panel's scores, which is exact. Ahead, that is its prior."""
        panel = panel.at(places=batch)
        show_parameters(self)
        if self.config.latent_field and panel.evidence is not None:
            with tempered(self.config.delta):
                pyro.sample("u", self.copula(panel).posterior(panel.evidence).to_event(1))

    def hotspot(self, panel: Panel, windows: Tensor, logit: Tensor) -> dist.Bernoulli:
        """The cube's rule on the weeks `windows`. If they do not decide it, g adds to `logit`."""
        if panel.rule.fires:
            return dist.Bernoulli(
                as_rows(panel.rule.on(windows, panel.usual, panel.floor)), validate_args=False
            )
        logit = logit + self.path_logit(windows, panel.rule, panel.horizons)
        return dist.Bernoulli(logits=as_rows(logit), validate_args=False)

    def _scores(self, panel: Panel, start: Tensor | None, plates: Plates) -> tuple[Tensor, Tensor]:
        """f and z [..., T, I, H]. `start` is the score of the newest nowcast."""
        copula = self.copula(panel, ahead=panel.evidence is None)
        f, horizons = torch.zeros_like(copula.amplitude), len(panel.horizons)
        with tempered(self.config.delta):
            if self.config.latent_field:
                rows = as_rows(copula.field(pyro.sample("u", copula.prior())))
                with plates:
                    f = as_grid(pyro.deterministic("f", rows, event_dim=0), horizons)
            loc, covariance, seen = copula.amplitude * f, copula.own, None
            if panel.cases is not None and panel.evidence is not None:
                value, blur = panel.evidence.unbind(-1)  # a count is an interval of z
                covariance = covariance + blur.diag_embed()
                seen = as_rows(value.masked_fill(panel.cases.isnan(), torch.nan))
            root = cholesky(covariance)
            if start is not None and panel.inherited is not None:
                fresh = (1 - panel.inherited.square()).clamp(min=1e-12).sqrt()
                loc, root = panel.inherited * start + fresh * loc, fresh[..., None] * root
            with plates:
                return f, as_grid(observe("z", Scores(loc, root), seen), horizons)

    def _learn_cases(self, panel: Panel, own: Tensor, plates: Plates) -> None:
        """F's log score, and the pull of the prior network."""
        assert panel.cases is not None and panel.weight is not None
        config, nearness = self.config, own.new_tensor(panel.horizons) ** -0.5
        marginal = self.marginal(panel, self.network.heads(panel, own), rows=True)
        recency = (1 + (panel.weight[:, None] - 1) * panel.course).reshape(-1, 1)
        weight = config.forecast_weight * _CASE_WORTH * recency * self._nearness(panel)
        with plates:
            pyro.deterministic("mean", marginal.log_mean.exp(), event_dim=0)
            with tempered(config.delta), poutine.scale(scale=weight):
                observe("cases", marginal, as_rows(panel.cases))
        if config.prior != "none":
            strays = self.network.straying(panel, own) @ nearness * panel.level.numel()
            pyro.factor("prior", -strays * (config.delta or 1))

    def _priors(self, panel: Panel) -> None:
        pyro.factor("weights", -self.network.shrinkage(panel) * panel.level.numel())
        if self.reporting and panel.revisions:
            self.reporting.model(panel.revisions)
        if panel.evidence is None:
            return
        with poutine.scale(scale=len(panel.weeks) / panel.size[0] * (self.config.delta or 1)):
            self.kernel.score_priors()
            normal_prior("errors", self.errors.values, *zip(*PRIORS.values(), strict=True))
            normal_prior("bandwidth", self.kernel.bandwidth.log(), *BANDWIDTH)
            if terms := self.kernel.terms:
                variance = self.kernel.variance.log() + 2 * terms.log_sd[0]
                normal_prior("national", variance, *NATIONAL)

    def _nearness(self, panel: Panel) -> Tensor:
        """[T·H, 1]. Overlapping forecasts repeat each other, so later horizons count for less."""
        return panel.level.new_tensor(panel.horizons).rsqrt().repeat(len(panel.weeks))[:, None]

    def marginal(self, panel: Panel, heads: Tensor | None = None, rows: bool = False) -> Counts:
        """F [T, I, H], as it is issued unless other `heads` are given."""
        heads = panel.heads if heads is None else heads
        assert heads is not None
        level = panel.level[..., None].expand(heads.shape[:-1])
        if rows:
            level, heads = as_rows(level), heads.transpose(1, 2).flatten(0, 1)
        growth, dispersion = growth_and_dispersion(heads)
        log_mean = (level + growth).clamp(-20, LARGEST_LOG_MEAN)
        return (Rates if panel.rates else Counts)(
            log_mean, dispersion, 0 if self.carried else LOGNORMAL
        )

    def copula(self, panel: Panel, ahead: bool = False) -> Copula:
        return self.errors(
            self.kernel, self.sites if self.config.latent_field else None, panel, ahead
        )

    @torch.no_grad()
    def prepared(self, panel: Panel, heads: Tensor | None = None) -> Panel:
        """The panel with F worked out from the mean as it now is, or from these `heads`."""
        if heads is None:
            heads = self.network.issued(panel)
            heads = self.carried(panel, heads) if self.carried else heads
        variance = log_moments(heads)[1]
        steadiness = week_mean(variance.log()[..., None], panel)[:, None, :, 0] - variance.log()
        signal = torch.ones_like(variance) if panel.rates else variance / noise(panel, heads)
        return replace(panel, heads=heads, steadiness=steadiness, signal=signal)

    @torch.no_grad()
    def scored(self, panel: Panel) -> Panel:
        """A prepared panel with its cases as evidence of z."""
        assert panel.cases is not None
        mean, variance = interval_moments(*self.marginal(panel).bounds(panel.cases.nan_to_num()))
        unknown = panel.cases * 0  # NaN there
        return replace(panel, evidence=as_evidence(mean + unknown, variance + unknown).to(unknown))


def nowcast_model(nowcasts: Nowcasts) -> tuple[Tensor, Tensor]:
    """Draw the weeks that have begun: the newest one's score, and all final counts [..., 1, I, W].

    Each week starts from where the one before it turns out to be.
    """
    table, shared, inherited, _ = nowcasts
    weeks, fresh = inherited.shape[-1], (1 - inherited.square()).sqrt()
    links = torch.eye(weeks).to(fresh) - inherited[..., 1:].diag_embed(-1)
    chain = torch.linalg.solve_triangular(links, fresh.diag_embed(), upper=False)
    u = pyro.sample("nowcast_u", dist.Normal(torch.zeros_like(shared[0, 0]), 1.0).to_event(2))
    u = u.reshape(*u.shape[:-4], *u.shape[-2:])
    loc = torch.einsum("tivw,...tiw->...tiv", chain, torch.einsum("tiwm,...wm->...tiw", shared, u))
    own = (1 - shared.square().sum(-1)).clamp(min=1e-6).sqrt()
    with Plates(loc, "nowcast_"):
        z = as_grid(pyro.sample("nowcast_z", Scores(loc, chain * own[..., None, :])), weeks)
        final = pyro.sample("nowcast", dist.Delta(as_rows(table.icdf(z))))
    return z[..., -1:], as_grid(final, weeks)


def fired(fires: Tensor, z: Tensor) -> Tensor:
    """The chance of a hotspot at each score, from those [..., K] at K even quantiles."""
    step = (ndtr(z) * fires.shape[-1]).long().clamp(max=fires.shape[-1] - 1)
    return fires.expand(*z.shape, -1).gather(-1, step[..., None])[..., 0]


def continued(windows: Tensor, cases: Tensor) -> Tensor:
    """The windows of paths `cases` [..., T, I, H], after the weeks that `windows` begin with."""
    before = windows[..., 0, : WINDOW - 1].expand(*cases.shape[:-1], -1)
    return torch.cat([before, cases], -1).unfold(-1, WINDOW, 1)


def _ending_in(known: Tensor, final: Tensor) -> Tensor:
    """The weeks `known`, with the last of them replaced by their nowcasts."""
    known = known.expand(*final.shape[:-1], -1)
    return torch.cat([known[..., : known.shape[-1] - final.shape[-1]], final], -1)
