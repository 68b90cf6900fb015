"""Every fitted week and location against draws from the model, kept as summaries only."""

import numpy as np
import xarray as xr

from pyro_stgp.diagnostics.program import EXPECTED, GRID, Program
from pyro_stgp.features.series import group_numbers
from pyro_stgp.inference.seeding import seeded

DRAWS = 199


def randomised_pit(below: np.ndarray, equal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A point between P(Y < y) and P(Y ≤ y). Only so is the PIT of a count uniform."""
    return below + rng.random(below.shape) * equal


def replicate(program: Program, seed: int) -> xr.Dataset:
    """`program.known`, with residuals on the grid and statistics on (copy, time).

    Copy 0 is the data, and the others are the model's replicates of what was observed.
    """
    known, rng, residuals = program.known, np.random.default_rng(seed), program.residuals()
    program, prior = program.issued()
    groups = group_numbers(known, "group" in known)
    by_group = np.zeros((groups.max() + 1, DRAWS + 1, known.sizes["time"]))
    with seeded(program.device, seed):
        u, parts = program.draw_u(DRAWS, prior), []
        for batch in program.batches(np.arange(known.sizes["location"]), DRAWS):
            made = {k: v.cpu().numpy() for k, v in program.draw(u, DRAWS, batch).items()}
            here = known.isel(location=(columns := batch.cpu().numpy()))
            part: dict[str, np.ndarray] = {}
            for name in program.outcomes:
                seen = here, made[name], made[EXPECTED[name]].mean(0)
                part |= _cases(*seen, rng) if name == "cases" else _hotspots(*seen)
            parts.append(part)
            copies = _copies(here["cases"].values, made["cases"])
            np.add.at(by_group, groups[columns], np.moveaxis(copies, -1, 0))
    result = known.assign(group_cases=(("group_number", "copy", "time"), by_group))
    for name in parts[0]:
        values = [part[name] for part in parts]
        if name.startswith(("sum_", "max_")):
            combine = np.sum if name.startswith("sum_") else np.max
            result[name] = ("copy", "time"), combine(values, axis=0)
        else:
            result[name] = GRID, np.concatenate(values, -1)
    return result.assign({name: (GRID, values) for name, values in residuals.items()})


def _copies(observed: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(observed), 0, np.concatenate([observed[None], drawn]))


def _cases(
    here: xr.Dataset, drawn: np.ndarray, mean: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    observed = here["cases"].values
    missing, copies = np.isnan(observed), _copies(observed, drawn)
    # The observation is ranked among the draws and itself, so few draws bias nothing.
    below, equal = (copies < copies[0]).mean(0), (copies == copies[0]).mean(0)
    return {
        "expected_cases": mean,
        "pit": np.where(missing, np.nan, randomised_pit(below, equal, rng)),
        "cases_residual": np.where(missing, np.nan, below + equal / 2 - 0.5),
        "sum_cases": copies.sum(-1, dtype=float),
        "sum_zeros": ((copies < 0.5) & ~missing).sum(-1),
        "max_cases": copies.max(-1),
    }


def _hotspots(here: xr.Dataset, drawn: np.ndarray, mean: np.ndarray) -> dict[str, np.ndarray]:
    copies = _copies(here["hotspot"].values, drawn)
    return {
        "hotspot_probability": mean,
        "hotspot_residual": here["hotspot"].values - mean,
        "sum_hotspots": copies.sum(-1),
        "sum_new_hotspots": (copies * (here["was_hotspot"].values == 0)).sum(-1),
    }
