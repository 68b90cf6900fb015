"""The network that all locations share."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import torch
from torch import Tensor, nn

_FARTHEST = 4.0  # standard deviations that a feature is squeezed into
_SHARED_NOISE = 0.7
_ROWS_AT_ONCE = 8192


class SharedNetwork(nn.Module):
    """One function of the features for all locations: linear, plus a small network."""

    def __init__(self, inputs: int, hidden: tuple[int, ...], outputs: int) -> None:
        super().__init__()
        sizes = [inputs, *hidden]
        self.linear = nn.Linear(inputs, outputs)
        nn.init.zeros_(self.linear.weight)
        self.layers = nn.ModuleList(nn.Linear(*io) for io in pairwise(sizes))
        self.output = nn.Parameter(torch.zeros(sizes[-1], outputs))
        self.centre: Tensor
        self.spread: Tensor
        self.lowest: Tensor
        self.highest: Tensor
        for name in ("centre", "spread", "lowest", "highest"):
            self.register_buffer(name, torch.zeros(inputs))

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

    def outputs(self, features: Tensor, noise: Tensor | None = None) -> Tensor:
        return torch.add(*self.parts(features, noise))

    def parts(self, features: Tensor, noise: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The outputs' linear part, and the rest. `noise` [F] is added to the scaled features."""
        x = features.clamp(self.lowest, self.highest).sub_(self.centre).nan_to_num_()
        x = x.div_(self.spread * _FARTHEST).tanh_().mul_(_FARTHEST)
        if noise is not None:
            # A draw for each week plus one for each location is cheap.
            for like in (x[:1], x[:, :1]):
                x += noise / 2**0.5 * torch.randn_like(like)
        linear = self.linear(x)
        for layer in self.layers:
            x = nn.functional.silu(layer(x))
        return linear, x @ self.output


def feature_noise(names: Sequence[str], own: float) -> list[float]:
    """Standard deviations of noise for training, most on features that many locations share.

    Those tell weeks apart, so the network would learn each week's shock by heart, leave
    nothing to the field, and be overconfident about the next week.
    """
    return [own if name.startswith("own.") or ".lead_" in name else _SHARED_NOISE for name in names]


def in_blocks(features: Tensor) -> tuple[Tensor, ...]:
    """A few weeks [t, I, F] at a time, so that a network's layers stay in the cache."""
    return features.split(max(_ROWS_AT_ONCE // features.shape[1], 1))
