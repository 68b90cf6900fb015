"""The two stages that train the default program. Both follow the gradient of its own ELBO.

The mean goes first, as the field is about its errors.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from pyro import poutine
from pyro.infer import Trace_ELBO
from torch import Tensor

from pyro_stgp.config import NEAR
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.inference.training import FEWEST_BATCHES, Trainer
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.stgp import STGP

_FEWEST_PLACES = 64  # in a batch of the mean, where theirs stands for the mean of all
_FIELD_BATCHES, _FIELD_ORIGINS, _FIELD_PLACES = 4, 8, 512
_MEAN = ("network.", "path_logit.")
_MOST_BATCHES = 16  # in a pass: a large cube has more rows than a small network needs


def _parameters(stgp: STGP, of_mean: bool) -> dict[str, Tensor]:
    return {
        name: value
        for name, value in stgp.named_parameters()
        if value.requires_grad and name.startswith(_MEAN) == of_mean and "reporting." not in name
    }


def _some(panel: Panel, origins: int, places: int, rng: np.random.Generator) -> Panel:
    rows, columns = (
        torch.as_tensor(rng.permutation(size)[:count], device=panel.weeks.device)
        for size, count in zip(panel.level.shape, (origins, places), strict=True)
    )
    return panel.at(rows, columns)


class MeanTrainer(Trainer):
    """Without evidence of z, the model is the mean and the hotspots alone."""

    def __init__(self, stgp: STGP, panel: Panel, epochs: int, rate: float) -> None:
        rows, size = panel.level.numel(), stgp.config.batch_size
        batches = min(max(math.ceil(rows / size), FEWEST_BATCHES), _MOST_BATCHES)
        super().__init__(stgp, _parameters(stgp, of_mean=True), epochs, batches, rate)
        self.stgp, self.panel = stgp, replace(panel, revisions=None)
        self.rows = min(max(rows / batches, 512), size)

    def epoch(self) -> Tensor:
        panel, total = self.panel, self.panel.level.new_zeros(())
        rng = np.random.default_rng([self.stgp.config.seed, len(panel.weeks), len(self.elbo)])
        with seeded(total.device, int(rng.integers(2**31))):
            for step in range(self.batches):
                share = self.rows / 2 / max(len(panel.related), 1)
                related = tuple(self._batch(series, share, rng) for series in panel.related)
                batch = replace(self._batch(panel, self.rows, rng), related=related)
                fit: Any = poutine.trace(self.stgp.model).get_trace(batch).log_prob_sum()
                self.step(step, -fit / batch.level.numel())
                total += fit.detach() * panel.level.numel() / batch.level.numel() / self.batches
        return total

    def _batch(self, panel: Panel, rows: float, rng: np.random.Generator) -> Panel:
        places = min(max(round(rows / len(panel.weeks)), _FEWEST_PLACES), len(panel.places))
        return _some(panel, max(round(rows / places), 1), places, rng)


class FieldTrainer(Trainer):
    """The guide is exact, so one draw of u gives the ELBO. A batch has two horizons."""

    def __init__(self, stgp: STGP, prepared: Panel, epochs: int, rate: float) -> None:
        super().__init__(stgp, _parameters(stgp, of_mean=False), epochs, _FIELD_BATCHES, rate)
        self.stgp, self.panel = stgp, replace(prepared, revisions=None, related=())

    def pace(self, parameter: Tensor) -> float:
        """Variances and reaches have far to go in few steps. Networks and sites do not."""
        return 5 if parameter.dim() < 2 else 1

    @cached_property
    def _batches(self) -> list[Panel]:
        """The same in each pass, since normal scores cost more than a step."""
        panel, made = self.panel, []
        rng = np.random.default_rng([self.stgp.config.seed, len(panel.weeks)])
        for later in np.geomspace(len(panel.horizons), 2, self.batches).round().astype(int):
            last = min(int(later), len(panel.horizons)) - 1
            # Far ahead, errors have more in common with those of a horizon nearby.
            columns = sorted(
                {last - 2 if panel.horizons[last] > NEAR and panel.targets is not None else 0, last}
            )
            batch = _some(panel, _FIELD_ORIGINS, _FIELD_PLACES, rng).at(columns=columns)
            made.append(self.stgp.scored(batch))
        return made

    def epoch(self) -> Tensor:
        stgp, total = self.stgp, self.panel.level.new_zeros(())
        for step, batch in enumerate(self._batches):
            with seeded(total.device, stgp.config.seed, step):
                loss = Trace_ELBO().differentiable_loss(stgp.model, stgp.guide, batch)
            self.step(step, loss)
            total -= loss.detach()
        return total
