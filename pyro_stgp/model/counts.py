"""F, the distribution of one location's count in one week."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import torch
from pyro.distributions import TorchDistribution
from scipy.special import betainc, gammainc
from torch import Tensor
from torch.distributions import constraints
from torch.nn.functional import logsigmoid, softplus

from pyro_stgp.model.table import Table, just_below, normal_score, rising

LARGEST_LOG_MEAN = math.log(1e11)
# The three-point Gauss-Hermite rule, which stands for a log-normal.
_NODES, _WEIGHTS = (-(3**0.5), 0.0, 3**0.5), (1 / 6, 2 / 3, 1 / 6)
_KNOTS = (-4.0, 6.0, 24), (-3.0, 5.0, 10)  # of the table, in scores of each part: from, to, count


class Dispersion(NamedTuple):
    log_shape: Tensor  # log r in an ordinary week
    outlier_logit: Tensor  # the log-odds of an outlier one, with a backlog, a gap or an outbreak
    outlier_log_shape: Tensor
    outlier_shift: Tensor  # of log μ


class Counts(TorchDistribution):
    """A negative binomial with mean μ and variance μ + μ² / r, and a second for outlier weeks.

    Without the second, a few weeks would widen every interval and drag every median down. A wide
    gamma also reaches far too near 0, so the share `lognormal` of an ordinary week's spread is
    taken from it and given to a log-normal factor on μ.
    """

    arg_constraints: dict[str, Any] = {}
    support = constraints.nonnegative
    whole = True

    def __init__(self, log_mean: Tensor, dispersion: Dispersion, lognormal: float = 0) -> None:
        self.log_mean, self.dispersion, self.lognormal = log_mean, dispersion, lognormal
        shape = torch.broadcast_shapes(log_mean.shape, dispersion.log_shape.shape)
        super().__init__(shape, validate_args=False)

    @property
    def mean(self) -> Tensor:
        _, logit, _, shift = self.dispersion
        return self.log_mean.exp() * (1 + logit.sigmoid() * shift.expm1())

    def log_prob(self, value: Tensor) -> Tensor:
        terms = []
        for log_shape, components in self._parts:
            constant = self._constant(value, log_shape.exp())
            for log_weight, log_mean in components:
                kernel = self._kernel(value, log_mean - log_shape, log_shape.exp())
                terms.append(constant + kernel + log_weight)
        return torch.stack(terms).logsumexp(0)

    @torch.no_grad()
    def cdf(self, value: Tensor) -> Tensor:
        """In float64. Torch has no incomplete beta function, so this visits the CPU."""
        y, total = value.double().cpu().numpy(), 0.0
        for log_shape, components in self._parts:
            for log_weight, log_mean in components:
                each = (x.double().exp().cpu().numpy() for x in (log_weight, log_shape, log_mean))
                weight, r, mean = each
                total = total + weight * self._cdf(y.clip(min=0), r, mean)
        return torch.as_tensor(total * (y >= 0), device=value.device)

    def bounds(self, value: Tensor) -> tuple[Tensor, Tensor]:
        """The normal scores between which a draw takes this value."""
        below = just_below(value, self.whole)
        low, high = normal_score(self.cdf(torch.stack([below, value])))
        return low, high

    @cached_property
    @torch.no_grad()
    def table(self) -> Table:
        """Exact at each knot. The knots are near each part's quantiles, by Wilson and Hilferty."""
        ordinary, _, outlier, shift = self.dispersion
        knots = []
        for span, log_shape, more in zip(
            _KNOTS, (ordinary, outlier), (0 * shift, shift), strict=True
        ):
            mean = (self.log_mean + more).exp()[..., None]
            variance = (-log_shape).exp()[..., None] + self.whole / mean.clamp(min=0.05)
            scores = torch.linspace(*span, dtype=mean.dtype, device=mean.device)
            root = 1 - variance.clamp(max=4) / 9 + scores * variance.sqrt() / 3
            knots.append(mean * root.clamp(min=0) ** 3 - float(not self.whole))
        knots.append(torch.zeros_like(knots[0][..., :1]))
        values = rising(torch.cat(knots, -1), self.whole)
        scores = normal_score(self.cdf(values.movedim(-1, 0))).movedim(0, -1)
        return Table(values, scores.to(values).contiguous(), self.whole)

    @torch.no_grad()
    def sample(self, sample_shape: Any = ()) -> Tensor:
        weights, shapes, means = (
            torch.stack([x.expand(self.shape(sample_shape)) for x in column]).exp()
            for column in zip(*((w, r, m) for r, part in self._parts for w, m in part), strict=True)
        )
        chosen = (weights.cumsum(0)[:-1] < torch.rand_like(weights[0])).sum(0, keepdim=True)
        r, mean = shapes.gather(0, chosen)[0], means.gather(0, chosen)[0]
        intensity = torch.distributions.Gamma(r, r, validate_args=False).sample() * mean
        return torch.poisson(intensity) if self.whole else (intensity - 1).clamp(min=0)

    @cached_property
    def _parts(self) -> list[tuple[Tensor, list[tuple[Tensor, Tensor]]]]:
        """Each part's log r, with the log weight and log mean of each of its components."""
        log_shape, logit, outlier, shift = self.dispersion
        ordinary = [(logsigmoid(-logit), self.log_mean)]
        if self.lognormal:
            variance = softplus(-log_shape)  # of the log of the intensity
            log_shape = -((1 - self.lognormal) * variance).expm1().log()
            sd = (self.lognormal * variance).sqrt()
            centre = self.log_mean - (_WEIGHTS[1] + 2 * _WEIGHTS[2] * (_NODES[2] * sd).cosh()).log()
            ordinary = [
                (ordinary[0][0] + math.log(weight), centre + node * sd)
                for node, weight in zip(_NODES, _WEIGHTS, strict=True)
            ]
        return [(log_shape, ordinary), (outlier, [(logsigmoid(logit), self.log_mean + shift)])]

    def _constant(self, value: Tensor, r: Tensor) -> Tensor:
        """What components of one shape share. Torch's negative binomial would repeat it."""
        y, shape = value.double(), r.double()  # in float32 these cancel to noise for large counts
        return (torch.lgamma(y + shape) - torch.lgamma(shape) - torch.lgamma(y + 1)).to(r)

    def _kernel(self, value: Tensor, log_scale: Tensor, r: Tensor) -> Tensor:
        return -(value + r) * softplus(-log_scale) - r * log_scale

    def _cdf(self, y: Any, r: Any, mean: Any) -> Any:
        return betainc(r, y + 1, r / (r + mean))


class Rates(Counts):
    """The same without the Poisson noise: gamma distributions of a rate plus 1.

    Rates come in a unit so small that the 1 only keeps zeros finite. A draw below 0 is a zero.
    """

    whole = False

    @property
    def mean(self) -> Tensor:
        return (super().mean - 1).clamp(min=0)

    def _constant(self, value: Tensor, r: Tensor) -> Tensor:
        return -torch.lgamma(r) - value.log1p()

    def _kernel(self, value: Tensor, log_scale: Tensor, r: Tensor) -> Tensor:
        ratio = value.log1p() - log_scale
        return r * ratio - ratio.exp()

    def _cdf(self, y: Any, r: Any, mean: Any) -> Any:
        return gammainc(r, (y + 1) * r / mean)
