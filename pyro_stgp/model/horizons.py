"""One mean for all horizons: the prior, how locations differ from it, and what they share."""

import torch
from torch import Tensor, nn

from pyro_stgp.model.means import Heads, SharedNetwork
from pyro_stgp.model.panel import Panel, in_blocks
from pyro_stgp.model.prior import FIRST_GUESS, HORIZONS, PriorNetwork, growth_and_dispersion

# Prior standard deviations of the common trend's weights, beside the season's.
_DRIFT, _MOMENTUM, _LEAD = 0.01, 0.2, 0.7
_LOW_DAYS = "lead.low_days"  # the one weight with a prior mean: what a holiday lacks is added back


class HorizonNetwork(SharedNetwork):
    """heads = prior + (network − centring · its mean in the week) + bias + common trend.

    A panel has many locations but few weeks. A network that is free to move a whole week learns
    each wave by heart, so this one learns how locations differ within a week; `centring` falls
    below 1 only with years of data. What they share is a linear model of a few things, the season
    among them, with a Gaussian posterior. Hotspot logits come from the network alone, which has
    the prior's forecasts among its features.
    """

    def __init__(
        self,
        inputs: int,
        hidden: tuple[int, ...],
        horizons: tuple[int, ...],
        prior: PriorNetwork | None,
    ) -> None:
        super().__init__(inputs, hidden, len(horizons) * (1 + len(FIRST_GUESS)))
        self.horizons, self.prior = horizons, prior
        self.bias = nn.Parameter(torch.zeros(len(horizons), len(FIRST_GUESS)))
        self.centring: Tensor
        self.common_mean: Tensor
        self.common_covariance: Tensor
        self.register_buffer("centring", torch.ones(()))
        self.register_buffer("common_mean", torch.zeros(0))
        self.register_buffer("common_covariance", torch.zeros(0, 0))

    @torch.no_grad()
    def start(self, panel: Panel) -> None:
        self.scale_to(panel.features)
        self.linear.bias.zero_()
        if panel.hotspot is not None:
            rate = (panel.hotspot.nansum() + 0.5) / ((~panel.hotspot.isnan()).sum() + 10)
            self.linear.bias.view(len(self.horizons), -1)[:, 0] = rate.logit() - 0.5

    def by_horizon(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The hotspot logits [..., H], and the other heads [..., H, 5] before they are centred."""
        outputs = self.outputs(features).unflatten(-1, (len(self.horizons), -1))
        return outputs[..., 0], outputs[..., 1:]

    def centred(self, own: Tensor, panel: Panel) -> Tensor:
        return own - self.centring * week_mean(own, panel)[:, None]

    def logit(self, features: Tensor, horizon: int) -> Tensor:
        return self.by_horizon(features)[0][..., self.horizons.index(horizon)]

    def heads(self, panel: Panel, chosen: Tensor | slice) -> Heads:
        made = self(panel) if panel.heads is None else panel.heads
        made = made[:, chosen, self.horizons.index(panel.horizon)]
        growth, dispersion = growth_and_dispersion(made[..., 1:])
        return Heads(made[..., 0], growth, torch.ones_like(growth), dispersion)

    def forward(self, panel: Panel) -> Tensor:
        """[T, I, H, 6]: the hotspot logit, the growth and the dispersion."""
        logit, heads = self.before_trend(panel)
        design = self.design(panel)[:, None]
        doubt = (design @ self.common_covariance * design).sum(-1)
        growth, (ordinary, odds, outlier, shift) = growth_and_dispersion(heads)
        ordinary, outlier = (-((-x).exp() + doubt).log() for x in (ordinary, outlier))
        # A gamma's median falls by a third of its variance, and doubt must not lower it.
        growth = growth + design @ self.common_mean + doubt / 3
        return torch.stack([logit, growth, ordinary, odds, outlier, shift], -1)

    def before_trend(self, panel: Panel) -> tuple[Tensor, Tensor]:
        """Logits [T, I, H], and the other heads [T, I, H, 5] with the trend at its prior mean."""
        assert panel.prior is not None
        blocks = map(self.by_horizon, in_blocks(panel.features))
        logit, own = map(torch.cat, zip(*blocks, strict=True))
        heads = panel.prior + self.centred(own, panel) + self.bias
        if _LOW_DAYS in panel.names:
            heads[..., 0] += panel.features[..., panel.names.index(_LOW_DAYS), None].nan_to_num()
        return logit, heads

    def design(self, panel: Panel) -> Tensor:
        """The common trend's inputs [T, H, K], scaled so that their weights are standard normal."""
        assert panel.prior is not None and panel.season is not None
        last = panel.features[..., panel.names.index("own.lag_0"), None]
        growth = log_moments(panel.prior)[0] - last
        ahead = growth.new_tensor(self.horizons).clamp(max=HORIZONS)
        leads = [k for k, name in enumerate(panel.names) if name.startswith("lead.")]
        columns = [
            panel.season,
            _DRIFT * ahead[:, None].expand(len(growth), -1, 1),
            _MOMENTUM * week_mean(growth[..., None], panel),
            _LEAD * ahead[:, None].sqrt() * panel.features[:, :1, leads].nan_to_num(),
        ]
        return torch.cat(columns, -1)


def log_moments(heads: Tensor) -> tuple[Tensor, Tensor]:
    """Roughly the growth and its variance, over both components of the likelihood."""
    growth, (ordinary, logit, outlier, shift) = growth_and_dispersion(heads)
    odd = logit.sigmoid()
    return growth + odd * shift, (-ordinary).exp().lerp((-outlier).exp().clamp(max=1), odd)


def noise(panel: Panel) -> Tensor:
    """The variance [T, I, H] of each log count by the prior, counting noise included."""
    assert panel.prior is not None
    growth, variance = log_moments(panel.prior)
    return variance + (-panel.level[..., None] - growth).clamp(max=10).exp()


def worth(variance: Tensor) -> Tensor:
    """A location's weight in its week's mean. The floor keeps a few cities from being all of it."""
    return 1 / (variance + 0.02)


def week_mean(values: Tensor, panel: Panel) -> Tensor:
    """Of [T, I, H, n] over locations, each counting for as much as it is precise."""
    weight = worth(noise(panel))
    return (values * (weight / weight.sum(1, keepdim=True))[..., None]).sum(1)
