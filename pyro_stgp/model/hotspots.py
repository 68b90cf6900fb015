"""From a path of weekly counts to a hotspot."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from pyro_stgp.model.horizons import between

WINDOW = 6  # weeks: this one and the last, each with its month
_FEATURES, _WIDTH = 7, 16
_TRUST = 6.0  # logits for each unit of the rule's nearest condition, before any labels are seen


class Rule(NamedTuple):
    """The cube's rule. Where that is not about weekly counts, the weekly one most like it."""

    min_cases: float
    growth: float
    month_share: float
    mean_share: float = 0  # of the location's mean so far, which is a floor too
    fires: Callable[[Sequence[Any], Any], Any] | None = None  # where it is about weekly counts

    def on(self, windows: Tensor, usual: Tensor, floor: Tensor | None) -> Tensor:
        """Whether it fires in weeks [..., H, 6] after a sum and a number of weeks [..., 2]."""
        assert self.fires
        weeks = windows.double().unbind(-1)[::-1]
        if floor is not None:
            return self.fires(weeks, floor).to(windows)
        total = usual[..., :1] + weeks[0].cumsum(-1) - weeks[0]
        count = usual[..., 1:] + torch.arange(total.shape[-1], device=total.device)
        floor = (self.mean_share * total / count.clamp(min=1)).clamp(min=self.min_cases)
        return self.fires(weeks, floor).to(windows)


class PathLogit(nn.Module):
    """g, for labels that weekly counts do not decide: a rule on days, or the user's own.

    It starts as a soft weekly rule, so it is sound before the first hotspot. It learns from the
    paths that came true, so how hard a wave was to foresee does not enter it.
    """

    def __init__(self, knots: Sequence[int]) -> None:
        super().__init__()
        self.knots, self.trust = knots, nn.Parameter(torch.ones(len(knots)))
        self.linear = nn.Linear(_FEATURES, 1)
        self.hidden = nn.Linear(_FEATURES, _WIDTH)
        self.output = nn.Parameter(torch.zeros(_WIDTH))
        for parameter in self.linear.parameters():
            nn.init.zeros_(parameter)

    def forward(self, windows: Tensor, rule: Rule, horizons: Sequence[int]) -> Tensor:
        """[..., H], from the windows [..., H, 6]."""
        weeks = windows.unbind(-1)[::-1]
        now, last, before = (x.log1p() for x in weeks[:3])
        size, was = (x - now.new_tensor(rule.min_cases).log1p() for x in (now, last))
        middle = weeks[1] + weeks[2] + weeks[3]
        month = (rule.month_share * (weeks[0] + middle + weeks[4] * (2 / 7))).log1p()
        last_month = (rule.month_share * (middle + weeks[4] + weeks[5] * (2 / 7))).log1p()
        x = [3 * size, 3 * was, 3 * (now - last), 3 * (last - before)]
        x += [4 * (now - month), 4 * (last - last_month), size / 2]
        features = torch.stack(x).tanh_()
        # Days are rougher than weeks, so a week's growth need be only a part of the rule's. And a
        # rule that fired last week often fires on the first days of this one.
        bar = (now.new_tensor(max(rule.growth, 1)).log() * 1.03).tanh()
        this = features[0].minimum(features[4]).minimum(features[2] - bar)
        carried = features[1].minimum(features[5]).minimum(features[3] - bar).minimum(features[0])
        nearest = (this + 0.1).maximum(carried - 0.1)
        features = features.flatten(1).T
        learned = (
            self.linear(features)[:, 0] + nn.functional.silu(self.hidden(features)) @ self.output
        )
        trust = between(self.trust, self.knots, horizons)
        return _TRUST * trust * nearest + learned.reshape(nearest.shape)
