"""The final counts of weeks that are late, partial or silent."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.model.conditioning import Field, Report, condition
from pyro_stgp.model.panel import Nowcasts
from pyro_stgp.model.reporting import Revision, SkewedT
from pyro_stgp.model.table import Table

_MODELLED = 4  # weeks. Older gaps matter little to a forecast, and keep their first guess.
_EVEN = ((np.arange(40) + 0.5) / 40).tolist()  # levels whose quantiles are equally likely counts
_MOST_INHERITED = 0.8  # of a week's variance, from the uncertain week before it


class Predicted(NamedTuple):
    """A week, from the weeks before it."""

    table: Table  # [I]
    field: Field | None = None
    chance: Callable[[Tensor], Tensor] | None = None  # of a hotspot, for counts [K, I]


class Estimate(NamedTuple):
    """A week, given its reports."""

    table: Table  # [I]
    shared: Tensor  # [I, M]
    chance: Callable[[Tensor], Tensor] | None


# From an origin, and from `Nowcaster.counts` unless the first guess will do.
Predict = Callable[[int, np.ndarray | None], Predicted | None]


class Nowcaster:
    """Works through the last weeks in order, as each is the start of the next."""

    def __init__(self, inputs: Inputs[Any], predict: Predict) -> None:
        assert inputs.reports
        self.inputs, self.reports, self._predict = inputs, inputs.reports, predict
        self.week = cache(self._estimate)
        # [2, week, I]: the median, and one standard deviation above it.
        counts = np.stack(
            [inputs.guess, inputs.guess + (inputs.guess + 1) * np.expm1(inputs.spread)]
        )
        self.counts = np.pad(counts, ((0, 0), (0, len(self.reports.so_far) - inputs.weeks), (0, 0)))
        self._gaps = np.isnan(self.reports.so_far) | (self.reports.share < 1)
        self.open: list[int] = []  # the last weeks, from the first that is not final
        for week in range(max(inputs.weeks - _MODELLED, 0), len(self.reports.so_far)):
            if self.open or self._report(week).is_open.any():
                self.open.append(week)
                found = self.week(week).table.quantiles([0.5, 0.84]).cpu().numpy()
                is_open = self._report(week).is_open.cpu().numpy()
                self.counts[:, week, is_open] = found[:, is_open]

    def joint(self, weeks: list[int]) -> Nowcasts:
        """Weeks that follow each other, as the model draws them."""
        made = [self.week(week) for week in weeks]
        size = max(each.shared.shape[1] for each in made)
        shared = torch.stack([pad(x.shared, (0, size - x.shared.shape[1])) for x in made], 1)
        table = Table.cat([each.table[None, :, None] for each in made], 2)
        width = table.quantiles([0.1, 0.9]).log1p().diff(dim=0)[0]
        ratio = (width[..., :-1] / (width[..., 1:] + 1e-9)).clamp(max=_MOST_INHERITED**0.5)
        return Nowcasts(table, shared[None], pad(ratio, (1, 0)))

    def fires(self, week: int) -> Tensor:
        """The chance [I, K] of a hotspot at K even quantiles, unless the rule is a weekly one."""
        inputs, reports, estimate = self.inputs, self.reports, self.week(week)
        draws, label = estimate.table.quantiles(_EVEN), np.full(len(inputs.places), np.nan)
        if week < inputs.weeks:
            label = inputs.cube["hotspot"].values[week].astype(float)
        made = inputs.tensor(label).expand_as(draws)
        doubt = (draws[-1] > draws[0]) | made[0].isnan()
        if reports.rule and doubt.any():
            fired = reports.fires(week, self.counts[0], draws.cpu().numpy())
            # So few draws cannot show that anything is certain.
            made = torch.where(doubt, inputs.tensor(fired).clamp(0.002, 0.995), made)
        if estimate.chance:  # without any of its days, a rule on days is better left to the model
            silent = self._report(week).so_far.isnan() & bool(reports.rule)
            made = torch.where(silent | made.isnan(), estimate.chance(draws), made)
        return made.nan_to_num().T

    def _estimate(self, week: int) -> Estimate:
        inputs, report = self.inputs, self._report(week)
        assert inputs.reporting
        # Features are made again only if the first guess of a recent week was a rough one.
        rough = week == inputs.weeks or self._gaps[max(week - _MODELLED, 0) : week].any()
        recent = week >= inputs.weeks - _MODELLED
        predicted = (
            self._predict(week - 1, self.counts if rough and recent else None) if week else None
        )
        if predicted is None:
            row = min(week, inputs.weeks - 1)
            sd = np.where(inputs.spread[row] > 0, inputs.spread[row], 1)
            around = inputs.tensor(np.log1p(inputs.guess[row])), inputs.tensor(sd)
            predicted = Predicted(Table.log_normal(*around, whole=not inputs.unit))
        table, shared = condition(predicted.table, report, predicted.field)
        # The reports of one vintage err together too.
        vintage = (inputs.reporting.shared * ~report.so_far.isnan())[:, None]
        shared = torch.cat([vintage.sqrt(), (1 - vintage).sqrt() * shared], 1)
        return Estimate(table, shared, predicted.chance)

    def _report(self, week: int) -> Report:
        inputs, so_far, share = self.inputs, self.reports.so_far[week], self.reports.share[week]
        partial, share = share < 1, share.clip(0.01, 0.999)
        variance = (
            share * (1 - share) / (self.reports.concentration(week) + 1) if partial.any() else share
        )
        zero = inputs.tensor(np.zeros(len(so_far)))
        late, revision = inputs.late(week) or (
            np.zeros(len(so_far), bool),
            Revision(SkewedT(zero, zero + 1, zero), zero),
        )
        if (late & partial).any():  # then even the days that are in are incomplete
            final = np.nan_to_num(so_far) + inputs.added[week].clip(min=0) + 1
            error, kept = (
                late * revision.change.scale.cpu().numpy() * 1.5 / final,
                (np.nan_to_num(so_far) + 1) / final,
            )
            share = (share * kept).clip(min=0.01)
            variance = variance * kept**2 + (share * error) ** 2
        concentration = (share * (1 - share) / variance - 1).clip(min=0.4)
        count, part, steady = map(
            inputs.tensor, (so_far, np.where(partial, share, 1), concentration)
        )
        return Report(count, part, steady, torch.as_tensor(late, device=inputs.device), revision)
