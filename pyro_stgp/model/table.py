"""Any distribution of a count as a table of normal scores, Φ⁻¹(F(count)), read in both ways."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.special import ndtr, ndtri

FARTHEST = 6.0  # of a score


@dataclass(frozen=True)
class Table:
    """Between its K knots, the score is linear in log(count + 1)."""

    values: Tensor  # [..., K], rising
    scores: Tensor  # [..., K]
    whole: bool  # whether values are whole numbers

    def __getitem__(self, index: Any) -> "Table":
        return self.map(lambda x: x[index])

    def map(self, change: Callable[[Tensor], Tensor]) -> "Table":
        return Table(change(self.values), change(self.scores), self.whole)

    @staticmethod
    def log_normal(centre: Tensor, sd: Tensor, whole: bool) -> "Table":
        """Where log(count + 1) is normal."""
        scores = torch.linspace(-5, 5, 21).to(centre)
        values = rising((centre[..., None] + sd[..., None] * scores).expm1(), whole)
        return Table(
            values, ((values + whole / 2).log1p() - centre[..., None]) / sd[..., None], whole
        )

    @staticmethod
    def cat(tables: Sequence["Table"], dim: int) -> "Table":
        """Along an axis of the cells. Shorter tables repeat their last knot."""
        knots = torch.arange(
            max(t.values.shape[-1] for t in tables), device=tables[0].values.device
        )
        even = [table[..., knots.clamp(max=table.values.shape[-1] - 1)] for table in tables]
        values, scores = [t.values for t in even], [t.scores for t in even]
        return Table(torch.cat(values, dim), torch.cat(scores, dim), tables[0].whole)

    def icdf(self, z: Tensor) -> Tensor:
        """F⁻¹(Φ(z)). The shape of z ends in that of the cells."""
        wanted = self._by_cell(z)
        knot, part = _locate(self.scores, wanted)
        low, steps = self.values.gather(-1, knot), self.values.log1p().diff().gather(-1, knot)
        more = (steps * part).expm1_().mul_(low + 1)
        return self._back(low + (more.sub_(1e-3).ceil_().abs_() if self.whole else more), z)

    def score(self, value: Tensor) -> Tensor:
        """Φ⁻¹(F(value))."""
        knot, part = _locate(self.values.log1p(), self._by_cell(value.clamp(min=0).log1p()))
        found = self.scores.gather(-1, knot) + part * self.scores.diff().gather(-1, knot)
        found = torch.where(value >= self.values[..., -1], FARTHEST, self._back(found, value))
        return torch.where(value < self.values[..., 0], -FARTHEST, found)

    def moments(self, value: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and variance of the scores that give this value."""
        return interval_moments(self.score(just_below(value, self.whole)), self.score(value))

    def quantiles(self, levels: Sequence[float]) -> Tensor:
        """[level, ...]."""
        z = ndtri(self.values.new_tensor(levels, dtype=torch.float64)).to(self.values)
        cells = self.values.shape[:-1]
        return self.icdf(z.reshape(-1, *[1] * len(cells)).expand(-1, *cells))

    @property
    def mean(self) -> Tensor:
        steps, beyond = self.values.diff(), ndtr(-self.scores)
        # Where knots are single counts this is the sum of P(count > k).
        within = beyond[..., :-1] + beyond.diff() * (1 - self.whole / steps.clamp(min=1)) / 2
        return self.values[..., 0] + (steps * within).sum(-1)

    def _by_cell(self, x: Tensor) -> Tensor:
        return x.reshape(-1, *self.values.shape[:-1]).movedim(0, -1).contiguous()

    def _back(self, x: Tensor, like: Tensor) -> Tensor:
        return x.movedim(-1, 0).reshape(like.shape)


def _locate(knots: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """The knot before each x, and how far it is from there to the next, from 0 to 1."""
    knot = torch.searchsorted(knots.contiguous(), x).sub_(1).clamp_(0, knots.shape[-1] - 2)
    steps = knots.diff().clamp(min=1e-12).gather(-1, knot)
    return knot, (x - knots.gather(-1, knot)).div_(steps).clamp_(0, 1)


def just_below(value: Tensor, whole: bool) -> Tensor:
    """Where the cdf's step at a value begins. Rates have a step only at 0."""
    return value - 1 if whole else torch.where(value > 0, value, -1)


def rising(knots: Tensor, whole: bool) -> Tensor:
    """Knots in order, from 0 up. Whole numbers are made distinct."""
    knots = knots.clamp(min=0).sort().values
    if not whole:
        return knots
    count = torch.arange(knots.shape[-1], device=knots.device)
    return (knots.floor() - count).cummax(-1).values + count


def normal_score(probability: Tensor) -> Tensor:
    return ndtri(probability.clamp(0, 1)).clamp(-FARTHEST, FARTHEST)


def interval_moments(low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of a standard normal that lies between two scores."""
    a, b = low.double(), high.double()
    mass = (ndtr(b) - ndtr(a)).clamp(min=1e-300)
    left, right = ((-x.square() / 2).exp() / (mass * math.sqrt(2 * math.pi)) for x in (a, b))
    point = b - a < 1e-2  # where the differences cancel
    mean = torch.where(point, (a + b) / 2, left - right)
    variance = torch.where(point, 0, 1 + a * left - b * right - mean.square())
    return mean, variance.clamp(0, 1)
