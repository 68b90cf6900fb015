"""The graph mean at all horizons: the prior, how locations differ from it, and what they share.

Its *heads* [..., 5] are the growth over the recent level, and the fields of `Dispersion`.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from pyro_stgp.model.horizons import between
from pyro_stgp.model.long_prior import LongPrior
from pyro_stgp.model.network import SharedNetwork, feature_noise, in_blocks
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.prior import FIRST_GUESS, HORIZONS, PriorNetwork, growth_and_dispersion

# Prior standard deviations of the common trend's weights, beside the season's.
_DRIFT, _MOMENTUM, _LEAD = 0.01, 0.2, 0.7
_LAGGED, _LAGS = 0.05, (0.25, 0.6)  # the same for covariates far ahead; years until they tell most
# There one epidemic makes many rows that are alike, so the network is only linear, and scaled down.
_FAR = 0.15
_LOW_DAYS = "lead.low_days"  # the one weight with a prior mean: what a holiday lacks is added back
_GUESSED = "own.unreported"
_OWN_NOISE = 0.05
# How the mean is held toward the prior: by so many location-weeks and weeks that agree with it.
_AGREEING_ROWS, _AGREEING_WEEKS = 300, 15
_CURVATURE = (10.0, 0.5, 0.1, 0.1, 0.5)  # of one observation's log density, in each head
# The precision of each weight, for each row of data: with cases alone, and with labels too.
_SHRINKAGE = 0.0001, 0.0007


class Priors(NamedTuple):
    """The networks that have seen only simulated epidemics."""

    near: PriorNetwork | None = None
    long: LongPrior | None = None

    def heads(self, panel: Panel) -> Tensor:
        """[T, I, H, 5]. A forecast moves from the present course toward the seasonal normal."""
        heads = panel.level.new_tensor(FIRST_GUESS).expand(
            *panel.level.shape, len(panel.horizons), -1
        )
        if self.near:
            heads = self.near.forecast(panel.features, panel.level, panel.horizons)
        if self.long:
            assert panel.targets is not None
            blocks = zip(in_blocks(panel.features), in_blocks(panel.targets), strict=True)
            long = torch.cat([self.long(*block) for block in blocks])
            heads = long.lerp(heads, panel.course[:, None])
        return heads.contiguous()


class GraphMean(SharedNetwork):
    """heads = prior + (network − centring · its mean in the week) + bias + common trend.

    A panel has many locations but few weeks. A network that is free to move a whole week learns
    each wave by heart, so this one learns how locations differ within a week; `centring` falls
    below 1 only with years of data. What they share is a linear model of a few things, the season
    among them, with a Gaussian posterior in closed form.
    """

    def __init__(
        self, inputs: int, hidden: tuple[int, ...], knots: tuple[int, ...], priors: Priors
    ) -> None:
        """It has outputs at the horizons `knots`."""
        super().__init__(inputs, hidden, len(knots) * (1 + len(FIRST_GUESS)))
        nn.init.zeros_(self.linear.bias)
        self.knots, (self.prior, self.long_prior) = knots, priors
        self.bias = nn.Parameter(torch.zeros(len(knots), len(FIRST_GUESS)))
        self.centring: Tensor
        self.common_mean: Tensor
        self.common_covariance: Tensor
        self.register_buffer("centring", torch.ones(()))
        self.register_buffer("common_mean", torch.zeros(0))
        self.register_buffer("common_covariance", torch.zeros(0, 0))

    @property
    def priors(self) -> Priors:
        return Priors(self.prior, self.long_prior)

    def forward(self, panel: Panel, noisy: bool = False) -> tuple[Tensor, Tensor]:
        """The features' part [T, I, H] of the hotspot logit, and the network's of the heads."""
        noise = panel.level.new_tensor(feature_noise(panel.names, _OWN_NOISE)) if noisy else None
        linear, rest = (
            between(
                torch.cat(x).unflatten(-1, (len(self.knots), -1)), self.knots, panel.horizons, 2
            )
            for x in zip(
                *(self.parts(block, noise) for block in in_blocks(panel.features)), strict=True
            )
        )
        logit, course = linear[..., 0] + rest[..., 0], panel.course[:, None]
        own = linear[..., 1:] * (_FAR + (1 - _FAR) * course) + rest[..., 1:] * course
        # What the last days say of the label fades fast, and beyond them the path says all.
        logit = logit / logit.new_tensor(panel.horizons) ** 2
        # Far ahead even decades hold too few seasons to learn what moves all places at once.
        centring = 1 - (1 - self.centring) * course
        return logit, own - centring * week_mean(own, panel)[:, None]

    def heads(self, panel: Panel, own: Tensor) -> Tensor:
        """Before the common trend, which is learned from their errors."""
        return panel.prior + own + self._bias(panel)

    def _bias(self, panel: Panel) -> Tensor:
        return between(self.bias, self.knots, panel.horizons)

    def before_trend(self, panel: Panel) -> Tensor:
        """The heads with the trend at its prior mean."""
        heads = self.heads(panel, self(panel)[1])
        if _LOW_DAYS in panel.names:
            lacking = panel.features[..., panel.names.index(_LOW_DAYS), None].nan_to_num()
            heads[..., 0] += lacking * panel.course
        return heads

    def issued(self, panel: Panel) -> Tensor:
        """The heads with the common trend, and the doubt about it."""
        heads, design = self.before_trend(panel), self.design(panel)[:, None]
        heads[..., 0] += design @ self.common_mean
        return widened(heads, (design @ self.common_covariance * design).sum(-1))

    def design(self, panel: Panel) -> Tensor:
        """The common trend's inputs [T, H, K], scaled so that their weights are standard normal."""
        last = panel.features[..., panel.names.index("own.lag_0"), None]
        growth = log_moments(panel.prior)[0] - last
        ahead = growth.new_tensor(panel.horizons).clamp(max=HORIZONS)
        leads = [k for k, name in enumerate(panel.names) if name.startswith("lead.")]
        near = [
            _DRIFT * ahead[:, None].expand(len(growth), -1, 1),
            _MOMENTUM * week_mean(growth[..., None], panel),
            _LEAD * ahead[:, None].sqrt() * panel.features[:, :1, leads].nan_to_num(),
        ]
        near = [x * panel.course[:, None] for x in near]
        return torch.cat([panel.season, *near, covariate_lags(panel)], -1)

    def straying(self, panel: Panel, own: Tensor) -> Tensor:
        """How far [H] the heads are from the prior's, as a loss for each row of the panel."""
        # A row that is mostly counting noise says little, and so does one like it that agrees.
        telling = (log_moments(panel.prior)[1] / noise(panel))[..., None]
        strays = _AGREEING_ROWS / math.prod(panel.size) * (telling * own.square()).mean((0, 1))
        strays = strays + _AGREEING_WEEKS / panel.size[0] * self._bias(panel).square()
        return strays @ own.new_tensor(_CURVATURE) / 2

    def shrinkage(self, panel: Panel) -> Tensor:
        """The pull of the weights toward 0, as a loss for each row."""
        weights = [self.linear.weight, self.output]
        weights += [w for name, w in self.layers.named_parameters() if "weight" in name]
        return (
            _SHRINKAGE[not panel.rule.fires]
            / 2
            * torch.stack([w.square().sum() for w in weights]).sum()
        )


