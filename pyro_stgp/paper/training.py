"""Training the paper's program: Adam on each batch of locations, then a natural step for q."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pyro_stgp.inference.seeding import seeded
from pyro_stgp.inference.training import FEWEST_BATCHES, UPDATE_RATE, Trainer, recency
from pyro_stgp.paper.elbo import QuadratureELBO
from pyro_stgp.paper.natural import natural_step
from pyro_stgp.paper.panel import Panel
from pyro_stgp.paper.program import STGP

NATURAL_STEP = 0.7
HEAD_START = (1.0, 0.8, 0.6, 0.5)  # natural steps on one batch each, for a q far from its optimum
NODES = 6
WEIGHT_DECAY = 1.0
PATIENCE, TOLERANCE = 8, 1e-4  # stop when so many passes gain less than this share of the ELBO


class NaturalTrainer(Trainer):
    def __init__(self, stgp: STGP, panel: Panel, warm: bool = False) -> None:
        # The reporting layer has been learned by now.
        self.stgp, self.panel, config = stgp, replace(panel, revisions=None), stgp.config
        batches = max(math.ceil(panel.level.numel() / config.batch_size), FEWEST_BATCHES)
        super().__init__(
            stgp,
            {
                k: v
                for k, v in stgp.named_parameters()
                if not k.startswith(("posterior.", "reporting."))
            },
            config.update_epochs if warm else config.epochs,
            min(batches, len(panel.places)),
            config.learning_rate * (UPDATE_RATE[config.mean] if warm else 1),
            WEIGHT_DECAY,
        )
        # A field without covariates has a long way to go.
        self.cold_start = not (warm or stgp.network)
        weight = config.forecast_weight * recency(panel.weeks).to(panel.level)[:, None]
        self.objective = QuadratureELBO(NODES, weight if config.forecast_weight else None)

    @property
    def finished(self) -> bool:
        if len(self.elbo) >= self.epochs:
            return True
        before, lately = self.elbo[:-PATIENCE], self.elbo[-PATIENCE:]
        return bool(before) and max(lately) - max(before) < TOLERANCE * abs(max(before))

    def epoch(self) -> Tensor:
        """One pass over the data. Returns the ELBO, summed over the batches as they were met."""
        stgp, locations, done = self.stgp, len(self.panel.places), len(self.elbo)
        order = np.random.default_rng([stgp.config.seed, len(self.panel.weeks), done])
        shrink, total = 0.5**self.retries, self.panel.places.new_zeros(())
        batches = np.array_split(order.permutation(locations), self.batches)
        if self.cold_start and not done:
            for size, chosen in zip(HEAD_START, batches, strict=False):
                self._natural_step_alone(size * shrink, chosen)
        stgp.noisy = True
        try:
            with (
                natural_step(stgp, NATURAL_STEP * shrink),
                seeded(total.device, int(order.integers(2**31))),
            ):
                for step, chosen in enumerate(batches):
                    batch, share = (
                        torch.as_tensor(chosen, device=total.device),
                        len(chosen) / locations,
                    )
                    loss, elbo = self.objective.loss_and_bound(
                        stgp.model, stgp.guide, self.panel, batch
                    )
                    self.step(step, loss * share)
                    total += elbo * share
        finally:
            stgp.noisy = False
        return total

    def _natural_step_alone(self, size: float, chosen: np.ndarray) -> None:
        stgp, batch = self.stgp, torch.as_tensor(chosen, device=self.panel.places.device)
        with natural_step(stgp, size):
            self.objective.loss_and_grads(stgp.model, stgp.guide, self.panel, batch)
        self.adam.zero_grad()
