"""The reporting layer: how the counts that have been reported so far relate to the final ones."""

from typing import Any, NamedTuple

import pyro
import pyro.distributions as dist
import torch
from pyro import poutine
from scipy.stats import t as student
from torch import Tensor, nn
from torch.distributions import constraints
from torch.nn.functional import logsigmoid

from pyro_stgp.model.primitives import normal_prior

TAIL = 3.0  # degrees of freedom of a revision
_LEAST_SCALE = 0.3  # cases
_MOST_ROWS = 3000  # that the revisions count for: neighbouring ones are far from independent
# Without data the layer is a chain ladder, with errors that are a fair part of what it adds.
_WEIGHTS = (1.0, 0.2, 0.0, 0.3, 0.0), 0.3
_LOG_SCALES = (-0.3, -2.0, -2.5, -2.5), 1.0
_SKEW = 0.0, 0.3
_LOG_DRIFT = -6.0, 1.0  # a count's part in the scale, for each vintage to come
_UNREVISED = (-2.0, 0.0, 0.0, 0.0, 0.0, -1.0), 2.0
_WIDENING = 1.25  # the layer is fitted to the revisions that it is judged by, and the next differ
# What a layer from before format version 3 lacks, at the values that leave it as it was.
OF_VERSION_2 = {"log_drift": -30.0, "unrevised": (-30.0, 0, 0, 0, 0, 0), "widening": 1.0}


class Revisions(NamedTuple):
    """What was later added to N weekly counts, beside what earlier vintages foretold of it."""

    expected: Tensor  # [N, 5], estimates of what is to come, in cases
    activity: Tensor  # [N, 3], estimates of its size whatever its sign; the first is the main one
    habits: Tensor  # [N, 5], from `Ladder.habits`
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


class Revision(dist.TorchDistribution):
    """Nothing at all, with the log-odds `unrevised`, and otherwise a draw from `change`."""

    arg_constraints: dict[str, Any] = {}
    support = constraints.real

    def __init__(self, change: SkewedT, unrevised: Tensor) -> None:
        self.change, self.unrevised = change, unrevised
        super().__init__(change.batch_shape, validate_args=False)

    def log_prob(self, value: Tensor) -> Tensor:
        changed = self.change.log_prob(value) + logsigmoid(-self.unrevised)
        return torch.where(value == 0, changed.logaddexp(logsigmoid(self.unrevised)), changed)

    def cdf(self, value: Tensor) -> Tensor:
        """At 0 it is in the middle of its step."""
        return self.change.cdf(value).lerp((value.sign() + 1) / 2, self.unrevised.sigmoid())

    def icdf(self, value: Tensor) -> Tensor:
        none = self.unrevised.sigmoid().clamp(max=0.999)
        low, high = (
            self.change.icdf((x / (1 - none)).clamp(1e-6, 1 - 1e-6)) for x in (value, value - none)
        )
        return low.clamp(max=0) + high.clamp(min=0)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        return self.icdf(self.unrevised.new_empty(self.shape(sample_shape)).uniform_())


class Reporting(nn.Module):
    """added ~ 0, or else SkewedT(weights · expected, scales · activity, skew).

    Each past revision is set against what the vintages before it foretold, so the scale is that of
    real errors, drift included.
    """

    def __init__(self) -> None:
        super().__init__()
        self.weights = nn.Parameter(torch.tensor(_WEIGHTS[0]))
        self.log_scales = nn.Parameter(torch.tensor(_LOG_SCALES[0]))
        self.skew = nn.Parameter(torch.tensor(_SKEW[0]))
        self.log_drift = nn.Parameter(torch.tensor(_LOG_DRIFT[0]))
        self.unrevised = nn.Parameter(torch.tensor(_UNREVISED[0]))
        self.widening: Tensor
        self.register_buffer("widening", torch.tensor(_WIDENING))
        self.shared: Tensor  # the correlation of errors within one vintage
        self.register_buffer("shared", torch.tensor(0.3))

    def forward(
        self, expected: Tensor, activity: Tensor, habits: Tensor, past: bool = False
    ) -> Revision:
        sizes = torch.cat([activity[..., :1].sqrt(), activity], -1)
        drift = self.log_drift.exp() * habits[..., 3] * habits[..., 4]
        scale = (sizes @ self.log_scales.exp() + drift + _LEAST_SCALE) * (
            1 if past else self.widening
        )
        signs = torch.cat(
            [(habits[..., :4] + 0.05).log(), activity[..., :2].sum(-1, True).log1p()], -1
        )
        unrevised = self.unrevised[0] + signs @ self.unrevised[1:]
        return Revision(SkewedT(expected @ self.weights, scale, self.skew), unrevised)

    def model(self, revisions: Revisions) -> None:
        priors = {"weights": _WEIGHTS, "log_scales": _LOG_SCALES, "skew": _SKEW}
        priors |= {"log_drift": _LOG_DRIFT, "unrevised": _UNREVISED}
        for name, prior in priors.items():
            normal_prior(f"reporting.{name}", getattr(self, name), *prior)
        rows = len(revisions.added)
        weight = (
            revisions.weight
            * min(int(revisions.added.count_nonzero()) / 3 + 1, _MOST_ROWS)
            / revisions.weight.sum()
        )
        with (
            pyro.plate("revised_count", rows, device=str(weight.device)),
            poutine.scale(scale=weight),
        ):
            revision = self(*revisions[:3], past=True)
            pyro.sample("revision", revision, obs=revisions.added)
