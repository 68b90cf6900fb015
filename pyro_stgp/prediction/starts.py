"""The default program's panels to forecast from: F as it is issued, and where paths begin."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pyro_stgp.inference.panels import Panels
from pyro_stgp.inference.training import HALF_LIFE
from pyro_stgp.model.conditioning import Field
from pyro_stgp.model.mean import noise, widened
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.prior import growth_and_dispersion
from pyro_stgp.model.stgp import STGP, continued
from pyro_stgp.model.table import Table
from pyro_stgp.model.terms import SHORT_VARIANCE
from pyro_stgp.prediction.nowcasts import Nowcaster, Predicted

_NEWEST = 5 * HALF_LIFE  # weeks whose errors still count
_PASSING = 0.4  # of one week's variance: the noise that the next week does not inherit


def surprise(stgp: STGP, prepared: Panel) -> Tensor:
    """How many times too narrow [T + 1] F had lately been, at each origin and after the last.

    It is the fading mean of the squared scores one week ahead, and at least 1.
    """
    first = stgp.scored(prepared.at(columns=[0]))
    assert first.evidence is not None and first.signal is not None and first.cases is not None
    value, blur = first.evidence.unbind(-1)
    square, weight = (
        (value / (1 + blur)).square() + blur / (1 + blur),
        first.signal * ~first.cases.isnan(),
    )
    age = torch.arange(len(square) + 1, device=square.device)
    age = age[:, None] - age[1:]
    fading = (age >= 0) * 0.5 ** (age.clamp(min=0) / HALF_LIFE)
    total, count = (fading.to(x) @ x.sum((1, 2)) for x in (square * weight, weight))
    return ((total + 1) / (count + 1)).clamp(min=1) ** (0 if stgp.carried else 1)


def answering(stgp: STGP, prepared: Panel, factor: Tensor) -> Panel:
    """With the spread of an ordinary week so many times [T] as large."""
    assert prepared.heads is not None
    variance = (-growth_and_dispersion(prepared.heads)[1].log_shape).exp()
    variance = variance[..., :1].lerp(variance, prepared.course)  # far ahead it does not grow
    return stgp.prepared(prepared, widened(prepared.heads, (factor - 1)[:, None, None] * variance))


def issued_before(stgp: STGP, panel: Panel, horizon: int) -> Panel:
    """A learning panel's origins whose `horizon` has come, with the weeks up to that."""
    panel = stgp.prepared(replace(panel, related=(), revisions=None))
    panel = answering(stgp, panel, surprise(stgp, panel)[:-1])
    origins = torch.arange(len(panel.weeks) + 1 - horizon, device=panel.weeks.device)
    columns = [k for k, each in enumerate(panel.horizons) if each <= horizon]
    return replace(panel.at(origins, columns=columns), evidence=None)


class Starts:
    def __init__(self, stgp: STGP, panels: Panels) -> None:
        self.stgp, self.panels = stgp, panels

    def at(self, origin: int, counts: np.ndarray | None) -> tuple[Panel, Tensor]:
        """A prepared panel, and the part [1, I, H] of F's log variance that `counts` leave open."""
        stgp, panels = self.stgp, self.panels
        panel = stgp.prepared(panels.origin(origin, None if counts is None else counts[0]))
        assert panel.heads is not None
        heads = answering(stgp, panel, self._surprise).heads
        assert heads is not None
        doubt = torch.zeros_like(heads[..., 0])
        if counts is not None:
            middle, high = panels.tensor(counts[:, origin, :, None]).log1p()
            variance = (high - middle).square()
            doubt += variance - _PASSING * variance.minimum(noise(panel, heads)[..., :1])
        return stgp.prepared(panel, widened(heads, doubt)), doubt

    def predict(self, origin: int, counts: np.ndarray | None) -> Predicted:
        stgp, panel = self.stgp, self.at(origin, counts)[0].at(columns=[0])
        field = Field(stgp.copula(panel), stgp.kernel, panel.places)
        field = field._replace(short=SHORT_VARIANCE, tells_partial=True) if stgp.carried else field

        def chance(draws: Tensor) -> Tensor:
            windows = continued(panel.windows, draws[:, None, :, None])
            return stgp.hotspot(panel, windows, stgp.network(panel)[0]).probs[:, 0]

        return Predicted(
            stgp.marginal(panel).table[0, :, 0], field if stgp.config.latent_field else None, chance
        )

    def ahead(self, now: Nowcaster | None) -> Panel:
        """The weeks after the last whole one. An unfinished week is the origin of later ones."""
        stgp, last = self.stgp, self.panels.weeks - 1
        if now is None or not now.open:
            panel = self.at(last, now.counts if now else None)[0]
            return replace(panel, table=stgp.marginal(panel).table)
        origin = last if stgp.carried else now.open[-1]
        panel, doubt = self.at(origin, now.counts)
        inherited = (doubt / noise(panel, panel.heads)).clamp(max=0.95).sqrt()
        nowcasts, table = now.joint(now.open), stgp.marginal(panel).table
        panel = replace(panel, table=table, inherited=inherited, nowcasts=nowcasts)
        if now.open[-1] == last:
            return panel
        later = [column - (origin - last) for column in range(1, len(panel.horizons))]
        if not panel.rule.fires:
            nowcasts = nowcasts._replace(fires=now.fires(last + 1)[None])
        whole = self.panels.origin(last)  # its newest weeks are drawn anyway
        return replace(
            panel.at(columns=[0, *later]),
            windows=whole.windows,
            usual=whole.usual,
            floor=whole.floor,
            table=Table.cat([nowcasts.table[:, :, -1:], table[:, :, later]], 2),
            inherited=torch.cat([torch.ones_like(inherited[..., :1]), inherited[..., later]], -1),
            nowcasts=nowcasts,
            unfinished=True,
        )

    @cached_property
    def _surprise(self) -> Tensor:
        learning = self.panels.learning
        newest = torch.arange(len(learning.weeks), device=self.panels.device)[-_NEWEST:]
        if not len(newest):
            return learning.places.new_ones(1)
        return surprise(self.stgp, self.stgp.prepared(learning.at(newest, columns=[0])))[-1:]
