"""Learning the reporting layer. Its sites share no parameter with the rest, so it goes first."""

from typing import Any

import torch
from pyro import poutine
from torch import Tensor

from pyro_stgp.model.reporting import Reporting, Revisions

_ITERATIONS = 40


def fit_reporting(revisions: Revisions | None, device: torch.device) -> Reporting:
    """The most probable layer. Without past revisions that is its prior's mode, a chain ladder."""
    layer = Reporting().to(device)
    if revisions is None:
        return layer
    optimiser = torch.optim.LBFGS(
        layer.parameters(), max_iter=_ITERATIONS, line_search_fn="strong_wolfe"
    )

    def loss() -> Tensor:
        optimiser.zero_grad()
        value: Any = -poutine.trace(layer.model).get_trace(revisions).log_prob_sum() / 100
        value.backward()
        return value

    with torch.enable_grad():
        optimiser.step(loss)
    optimiser.zero_grad()
    with torch.no_grad():
        layer.shared.copy_(_shared(layer, revisions))
    return layer


def _shared(layer: Reporting, revisions: Revisions) -> Tensor:
    """The correlation of two errors in one vintage, weighted by how much they move a total."""
    revision = layer(*revisions[:3], past=True)
    score = torch.special.ndtri(revision.cdf(revisions.added).clamp(1e-3, 1 - 1e-3))
    vintage = revisions.vintage.long()

    def pair_sums(values: Tensor) -> Tensor:
        totals = values.new_zeros(int(vintage.max()) + 1).index_add(0, vintage, values)
        return totals.square() - torch.zeros_like(totals).index_add(0, vintage, values.square())

    pairs = pair_sums(revision.change.scale)
    each = (pair_sums(revision.change.scale * score) / pairs)[pairs > 0]
    # A dozen vintages say little, so the starting value counts for four more.
    return ((each.sum() + 4 * layer.shared) / (len(each) + 4)).clamp(0, 0.9)
