"""The prior: a network that has seen only simulated epidemics, and is never changed by a fit."""

from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pyro_stgp.model.counts import Dispersion
from pyro_stgp.model.network import in_blocks

HORIZONS = 6
FIRST_GUESS = (0.0, 2.5, -2.0, 0.0, 0.0)  # growth, and then the fields of `Dispersion`
_WIDTH, _LAYERS = 160, 2
_FARTHEST = 6.0  # standard deviations that a feature is squeezed into
_ROOM = 1.0, 0.3  # log growth over the usual location's: at once, and for each week ahead


class PriorNetwork(nn.Module):
    """From the trend features to the growth and the dispersion at each horizon."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, _WIDTH)
        self.layers = nn.ModuleList(nn.Linear(_WIDTH, _WIDTH) for _ in range(_LAYERS - 1))
        self.output = nn.Linear(inputs + _WIDTH, HORIZONS * len(FIRST_GUESS))
        for parameter in self.output.parameters():
            nn.init.zeros_(parameter)
        self.centre: Tensor
        self.spread: Tensor
        self.register_buffer("centre", torch.zeros(inputs))
        self.register_buffer("spread", torch.ones(inputs))

    @classmethod
    def like(cls, state: dict[str, Tensor]) -> "PriorNetwork":
        return cls(len(state["centre"]))

    def forward(self, features: Tensor, horizons: Sequence[int] = range(1, HORIZONS + 1)) -> Tensor:
        """[..., H, 5]. The trend features come first in `features`."""
        x = squeezed(features[..., : len(self.centre)], self.centre, self.spread)
        hidden = nn.functional.silu(self.first(x))
        for layer in self.layers:
            hidden = hidden + nn.functional.silu(layer(hidden))
        heads = self.output(torch.cat([0.3 * x, hidden], -1)).unflatten(-1, (HORIZONS, -1))
        heads = heads[..., [min(h, HORIZONS) - 1 for h in horizons], :] + x.new_tensor(FIRST_GUESS)
        # Beyond its last horizon the level stays, and the variance goes on growing.
        beyond = x.new_tensor([max(h / HORIZONS, 1) for h in horizons]).log()
        return heads - beyond[:, None] * x.new_tensor([0, 0.5, 0, 0.5, 0])

    def forecast(self, features: Tensor, level: Tensor, horizons: Sequence[int]) -> Tensor:
        """[T, I, H, 5] for real data, where a backlog can be far beyond any that was simulated."""
        heads = torch.cat([self(block, horizons) for block in in_blocks(features)])
        room = _ROOM[0] + _ROOM[1] * level.new_tensor(horizons) + 3 * (-level / 2).exp()[..., None]
        growth = heads[..., 0]
        heads[..., 0] = growth.minimum(growth.median(1, keepdim=True).values + room)
        return heads


def weights_file(period: str = "") -> Any:
    """Of the prior for the next weeks, or of the long one for a period."""
    return resources.files(__package__).joinpath(f"{period and period + 'ly_'}prior.npz")


def shipped(kind: Any, period: str = "") -> Any:
    with weights_file(period).open("rb") as file:
        state = {name: torch.tensor(values) for name, values in np.load(file).items()}
    with torch.device("meta"):  # no first guesses, which would move the caller's generator
        network = kind.like(state)
    network.load_state_dict(state, assign=True)
    return network.to(torch.get_default_dtype()).requires_grad_(False)


def squeezed(features: Tensor, centre: Tensor, spread: Tensor) -> Tensor:
    return ((features - centre) / (spread * _FARTHEST)).tanh() * _FARTHEST


def growth_and_dispersion(heads: Tensor) -> tuple[Tensor, Dispersion]:
    """From [..., 5], within the range in which the likelihood is sound."""
    growth, ordinary, odds, outlier, shift = heads.unbind(-1)
    bounded = ordinary.clamp(-4, 7), odds.clamp(-7, 2), outlier.clamp(-4, 5), shift.clamp(-3, 3)
    return growth, Dispersion(*bounded)
