"""Draws that a seed fixes."""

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
