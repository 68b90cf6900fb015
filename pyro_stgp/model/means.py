"""What past covariates say about a week, before the latent field is added."""

from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn

from pyro_stgp.model.distributions import Dispersion
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.prior import growth_and_dispersion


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

    def __init__(self, inputs: int, hidden: tuple[int, ...], outputs: int = len(_FIRST_GUESS)):
        super().__init__()
        sizes = [inputs, *hidden]
        self.linear = nn.Linear(inputs, outputs)
        nn.init.zeros_(self.linear.weight)
        self.layers = nn.ModuleList(nn.Linear(*io) for io in pairwise(sizes))
        self.output = nn.Parameter(torch.zeros(sizes[-1], outputs))
        self.feature_noise: Tensor | None = None  # [F], on each scaled feature while training
        self.centre: Tensor
        self.spread: Tensor
        self.lowest: Tensor
        self.highest: Tensor
        for name in ("centre", "spread", "lowest", "highest"):
            self.register_buffer(name, torch.zeros(inputs))

    @torch.no_grad()
    def start(self, panel: Panel) -> None:
        self.scale_to(panel.features)
        self.linear.bias.copy_(self.centre.new_tensor(_FIRST_GUESS))

    def scale_to(self, features: Tensor) -> None:
        self.spread, self.centre = torch.std_mean(features, (0, 1), correction=0)
        self.admit(features)

    def admit(self, *features: Tensor) -> None:
        """Set the range that features are clipped to: the network never extrapolates."""
        # A related series has NaN for the features that it lacks.
        self.lowest = reduce(torch.fmin, (x.amin((0, 1)) for x in features))
        self.highest = reduce(torch.fmax, (x.amax((0, 1)) for x in features))
        # A flag that is hardly ever raised must not become a huge input.
        self.spread = self.spread.maximum((self.highest - self.lowest) / 20).clamp(min=1e-6)

    def outputs(self, features: Tensor) -> Tensor:
        x = features.clamp(self.lowest, self.highest).sub_(self.centre).nan_to_num_()
        x = x.div_(self.spread * _FARTHEST).tanh_().mul_(_FARTHEST)
        if self.feature_noise is not None:
            # A draw for each week plus one for each location is cheap.
            for like in (x[:1], x[:, :1]):
                x += self.feature_noise / 2**0.5 * torch.randn_like(like)
        linear = self.linear(x)
        for layer in self.layers:
            x = nn.functional.silu(layer(x))
        return linear + x @ self.output

    def logit(self, features: Tensor, horizon: int) -> Tensor:
        return self.outputs(features)[..., 0]

    def heads(self, panel: Panel, chosen: Tensor | slice) -> Heads:
        outputs = self.outputs(panel.features[:, chosen]).movedim(-1, 0).contiguous()
        growth, dispersion = growth_and_dispersion(outputs[[1, 3, 4, 5, 6]].movedim(0, -1))
        return Heads(outputs[0], growth, 2 * outputs[2].sigmoid(), dispersion)
