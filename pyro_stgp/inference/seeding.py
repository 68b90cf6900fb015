"""What makes a run repeatable: its seed, and its threads."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


@contextmanager
def seeded(device: torch.device, *keys: int) -> Iterator[None]:
    """Make torch's draws a function of `keys`, and leave the caller's generator as it was."""
    with torch.random.fork_rng([device] if device.type == "cuda" else []):
        torch.manual_seed(int(np.random.SeedSequence(keys).generate_state(1)[0]))
        yield


@contextmanager
def one_thread() -> Iterator[None]:
    """The tensors are small, and threads that wait for each other stall on a busy machine.

    OMP_NUM_THREADS overrules this.
    """
    before = torch.get_num_threads()
    torch.set_num_threads(before if "OMP_NUM_THREADS" in os.environ else 1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
