"""Draws that are joint over weeks and locations, for a model with one fit for all horizons.

A path's errors are normal scores, read off each location's own quantiles. They are the sum of three
parts, each with a covariance between horizons: one for all locations, one with the pattern of the
field f, and one of the location's own. The covariances are those of past errors. f alone would not
do, as it is learned one week ahead, and errors share more the further ahead they are.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.model.stgp import STGP
from pyro_stgp.prediction.conditioning import prior_field
from pyro_stgp.prediction.joint import PAST_WEEKS, TAIL, past_errors

_SHARES = (0.3, 0.3, 0.4)  # one week ahead, before any errors are seen
_TRUST = (10, 3, 3)  # weeks of errors that those count for


def path_scores(stgp: STGP, inputs: Inputs, horizons: Sequence[int], count: int) -> Tensor:
    """Scores [count, H, I] of about unit variance."""
    scores, spreads = _errors_by_origin(stgp, inputs, horizons)
    pattern = inputs.places.new_zeros(1, len(inputs.places))
    if stgp.config.latent_field:
        field = prior_field(stgp, inputs.places)
        pattern, weight = field.shared / field.scale, spreads.sum((0, 1)) + 1e-9
        pattern = pattern - (pattern @ weight / weight.sum())[:, None]
    ahead = scores.new_tensor(horizons)
    parts = error_covariances(scores, spreads, pattern, ahead)
    tail = torch.distributions.StudentT(scores.new_tensor(TAIL), validate_args=False)
    size = count, len(horizons)
    shocks = (
        tail.sample((*size, 1)) * (1 - 2 / TAIL) ** 0.5,
        tail.sample((*size, len(pattern))) * (1 - 2 / TAIL) ** 0.5 @ pattern,
        scores.new_empty(*size, pattern.shape[1]).normal_(),
    )
    national, regional, own = (_root(c) @ z for c, z in zip(parts, shocks, strict=True))
    return national + regional + own


def error_covariances(scores: Tensor, spreads: Tensor, pattern: Tensor, ahead: Tensor) -> Tensor:
    """[3, H, H], such that scores [T, H, I] covary as first + second · patternᵀ pattern + third.

    These are moments over pairs of locations, each weighted by what it adds to a total's spread.
    """
    weight = (spreads / spreads.sum(-1, keepdim=True).clamp(min=1e-9)).double()
    weighted, b = weight * scores, pattern.double()
    strength = b.square().sum(0)

    def products(values: Tensor) -> Tensor:
        return (values @ values.mT).sum(0)

    same, same_weight = products(weighted), products(weight)
    pairs = products(weight.sum(-1, keepdim=True)) - same_weight
    national = (products(weighted.sum(-1, keepdim=True)) - same) / pairs.clamp(min=1e-9)
    usual = weight.mean((0, 1))
    overlap = ((b * usual) @ b.T).square().sum() - (usual * strength).square().sum()
    regional = products(weighted @ b.T) - products(weighted * strength.sqrt())
    # The pattern sums to 0, so without each location's pair with itself it holds a part of all.
    regional = regional + national * products(weight * strength.sqrt())
    regional = regional / (len(scores) * overlap).clamp(min=1e-9)
    whole = same / same_weight.clamp(min=1e-12)
    reach = (usual @ strength).clamp(min=1e-9)
    found = torch.stack([national, regional * reach, whole - national - regional * reach])

    weeks = products((spreads.sum(-1, keepdim=True) > 0).double()) * (pairs > 1e-9)
    weeks = weeks / (ahead * ahead[:, None]).sqrt()  # h overlapping errors are as good as one
    trust = found.new_tensor(_TRUST)[:, None, None]
    found = (weeks * found + trust * _first_guess(ahead)) / (weeks + trust)
    found = torch.stack([(root := _root(part)) @ root.T for part in found])
    size = found.sum(0).diagonal().sqrt()
    found[1] /= reach
    return (found / size / size[:, None]).to(scores)


def _first_guess(ahead: Tensor) -> Tensor:
    """Random walks [3, H, H]. With each week, more of an error is a turn of the whole epidemic."""
    local = (1 - _SHARES[0]) ** (ahead - 1)
    shares = torch.stack([1 - (1 - _SHARES[0]) * local, _SHARES[1] * local, _SHARES[2] * local])
    walk = torch.minimum(ahead, ahead[:, None]) / torch.maximum(ahead, ahead[:, None])
    return (shares[:, None] * shares[..., None] * walk).sqrt()


def _root(covariance: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(covariance)
    return vectors * values.clamp(min=0).sqrt() @ vectors.T


def _errors_by_origin(stgp: STGP, inputs: Inputs, horizons: Sequence[int]) -> tuple[Tensor, Tensor]:
    """Scores and spreads [T, H, I] from the last origins, and 0 where the week is not yet in."""
    first = max(len(inputs.observed(1).weeks) - PAST_WEEKS, 0)
    found = inputs.places.new_zeros(2, PAST_WEEKS, len(horizons), len(inputs.places))
    for column, horizon in enumerate(horizons):
        past = inputs.observed(horizon).rows(slice(first, None))
        if len(past.weeks):
            found[:, : len(past.weeks), column] = torch.stack(past_errors(stgp, past))
    used = np.flatnonzero(found[1].sum((1, 2)).cpu().numpy() > 0).tolist() or [0]
    return found[0, used], found[1, used]
