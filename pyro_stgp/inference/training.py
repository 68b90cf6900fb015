"""The loop that both programs train with: passes of Adam, which can be retried and resumed."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from pyro_stgp.errors import StgpError
from pyro_stgp.inference.tensors import State, within
from pyro_stgp.progress import doing

log = logging.getLogger(__name__)

HALF_LIFE, MOST_FAVOUR = 2, 8  # weeks; times the mean weight
UPDATE_RATE = {"source": 0.3, "shared": 0.2}  # by mean: weekly updates overfit a network sooner
FEWEST_BATCHES = 8  # small data need Adam steps as much as large data do
MOST_RETRIES = 8


def recency(weeks: Tensor) -> Tensor:
    """Each week's weight [T] in learning to forecast: half is even, and half favours the latest."""
    fading = 0.5 ** ((weeks[-1:] - weeks) / HALF_LIFE)
    return (1 + (fading / fading.mean()).clamp(max=MOST_FAVOUR)) / 2


def schedule(step: int, steps: int) -> float:
    """A short warm-up, since Adam's first steps are its wildest, then a cosine down to 0."""
    warm_up = min(1, (step + 1) / min(20, steps / 4))
    return warm_up * (1 + math.cos(math.pi * step / steps)) / 2


class Trainer:
    """One run of `epochs` passes. Its whole state is a dict of tensors, to retry or resume from."""

    def __init__(
        self,
        stgp: nn.Module,
        learned: Mapping[str, Tensor],
        epochs: int,
        batches: int,
        rate: float,
        decay: float = 0,
    ) -> None:
        """`decay` acts on the weights of the mean's network."""
        self.module, self.learned = stgp, learned
        self.epochs, self.batches, self.rate = epochs, batches, rate
        self.elbo: list[float] = []  # of each pass
        self.retries = 0
        alike = defaultdict(list)
        for name, value in learned.items():
            decays = name.startswith("network.") and "bias" not in name
            alike[decay * decays, self.pace(value)].append(value)
        groups = [{"params": v, "weight_decay": k[0], "pace": k[1]} for k, v in alike.items()]
        fused = next(iter(learned.values())).device.type in ("cpu", "cuda")
        self.adam = torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=fused)

    def pace(self, parameter: Tensor) -> float:
        """Its learning rate, in multiples of the usual."""
        return 1

    def epoch(self) -> Tensor:
        """One pass over the data, with a `step` for each batch. Returns the ELBO."""
        raise NotImplementedError

    def step(self, batch: int, loss: Tensor) -> None:
        done, steps = len(self.elbo) * self.batches + batch, self.epochs * self.batches
        for group in self.adam.param_groups:
            group["lr"] = group["pace"] * self.rate * 0.5**self.retries * schedule(done, steps)
        loss.backward()
        self.adam.step()
        self.module.zero_grad()

    @property
    def finished(self) -> bool:
        return len(self.elbo) >= self.epochs

    def run(self, label: str = "training", keep: Callable[[State], None] | None = None) -> None:
        """Train to the end; `keep` sees each state."""
        state = self.state()
        with doing(f"{label}, pass", self.epochs) as passes, self._others_frozen():
            while not self.finished:
                passes.done = len(self.elbo)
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

    @contextmanager
    def _others_frozen(self) -> Iterator[None]:
        learned = {id(value) for value in self.learned.values()}
        others = [p for p in self.module.parameters() if p.requires_grad and id(p) not in learned]
        for parameter in others:
            parameter.requires_grad_(False)
        try:
            yield
        finally:
            for parameter in others:
                parameter.requires_grad_(True)

    def state(self) -> State:
        state = {f"model.{name}": value for name, value in self.module.state_dict().items()}
        for name, parameter in self.learned.items():
            for slot, value in self.adam.state.get(parameter, {}).items():
                state[f"adam.{name}.{slot}"] = value
        state["progress"] = torch.tensor(
            [self.retries, *self.elbo], dtype=torch.float64, device="cpu"
        )
        return {name: value.detach().clone() for name, value in state.items()}

    def restore(self, state: State) -> None:
        self.module.load_state_dict(within(state, "model."))
        for name, parameter in self.learned.items():
            slots = within(state, f"adam.{name}.")
            self.adam.state[parameter] = {
                k: v.to(parameter.device, copy=True) for k, v in slots.items()
            }
        retries, *self.elbo = state["progress"].tolist()
        self.retries = int(retries)

    def _diverged(self, elbo: float) -> bool:
        finite = all(value.isfinite().all() for value in self.module.parameters())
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
        self.module.zero_grad()
        self.restore(state)
        self.retries = retries
