"""What past covariates say about a week, before the latent field is added."""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn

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

    def forward(self, panel: Panel) -> Tensor:
        source, target = panel.edges
        sent = (panel.lagged * (self.omega * self.unit)).sum(-1).T.contiguous()  # [I, T]
        return torch.zeros_like(sent).index_add(0, target, sent.index_select(0, source)).T


class Heads(NamedTuple):
    logit: Tensor  # g, the covariates' part of the hotspot logit
    growth: Tensor  # log of expected cases over the recent level
    log_shape: Tensor  # log r of the negative binomial


class SharedNetwork(nn.Module):
    """One function of the features for all locations: linear, plus a small network."""

    def __init__(self, inputs: int, hidden: tuple[int, ...]) -> None:
        super().__init__()
        sizes = [inputs, *hidden]
        self.linear = nn.Linear(inputs, 3)
        nn.init.zeros_(self.linear.weight)
        self.layers = nn.ModuleList(nn.Linear(*io) for io in pairwise(sizes))
        self.output = nn.Parameter(torch.zeros(sizes[-1], 3))
        self.centre: Tensor
        self.spread: Tensor
        self.lowest: Tensor
        self.highest: Tensor
        for name in ("centre", "spread", "lowest", "highest"):
            self.register_buffer(name, torch.zeros(inputs))

    @torch.no_grad()
    def start(self, panel: Panel) -> None:
        self.spread, self.centre = torch.std_mean(panel.features, (0, 1), correction=0)
        self.linear.bias.copy_(self.centre.new_tensor([-3.0, 0.0, 1.5]))
        self.admit(panel)

    @torch.no_grad()
    def admit(self, panel: Panel) -> None:
        """Set the range that features are clipped to: the network never extrapolates."""
        self.lowest, self.highest = panel.features.amin((0, 1)), panel.features.amax((0, 1))
        # A flag that is hardly ever raised must not become a huge input.
        self.spread = self.spread.maximum((self.highest - self.lowest) / 20).clamp(min=1e-6)

    def forward(self, features: Tensor) -> Heads:
        x = (features.clamp(self.lowest, self.highest) - self.centre) / self.spread
        linear = self.linear(x)
        for layer in self.layers:
            x = nn.functional.silu(layer(x))
        logit, growth, log_shape = (linear + x @ self.output).unbind(-1)
        return Heads(logit, growth, log_shape.clamp(-4, 7))
