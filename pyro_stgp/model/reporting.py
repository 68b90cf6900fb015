"""The reporting layer: how the counts that have been reported so far relate to the final ones."""

from typing import Any, NamedTuple

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from scipy.stats import t as student
from torch import Tensor, nn
from torch.distributions import constraints

from pyro_stgp.model.primitives import normal_prior

TAIL = 3.0  # degrees of freedom of a revision
_LEAST_SCALE = 0.3  # cases
_MOST_ROWS = 3000  # that the revisions count for: neighbouring ones are far from independent
# Without data the layer is a chain ladder, with errors that are a fair part of what it adds.
_WEIGHTS = (1.0, 0.2, 0.0, 0.3, 0.0), 0.3
_LOG_SCALES = (-0.3, -2.0, -2.5, -2.5), 1.0
_SKEW = 0.0, 0.3


class Revisions(NamedTuple):
    """What was later added to N weekly counts, beside what earlier vintages foretold of it."""

    expected: Tensor  # [N, 5], estimates of what is to come, in cases
    activity: Tensor  # [N, 3], estimates of its size whatever its sign; the first is the main one
    added: Tensor  # [N]
    weight: Tensor  # [N]
    vintage: Tensor  # [N]


class SkewedT(dist.TorchDistribution):
    """Student's t, stretched by e^skew above its mode and by e^−skew below."""

    arg_constraints: dict[str, Any] = {}
    support = constraints.real

    def __init__(self, mode: Tensor, scale: Tensor, skew: Tensor) -> None:
        self.mode_at, self.scale, self.skew = mode, scale, skew
        super().__init__(mode.shape, validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        error = (value - self.mode_at) / self.scale
        plain = dist.StudentT(value.new_tensor(TAIL), validate_args=False)
        stretched = error * torch.exp(-error.sign() * self.skew)
        return plain.log_prob(stretched) - (self.scale * self.skew.cosh()).log()

    @torch.no_grad()
    def cdf(self, value: Tensor) -> Tensor:
        error, below = (value - self.mode_at) / self.scale, torch.sigmoid(-2 * self.skew)
        stretched = (error * torch.exp(-error.sign() * self.skew)).cpu().numpy()
        half = 2 * error.new_tensor(student.cdf(stretched, TAIL)) - 1
        return below + half * torch.where(error < 0, below, 1 - below)

    @torch.no_grad()
    def icdf(self, value: Tensor) -> Tensor:
        beyond = value - (below := torch.sigmoid(-2 * self.skew))
        level = (1 + beyond / torch.where(beyond < 0, below, 1 - below)) / 2
        plain = value.new_tensor(student.ppf(level.cpu().numpy(), TAIL))
        return self.mode_at + self.scale * plain * torch.exp(plain.sign() * self.skew)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        levels = self.scale.new_empty(self.shape(sample_shape)).uniform_(1e-6, 1 - 1e-6)
        return self.icdf(levels)


class Reporting(nn.Module):
    """added ~ SkewedT(weights · expected, scales · activity, skew).

    Each past revision is set against what the vintages before it foretold, so the scale is that of
    real errors, drift included.
    """

    def __init__(self) -> None:
        super().__init__()
        self.weights = nn.Parameter(torch.tensor(_WEIGHTS[0]))
        self.log_scales = nn.Parameter(torch.tensor(_LOG_SCALES[0]))
        self.skew = nn.Parameter(torch.tensor(_SKEW[0]))
        self.shared: Tensor  # the correlation of errors within one vintage
        self.register_buffer("shared", torch.tensor(0.3))

    def forward(self, expected: Tensor, activity: Tensor) -> SkewedT:
        sizes = torch.cat([activity[..., :1].sqrt(), activity], -1)
        scale = sizes @ self.log_scales.exp() + _LEAST_SCALE
        return SkewedT(expected @ self.weights, scale, self.skew)

    def model(self, revisions: Revisions) -> None:
        priors = {"weights": _WEIGHTS, "log_scales": _LOG_SCALES, "skew": _SKEW}
        for name, prior in priors.items():
            normal_prior(f"reporting.{name}", getattr(self, name), *prior)
        rows = len(revisions.added)
        weight = revisions.weight * min(rows / 3, _MOST_ROWS) / revisions.weight.sum()
        with (
            pyro.plate("revised_count", rows, device=str(weight.device)),
            poutine.scale(scale=weight),
        ):
            revision = self(revisions.expected, revisions.activity)
            pyro.sample("revision", revision, obs=revisions.added)
