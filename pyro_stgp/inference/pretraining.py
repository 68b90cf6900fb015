"""Learning the prior, from simulated epidemics alone."""

import numpy as np
import torch
from torch import Tensor

from pyro_stgp.features.series import Neighbourhoods, counts, people_of
from pyro_stgp.features.trends import trend_features
from pyro_stgp.features.units import in_unit, rate_unit
from pyro_stgp.features.weekly import recent_level
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.model.counts import Counts, Rates
from pyro_stgp.model.prior import HORIZONS, PriorNetwork, growth_and_dispersion
from pyro_stgp.progress import doing, each
from pyro_stgp.simulation.variety import random_epidemic

_ROWS = 500  # of each epidemic: more would repeat the same weeks
_BATCH = {Counts: 640, Rates: 128}
_RATE, _DECAY = 4e-3, 0.05


Tables = dict[type[Counts], list[Tensor]]  # by likelihood: features, level and the weeks after


def simulated_rows(epidemics: int, progress: bool = True) -> Tables:
    rng = np.random.default_rng(0)
    rows: dict[type[Counts], list[tuple[np.ndarray, ...]]] = {Counts: [], Rates: []}
    with doing("epidemic", epidemics, progress) as count:
        for number in each(range(epidemics), count):
            kind, *sampled = _rows(number, rng)
            rows[kind].append(tuple(sampled))
    return {
        kind: [torch.from_numpy(np.concatenate(column)) for column in zip(*parts, strict=True)]
        for kind, parts in rows.items()
        if parts
    }


def train_prior(tables: Tables, steps: int, seed: int, progress: bool = True) -> PriorNetwork:
    """Longer training learns the simulator's own habits, and forecasts real epidemics worse."""
    with seeded(torch.device("cpu"), seed), doing("step", steps, progress) as count:
        features = torch.cat([table[0][::7] for table in tables.values()])
        network = PriorNetwork(features.shape[1])
        network.centre, network.spread = features.mean(0), features.std(0) + 1e-6
        adam = torch.optim.AdamW(
            network.parameters(), _RATE, (0.9, 0.99), weight_decay=_DECAY, fused=True
        )
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            adam, _RATE, total_steps=steps, pct_start=0.05, cycle_momentum=False
        )
        for _ in each(range(steps), count):
            loss = torch.stack(
                [_loss(network, kind, *table) for kind, table in tables.items()]
            ).sum()
            adam.zero_grad()
            (loss / sum(_BATCH.values()) / HORIZONS).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            adam.step()
            schedule.step()
    return network.requires_grad_(False)


def _loss(
    network: PriorNetwork, kind: type[Counts], features: Tensor, level: Tensor, cases: Tensor
) -> Tensor:
    chosen = torch.randint(len(level), (_BATCH[kind],))
    growth, dispersion = growth_and_dispersion(network(features[chosen]))
    density = kind(level[chosen, None] + growth, dispersion).log_prob(cases[chosen].nan_to_num())
    return -(density * ~cases[chosen].isnan()).sum()


def _rows(
    number: int, rng: np.random.Generator
) -> tuple[type[Counts], np.ndarray, np.ndarray, np.ndarray]:
    """Some location-weeks of one epidemic: their features, their level and the weeks after."""
    cube = random_epidemic(number)
    cube = in_unit(cube, unit := rate_unit(cube))
    cases, level = counts(cube, "cases"), recent_level(cube)
    around = Neighbourhoods(cube, "group" in cube)
    named = trend_features(cases, level, around, people_of(cube), bool(unit))
    week, place = rng.integers(1, len(cases) - 1, _ROWS), rng.integers(cases.shape[1], size=_ROWS)
    features = np.stack([np.broadcast_to(x, cases.shape)[week, place] for _, x in named], -1)
    later = np.pad(cases, ((0, HORIZONS), (0, 0)), constant_values=np.nan)
    ahead = later[week[:, None] + 1 + np.arange(HORIZONS), place[:, None]]
    return (Rates if unit else Counts), features.astype(np.float32), level[week, place], ahead
