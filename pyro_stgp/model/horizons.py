"""One mean for all horizons: the prior, how locations differ from it, and what they share."""

import torch
from torch import Tensor, nn

from pyro_stgp.model.means import Heads, SharedNetwork
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.prior import FIRST_GUESS, PriorNetwork, growth_and_dispersion

# Prior standard deviations of the common trend's weights, beside the season's.
_DRIFT, _MOMENTUM, _LEAD = 0.01, 0.2, 0.7


class HorizonNetwork(SharedNetwork):
    """heads = prior + (network − its mean over the week's locations) + bias + common trend.

    A panel has many locations but few weeks. A network that is free to move a whole week learns
    each wave by heart, so this one learns only how locations differ within a week. What they share
    is a linear model of a few things, the season among them, with a Gaussian posterior. Hotspot
    logits come from the network alone, which has the prior's forecasts among its features.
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
        self.common_mean: Tensor
        self.common_covariance: Tensor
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

    def logit(self, features: Tensor, horizon: int) -> Tensor:
        return self.by_horizon(features)[0][..., self.horizons.index(horizon)]

    def heads(self, panel: Panel, chosen: Tensor | slice) -> Heads:
        assert panel.prior is not None
        shift = self.shift(panel) if panel.shift is None else panel.shift
        logit, own = self.by_horizon(panel.features[:, chosen])
        h = self.horizons.index(panel.horizon)
        growth, dispersion = growth_and_dispersion(
            panel.prior[:, chosen, h] + own[:, :, h] + shift[:, None, h, :-1]
        )
        doubt = shift[:, None, h, -1]
        ordinary, outlier = (-((-x).exp() + doubt).log() for x in dispersion[::2])
        dispersion = dispersion._replace(log_shape=ordinary, outlier_log_shape=outlier)
        return Heads(logit[..., h], growth, torch.ones_like(growth), dispersion)

    def shift(self, panel: Panel) -> Tensor:
        """[T, H, 6]: what each week adds to all locations' heads, and its growth's variance."""
        _, mean, design = self.week_by_week(panel)
        common = design @ self.common_mean
        variance = (design @ self.common_covariance * design).sum(-1)
        first = torch.eye(len(FIRST_GUESS), dtype=mean.dtype, device=mean.device)[0]
        return torch.cat([self.bias - mean + common[..., None] * first, variance[..., None]], -1)

    def week_by_week(self, panel: Panel) -> tuple[Tensor, Tensor, Tensor]:
        """Heads [T, I, H, 5] but for the common trend, the network's mean, the trend's inputs."""
        assert panel.prior is not None and panel.season is not None
        own = self.by_horizon(panel.features)[1]
        mean = week_mean(own, panel)
        growth = (
            log_moments(panel.prior)[0] - panel.features[..., panel.names.index("own.lag_0"), None]
        )
        ahead = mean.new_tensor(self.horizons).clamp(max=8)
        leads = [k for k, name in enumerate(panel.names) if name.startswith("lead.")]
        columns = [
            panel.season,
            _DRIFT * ahead[:, None].expand(len(mean), -1, 1),
            _MOMENTUM * week_mean(growth[..., None], panel),
            _LEAD * ahead[:, None].sqrt() * panel.features[:, :1, leads].nan_to_num(),
        ]
        return panel.prior + own - mean[:, None] + self.bias, mean, torch.cat(columns, -1)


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


def week_mean(values: Tensor, panel: Panel) -> Tensor:
    """Of [T, I, H, n] over locations, each counting for as much as it is precise."""
    weight = 1 / (noise(panel) + 0.02)
    return (values * (weight / weight.sum(1, keepdim=True))[..., None]).sum(1)
