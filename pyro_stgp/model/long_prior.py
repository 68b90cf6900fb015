"""The prior for months and for weeks far ahead, which knows each place's seasonal normal."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from pyro_stgp.model.prior import FIRST_GUESS, squeezed

MEMBERS, _WIDTH = 3, 64
# Its growth is a weighted sum of these features and of the first target features. The network
# gives the weights, so it carries on soundly to epidemics larger than any that it has seen.
TERMS = (
    *("own.lag_0", "own.lag_1", "own.lag_2", "own.season_month_ago"),
    *("own.plain_quarter", "own.plain_year", "own.plain_years", "neighbours.recent_gap"),
    *("neighbours.departure", "area.departure", "overall.departure"),
    *("area.departure_step_1", "overall.departure_step_1"),
)
TARGET_TERMS = 5


class LongPrior(nn.ModuleList):
    """The mean of a few networks. Each has habits of its own from the simulator."""

    @classmethod
    def like(cls, state: dict[str, Tensor]) -> "LongPrior":
        sizes = state["0.first.weight"].shape[1], state["0.target.weight"].shape[1]
        return cls(Member(*sizes) for _ in range(MEMBERS))

    def forward(self, features: Tensor, targets: Tensor) -> Tensor:
        return torch.stack([member(features, targets) for member in self]).mean(0)


class Member(nn.Module):
    """From an origin's features [..., F] and its targets' [..., H, K] to the heads [..., H, 5]."""

    def __init__(self, inputs: int, targets: int, names: Sequence[str] = TERMS) -> None:
        super().__init__()
        self.first, self.target = nn.Linear(inputs, _WIDTH), nn.Linear(targets, _WIDTH)
        self.before, self.after = nn.Linear(_WIDTH, _WIDTH), nn.Linear(_WIDTH, _WIDTH)
        self.output = nn.Linear(_WIDTH, len(FIRST_GUESS) + len(TERMS) + TARGET_TERMS)
        for parameter in self.output.parameters():
            nn.init.zeros_(parameter)
        self.centre: Tensor
        self.spread: Tensor
        self.terms: Tensor
        self.register_buffer("centre", torch.zeros(inputs + targets))
        self.register_buffer("spread", torch.ones(inputs + targets))
        self.register_buffer("terms", torch.tensor([names.index(name) for name in TERMS]))

    def forward(self, features: Tensor, targets: Tensor) -> Tensor:
        size = self.first.in_features
        hidden = self.first(squeezed(features[..., :size], self.centre[:size], self.spread[:size]))
        hidden = (hidden + self.before(silu(hidden)))[..., None, :]
        hidden = silu(
            hidden + self.target(squeezed(targets, self.centre[size:], self.spread[size:]))
        )
        heads, own, later = self.output(hidden + silu(self.after(hidden))).split(
            [len(FIRST_GUESS), len(TERMS), TARGET_TERMS], -1
        )
        growth = (own * features[..., None, self.terms]).sum(-1)
        growth = growth + (later * targets[..., :TARGET_TERMS]).sum(-1)
        heads = heads + heads.new_tensor(FIRST_GUESS)
        return torch.cat([heads[..., :1] + growth[..., None], heads[..., 1:]], -1)