def covariate_lags(panel: Panel) -> Tensor:
    """The trend's last inputs [T, H, K]. The weather takes a while to tell, and its effect ends."""
    columns = [k for k, name in enumerate(panel.names) if ".overall_departure_" in name]
    departures = _LAGGED * panel.features[:, :1, columns].nan_to_num()
    since = (departures.new_tensor(panel.horizons) / panel.per_year / peak for peak in _LAGS)
    shapes = (x * (1 - x).exp() * (1 - panel.course) for x in since)
    return torch.cat([shape[:, None] * departures for shape in shapes], -1)


def widened(heads: Tensor, doubt: Tensor) -> Tensor:
    """With more variance on the log scale."""
    growth, (ordinary, odds, outlier, shift) = growth_and_dispersion(heads)
    ordinary, outlier = (-((-x).exp() + doubt).log() for x in (ordinary, outlier))
    # A gamma's median falls by a third of its variance, and doubt must not lower it.
    return torch.stack([growth + doubt.clamp(max=1) / 3, ordinary, odds, outlier, shift], -1)


def log_moments(heads: Tensor) -> tuple[Tensor, Tensor]:
    """Roughly the growth and its variance, over both parts of the likelihood."""
    growth, (ordinary, logit, outlier, shift) = growth_and_dispersion(heads)
    odd = logit.sigmoid()
    return growth + odd * shift, (-ordinary).exp().lerp((-outlier).exp().clamp(max=1), odd)


def noise(panel: Panel, heads: Tensor | None = None) -> Tensor:
    """The variance [T, I, H] of each log count, counting noise included. By default the prior's."""
    growth, variance = log_moments(panel.prior if heads is None else heads)
    return variance + (-panel.level[..., None] - growth).clamp(max=10).exp()


def worth(variance: Tensor) -> Tensor:
    """A location's weight in its week's mean. The floor keeps a few cities from being all of it."""
    return 1 / (variance + 0.02)


def week_mean(values: Tensor, panel: Panel) -> Tensor:
    """Of [T, I, H, n] over locations, each counting for as much as it is precise."""
    weight = worth(noise(panel))
    if _GUESSED in panel.names:  # no error holds such a row, so through it a whole week could move
        weight = weight * (
            1.001 - panel.features[..., panel.names.index(_GUESSED), None].nan_to_num()
        )
    return (values * (weight / weight.sum(1, keepdim=True))[..., None]).sum(1)
