"""What keeps the case forecasts of a model of format version 2, until its first update."""

import torch
from torch import Tensor, nn

from pyro_stgp.model.panel import Panel
from pyro_stgp.model.prior import growth_and_dispersion

WEEKS = 4  # after which nothing is left of it


class Carried(nn.Module):
    """There f lasted from one week to the next, and so moved the mean one week ahead."""

    def __init__(self, origin: int, field: Tensor, share: Tensor) -> None:
        """`field` [WEEKS, I] is f over its prior's deviation, in the weeks after `origin`."""
        super().__init__()
        self.origin = origin
        self.field: Tensor
        self.share: Tensor  # f's part of the variance: its logit, and the slope of that in log r
        self.register_buffer("field", field)
        self.register_buffer("share", share)

    def forward(self, panel: Panel, heads: Tensor) -> Tensor:
        since = panel.weeks - self.origin
        field = self.field[since.clamp(0, WEEKS - 1)] * ((since >= 0) & (since < WEEKS))[:, None]
        log_shape = growth_and_dispersion(heads)[1].log_shape
        taken = 0.95 * torch.sigmoid(self.share[0] + self.share[1] * log_shape) / log_shape.exp()
        shift = taken.sqrt() * field[..., None] * (heads.new_tensor(panel.horizons) == 1)
        return torch.cat([heads[..., :1] + shift[..., None], heads[..., 1:]], -1)
