"""The training loop: Adam on each batch of locations, and a natural step after each pass."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from pyro_stgp.config import Config
from pyro_stgp.errors import StgpError
from pyro_stgp.inference.elbo import QuadratureELBO
from pyro_stgp.inference.natural import natural_step
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.inference.tensors import State, within
from pyro_stgp.model.means import SharedNetwork
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.stgp import STGP

log = logging.getLogger(__name__)

NATURAL_STEP = 0.7
HEAD_START = (1.0, 0.8, 0.6, 0.5)  # natural steps on one batch each, for a q far from its optimum
NODES = 6
HALF_LIFE, MOST_FAVOUR = 2, 8  # weeks; times the mean weight
WEIGHT_DECAY = 1.0  # on the shared network alone
OWN_NOISE, SHARED_NOISE = 0.1, 0.7  # in standard deviations of a feature
UPDATE_RATE = {"source": 0.3, "shared": 0.2}  # by mean: weekly updates overfit a network sooner
FEWEST_BATCHES = 8  # small data need Adam steps as much as large data do
PATIENCE, TOLERANCE = 8, 1e-4  # stop when so many passes gain less than this share of the ELBO
MOST_RETRIES = 8
_FIELD_PASSES = 2.5  # passes of the mean for each of the field


def most_passes(config: Config, warm: bool) -> int:
    """Of the ELBO, in an update or a fit. Beside a trained mean, the field needs fewer."""
    epochs = config.update_epochs if warm else config.epochs
    return max(round(epochs / _FIELD_PASSES), 1) if config.shares_horizons else epochs


def recency(panel: Panel) -> Tensor:
    """Each week's weight [T, 1] in the forecast term: half is even, and half favours the latest."""
    fading = 0.5 ** ((panel.weeks[-1] - panel.weeks).to(panel.level) / HALF_LIFE)
    return (1 + (fading / fading.mean()).clamp(max=MOST_FAVOUR))[:, None] / 2


def adam_for(learned: Mapping[str, Tensor], decay: float = WEIGHT_DECAY) -> torch.optim.AdamW:
    decayed = {name for name in learned if name.startswith("network.") and "bias" not in name}
    groups = [
        {
            "params": [p for name, p in learned.items() if (name in decayed) == decays],
            "weight_decay": decay * decays,
        }
        for decays in (False, True)
    ]
    fused = next(iter(learned.values())).device.type in ("cpu", "cuda")
    return torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=fused)


def schedule(step: int, steps: int) -> float:
    """A short warm-up, since Adam's first steps are its wildest, then a cosine down to 0."""
    warm_up = min(1, (step + 1) / min(20, steps / 4))
    return warm_up * (1 + math.cos(math.pi * step / steps)) / 2


@contextmanager
def noisy_features(
    network: SharedNetwork, panel: Panel, seed: int, own_noise: float = OWN_NOISE
) -> Iterator[None]:
    """Add noise to the features, and most to those that many locations share.

    Those tell weeks apart, so the network would learn each week's shock by heart, leave
    nothing to the field, and be overconfident about the next week.
    """
    own = [name.startswith("own.") or ".lead_" in name for name in panel.names]
    network.feature_noise = panel.places.new_tensor([own_noise if x else SHARED_NOISE for x in own])
    try:
        with seeded(panel.places.device, seed):
            yield
    finally:
        network.feature_noise = None


