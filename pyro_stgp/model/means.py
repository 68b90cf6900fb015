"""What past covariates say about a week, before the latent field is added."""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn

from pyro_stgp.model.distributions import Dispersion
from pyro_stgp.model.panel import Panel


class SourceMean(nn.Module):
    """μᵢ = Σ ηⱼ·ωⱼ over the neighbours j of i and i itself, with η the lagged covariates."""

    def __init__(self, locations: int, inputs: int) -> None:
        super().__init__()
        self.omega = nn.Parameter(torch.zeros(locations, inputs))  # in multiples of `unit`
        self.unit: Tensor
        self.register_buffer("unit", torch.ones(locations, inputs))

    @torch.no_grad()
    def start(self, panel: Panel) -> None:
        """Begin by sharing last week's cases, the first input, evenly among the neighbours."""
        size = panel.lagged.square().mean(0).sqrt()
        size = size + 0.1 * size.mean(0) + 1e-6
        ones = size.new_ones(panel.edges.shape[1])
        degree = size.new_zeros(len(size)).index_add(0, panel.edges[0], ones)
        self.unit = size[:, :1] / size / degree[:, None]
        self.omega[:, 0] = 1

    @torch.no_grad()
    def admit(self, panel: Panel) -> None:
        """Give locations that have joined at the end their first weights."""
        if (known := len(self.omega)) < len(panel.places):
            omega, unit = self.omega, self.unit
            self.omega = nn.Parameter(omega.new_zeros(len(panel.places), omega.shape[1]))
            self.start(panel)
            self.omega[:known], self.unit[:known] = omega, unit

    def forward(self, panel: Panel) -> Tensor:
        source, target = panel.edges
        sent = (panel.lagged * (self.omega * self.unit)).sum(-1).T.contiguous()  # [I, T]
        return torch.zeros_like(sent).index_add(0, target, sent.index_select(0, source)).T


class Heads(NamedTuple):
    logit: Tensor  # g, the covariates' part of the hotspot logit
    growth: Tensor  # log of expected cases over the recent level
    exposure: Tensor  # from 0 to 2: how strongly f moves these cases
    dispersion: Dispersion


_FIRST_GUESS = (-3.0, 0.0, 0.0, 2.5, -2.0, 0.0, 0.0)  # of the heads, in order
_FARTHEST = 4.0  # standard deviations that a feature is squeezed into


class SharedNetwork(nn.Module):
    """One function of the features for all locations: linear, plus a small network."""

    def __init__(self, inputs: int, hidden: tuple[int, ...]) -> None:
        super().__init__()
        sizes = [inputs, *hidden]
        self.linear = nn.Linear(inputs, len(_FIRST_GUESS))
        nn.init.zeros_(self.linear.weight)
        self.layers = nn.ModuleList(nn.Linear(*io) for io in pairwise(sizes))
        self.output = nn.Parameter(torch.zeros(sizes[-1], len(_FIRST_GUESS)))
        self.feature_noise: Tensor | None = None  # [F], on each scaled feature while training
        self.centre: Tensor
        self.spread: Tensor
        self.lowest: Tensor
        self.highest: Tensor
        for name in ("centre", "spread", "lowest", "highest"):
            self.register_buffer(name, torch.zeros(inputs))

    @torch.no_grad()
    def start(self, panel: Panel) -> None:
        self.spread, self.centre = torch.std_mean(panel.features, (0, 1), correction=0)
        self.linear.bias.copy_(self.centre.new_tensor(_FIRST_GUESS))
        self.admit(panel)

    @torch.no_grad()
    def admit(self, panel: Panel) -> None:
        """Set the range that features are clipped to: the network never extrapolates."""
        self.lowest, self.highest = panel.features.amin((0, 1)), panel.features.amax((0, 1))
        # A flag that is hardly ever raised must not become a huge input.
        self.spread = self.spread.maximum((self.highest - self.lowest) / 20).clamp(min=1e-6)

    def forward(self, features: Tensor) -> Heads:
        x = features.clamp(self.lowest, self.highest).sub_(self.centre)
        x = x.div_(self.spread * _FARTHEST).tanh_().mul_(_FARTHEST)
        if self.feature_noise is not None:
            # A draw for each week plus one for each location is cheap.
            for like in (x[:1], x[:, :1]):
                x += self.feature_noise / 2**0.5 * torch.randn_like(like)
        linear = self.linear(x)
        for layer in self.layers:
            x = nn.functional.silu(layer(x))
        heads = (linear + x @ self.output).movedim(-1, 0).contiguous()
        logit, growth, exposure, ordinary, odds, outlier, shift = heads
        dispersion = Dispersion(
            ordinary.clamp(-4, 7), odds.clamp(-7, 2), outlier.clamp(-4, 5), shift.clamp(-3, 3)
        )
        return Heads(logit, growth, 2 * exposure.sigmoid(), dispersion)
