"""One week's f at each place, given what the other places have reported of that week.

Expectation propagation turns each report's likelihood into a Gaussian one. The inducing variables
carry it across the map, and kriging from the nearest reports adds what is too fine for them. The
cost is linear in places.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from pyro_stgp.model.inducing import loadings
from pyro_stgp.model.stgp import STGP

NODES = np.linspace(-4.5, 4.5, 37)  # in standard deviations of f's prior
NEAREST = 16
_ROUNDS, _STEP = 6, 0.7
_BLOCK = 32  # places whose neighbours' kernel is computed together


class Informed(NamedTuple):
    """f ~ N(loc, scale²), each [I]. Places share the part `shared` [M, I] of its spread."""

    loc: Tensor
    scale: Tensor
    shared: Tensor

    def sample(self, count: int) -> Tensor:
        own = (self.scale.square() - self.shared.square().sum(0)).clamp(min=0).sqrt()
        common, each = (own.new_empty(count, n).normal_() for n in self.shared.shape)
        return self.loc + common @ self.shared + own * each


def prior_field(stgp: STGP, places: Tensor) -> Informed:
    with torch.no_grad():
        sigma = stgp.kernel.variance.sqrt()
        scale = sigma * stgp.kernel.diagonal(places).sqrt()
        shared = sigma * loadings(stgp.kernel, stgp.inducing.sites, places)
    return Informed(torch.zeros_like(scale), scale, shared)


@torch.no_grad()
def informed_field(stgp: STGP, places: Tensor, evidence: Tensor, wanted: Tensor) -> Informed:
    """`evidence` [nodes, I] is each report's log-likelihood at `NODES`, and 0 without a report.

    A place's own report is left out of its f. Only `wanted` places get the fine part.
    """
    _, scale, a = (x.double() for x in prior_field(stgp, places))
    rest = (scale.square() - a.square().sum(0)).clamp(min=1e-6)
    reports = (evidence != 0).any(0)
    values = scale.new_tensor(NODES)[:, None] * scale
    precision, shift = torch.zeros_like(scale), torch.zeros_like(scale)
    for step in range(_ROUNDS + 1):
        # What the reports say of u, once the rest of f is integrated out.
        weight, pull = (x / (1 + precision * rest) for x in (precision, shift))
        covariance = torch.linalg.inv(torch.eye(len(a)).to(a) + (a * weight) @ a.T)
        mean, spread = covariance @ (a @ pull), covariance @ a
        smooth, variance = mean @ a, (a * spread).sum(0)
        others = (1 - weight * variance).clamp(min=1e-9)
        if step < _ROUNDS:
            cavity = (smooth - variance * pull) / others, variance / others + rest
            matched = _matched(*cavity, values, evidence.double())
            precision, shift = (
                old.lerp(new * reports, _STEP)
                for old, new in zip((precision, shift), matched, strict=True)
            )

    effect, known = a.clone(), torch.zeros_like(scale)
    for block, near in _nearest_reports(places, reports, wanted):
        both = torch.cat([block[:, None], near], 1)
        fine = _fine_covariance(stgp, places, a, both)
        tau = precision[near] * (near != block[:, None])
        system = torch.eye(near.shape[1]).to(a) + fine[:, 1:, 1:] * tau[:, None]
        gain = torch.linalg.solve(system, fine[:, 1:, 0]) * (near != block[:, None])
        known[block] = (gain * shift[near]).sum(1)
        effect[:, block] -= (a[:, near] * gain * tau).sum(-1)
        rest[block] = (rest[block] - (gain * tau * fine[:, 1:, 0]).sum(1)).clamp(min=1e-6)
    own = (effect * spread).sum(0)  # how far a place's own report has moved its f through u
    loc = known + mean @ effect - own * (pull - weight * smooth) / others
    shared = torch.linalg.cholesky(covariance).T @ effect
    total = shared.square().sum(0) + own.square() * weight / others + rest
    return Informed(*(x.to(places) for x in (loc, total.sqrt(), shared)))


def _matched(mean: Tensor, variance: Tensor, values: Tensor, evidence: Tensor) -> list[Tensor]:
    """The precision and shift of the Gaussian likelihood that gives the same posterior moments."""
    weights = (evidence - (values - mean).square() / (2 * variance)).softmax(0)
    centre = (weights * values).sum(0)
    spread = (weights * (values - centre).square()).sum(0)
    spread = spread.maximum((values[1] - values[0]).square() / 12)
    # An outlier can widen the posterior, which no Gaussian likelihood does.
    precision = (1 / spread - 1 / variance).clamp(min=0)
    return [precision, centre * (1 / variance + precision) - mean / variance]


def _nearest_reports(
    places: Tensor, reports: Tensor, wanted: Tensor
) -> list[tuple[Tensor, Tensor]]:
    """Blocks of wanted places [B], each with its nearest reporting places [B, k]."""
    if not reports.any() or not wanted.any():
        return []
    points, sources = places[:, :2].cpu().numpy(), reports.nonzero()[:, 0]
    targets = wanted.nonzero()[:, 0]
    # In the tree's order a block lies close together, and so shares most of its neighbours.
    targets = targets[KDTree(points[wanted.cpu().numpy()]).indices.tolist()]
    ranks = list(range(1, min(NEAREST, len(sources)) + 1))
    near = KDTree(points[reports.cpu().numpy()]).query(points[targets.cpu().numpy()], ranks)[1]
    near = sources[torch.as_tensor(near, device=places.device)]
    return list(zip(targets.split(_BLOCK), near.split(_BLOCK), strict=True))


def _fine_covariance(stgp: STGP, places: Tensor, a: Tensor, sets: Tensor) -> Tensor:
    """The covariance [B, n, n] of f given u, within each set of places [B, n]."""
    used, index = sets.unique(return_inverse=True)
    whole = stgp.kernel.variance * stgp.kernel.between(places[used], places[used])
    return (whole.double() - a[:, used].T @ a[:, used])[index[:, :, None], index[:, None]]