class Trainer:
    """One run over a panel. Its whole state is a dict of tensors, to retry or resume from."""

    def __init__(self, stgp: STGP, panel: Panel, warm: bool = False) -> None:
        # The reporting layer has been learned by now.
        self.stgp, self.panel, config = (
            stgp,
            stgp.prepared(replace(panel, revisions=None)),
            stgp.config,
        )
        self.epochs = most_passes(config, warm)
        self.rate = config.learning_rate * (UPDATE_RATE[config.mean] if warm else 1)
        # Beside a mean that is already trained, the field takes larger batches.
        self.field_alone = alone = config.shares_horizons
        rows = config.batch_size * (1 + alone)
        wanted = max(math.ceil(panel.level.numel() / rows), FEWEST_BATCHES // (1 + alone))
        self.batches = min(wanted, len(panel.places))
        self.elbo: list[float] = []  # of each pass
        self.retries = 0
        # A field without covariates has a long way to go.
        self.cold_start = not (warm or stgp.network)
        weight = 0 if alone else config.forecast_weight
        self.objective = QuadratureELBO(NODES, weight * recency(panel) if weight else None)
        self.learned = {
            name: value
            for name, value in stgp.named_parameters()
            if not name.startswith(("posterior.", "reporting.", *["network."] * alone))
        }
        self.adam = adam_for(self.learned)

    @property
    def finished(self) -> bool:
        if len(self.elbo) >= self.epochs:
            return True
        before, lately = self.elbo[:-PATIENCE], self.elbo[-PATIENCE:]
        return bool(before) and max(lately) - max(before) < TOLERANCE * abs(max(before))

    def run(self, label: str | None = None, keep: Callable[[State], None] | None = None) -> None:
        """Train to the end, with a progress bar if given a `label`; `keep` sees each state."""
        state = self.state()
        hidden = None if label else True  # None hides the bar only where there is no terminal
        with tqdm(desc=label, total=self.epochs, initial=len(self.elbo), disable=hidden) as bar:
            while not self.finished:
                try:
                    elbo = self.epoch().item()
                except torch.linalg.LinAlgError:
                    elbo = math.nan
                if self._diverged(elbo):
                    self._retry(state)
                    continue
                self.elbo.append(elbo)
                state = self.state()
                if keep:
                    keep(state)
                bar.set_postfix(elbo=f"{elbo:,.0f}", refresh=False)
                bar.update()

    def epoch(self) -> Tensor:
        """One pass over the data. Returns the ELBO, summed over the batches as they were met."""
        stgp, locations, done = self.stgp, len(self.panel.places), len(self.elbo)
        order = np.random.default_rng([stgp.config.seed, len(self.panel.weeks), done])
        shrink, total = 0.5**self.retries, self.panel.places.new_zeros(())
        batches = np.array_split(order.permutation(locations), self.batches)
        if self.cold_start and not done:
            for size, chosen in zip(HEAD_START, batches, strict=False):
                self._natural_step_alone(size * shrink, chosen)
        with (
            natural_step(stgp, NATURAL_STEP * shrink),
            self._noise(int(order.integers(2**31))),
        ):
            for step, chosen in enumerate(batches, done * self.batches):
                for group in self.adam.param_groups:
                    group["lr"] = self.rate * shrink * schedule(step, self.epochs * self.batches)
                batch, share = torch.as_tensor(chosen, device=total.device), len(chosen) / locations
                loss, elbo = self.objective.loss_and_bound(
                    stgp.model, stgp.guide, self.panel, batch
                )
                if loss.requires_grad:  # without f, a mean that is trained leaves nothing to learn
                    (loss * share).backward()
                self.adam.step()
                self.adam.zero_grad()
                total += elbo * share
        return total

    def _natural_step_alone(self, size: float, chosen: np.ndarray) -> None:
        stgp, batch = self.stgp, torch.as_tensor(chosen, device=self.panel.places.device)
        with natural_step(stgp, size):
            self.objective.loss_and_grads(stgp.model, stgp.guide, self.panel, batch)
        self.adam.zero_grad()

    def state(self) -> State:
        state = {f"model.{name}": value for name, value in self.stgp.state_dict().items()}
        for name, parameter in self.learned.items():
            for slot, value in self.adam.state.get(parameter, {}).items():
                state[f"adam.{name}.{slot}"] = value
        state["progress"] = torch.tensor(
            [self.retries, *self.elbo], dtype=torch.float64, device="cpu"
        )
        return {name: value.detach().clone() for name, value in state.items()}

    def restore(self, state: State) -> None:
        self.stgp.load_state_dict(within(state, "model."))
        for name, parameter in self.learned.items():
            slots = within(state, f"adam.{name}.")
            self.adam.state[parameter] = {
                k: v.to(parameter.device, copy=True) for k, v in slots.items()
            }
        retries, *self.elbo = state["progress"].tolist()
        self.retries = int(retries)

    def _noise(self, seed: int) -> AbstractContextManager[None]:
        network = self.stgp.network
        if network and not self.field_alone:
            return noisy_features(network, self.panel, seed)
        return nullcontext()

    def _diverged(self, elbo: float) -> bool:
        finite = all(value.isfinite().all() for value in self.stgp.parameters())
        if not (finite and math.isfinite(elbo)):
            return True
        return bool(self.elbo) and elbo < self.elbo[0] - 10 * (abs(self.elbo[0]) + 100)

    def _retry(self, state: State) -> None:
        retries = self.retries + 1
        if retries > MOST_RETRIES:
            raise StgpError(
                "the fit diverges even with much smaller steps; "
                "check the cube with `stgp inspect`, or lower the option learning_rate"
            )
        log.info("A training step diverged, and is retried at half the size.")
        self.adam.zero_grad()
        self.restore(state)
        self.retries = retries
