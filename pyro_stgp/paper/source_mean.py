"""The paper's graph mean, with weights for each source location."""

import torch
from torch import Tensor, nn

from pyro_stgp.paper.panel import Panel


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
