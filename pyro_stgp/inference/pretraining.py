"""Learning the priors, from simulated epidemics alone."""

from typing import NamedTuple

import numpy as np
import torch
import xarray as xr
from torch import Tensor, nn

from pyro_stgp.cube.calendar import Calendar
from pyro_stgp.features.normals import FARTHEST, Normals, Season
from pyro_stgp.features.series import Neighbourhoods, counts, people_of
from pyro_stgp.features.trends import trend_features
from pyro_stgp.features.units import in_unit, rate_unit
from pyro_stgp.features.weekly import recent_level
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.model.counts import Counts, Rates
from pyro_stgp.model.long_prior import MEMBERS, LongPrior, Member
from pyro_stgp.model.prior import HORIZONS, PriorNetwork, growth_and_dispersion
from pyro_stgp.model.stgp import LOGNORMAL
from pyro_stgp.progress import doing, each
from pyro_stgp.simulation.variety import lasting_epidemic, random_epidemic

# Of each epidemic, for the near prior and the long one: more would repeat the same periods.
_ROWS, _LONG_ROWS = 500, 150
_LONG_HORIZONS = 4  # drawn for each row
_LENDING = 0.25  # of the long epidemics are cut in two, and the first part lends its season
_BATCH = {Counts: 640, Rates: 128}
_RATE, _DECAY = 4e-3, 0.05


class Rows(NamedTuple):
    # By likelihood: the level, the counts that followed, and the network's arguments.
    tables: dict[type[Counts], list[Tensor]]
    names: tuple[str, ...]  # of the features
    long: bool


def simulated_rows(epidemics: int, calendar: Calendar | None, progress: bool = True) -> Rows:
    """For a calendar's long prior, or without one for the near prior."""
    rng = np.random.default_rng(0)
    rows: dict[type[Counts], list[list[np.ndarray]]] = {Counts: [], Rates: []}
    with doing("epidemic", epidemics, progress) as count:
        for number in each(range(epidemics), count):
            cube = lasting_epidemic(number, calendar) if calendar else random_epidemic(number)
            unit = rate_unit(cube)
            names, sampled = _rows(in_unit(cube, unit), bool(unit), calendar, rng)
            rows[Rates if unit else Counts].append(sampled)
    tables = {
        kind: [torch.from_numpy(np.concatenate(column)) for column in zip(*parts, strict=True)]
        for kind, parts in rows.items()
        if parts
    }
    return Rows(tables, names, bool(calendar))


def train_prior(rows: Rows, steps: int, seed: int, progress: bool = True) -> nn.Module:
    """Longer training learns the simulator's own habits, and forecasts real epidemics worse."""
    if not rows.long:
        return _trained(rows, steps, seed, progress)
    return LongPrior(_trained(rows, steps, seed * MEMBERS + k, progress) for k in range(MEMBERS))


def _trained(rows: Rows, steps: int, seed: int, progress: bool) -> nn.Module:
    with seeded(torch.device("cpu"), seed), doing("step", steps, progress) as count:
        columns = zip(*(table[2:] for table in rows.tables.values()), strict=True)
        inputs = [torch.cat([x[::7] for x in column]).flatten(0, -2) for column in columns]
        sizes = [x.shape[1] for x in inputs]
        network = Member(sizes[0], sizes[1], rows.names) if rows.long else PriorNetwork(sizes[0])
        network.centre = torch.cat([x.mean(0) for x in inputs])
        network.spread = torch.cat([x.std(0) for x in inputs]) + 1e-6
        adam = torch.optim.AdamW(
            network.parameters(), _RATE, (0.9, 0.99), weight_decay=_DECAY, fused=True
        )
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            adam, _RATE, total_steps=steps, pct_start=0.05, cycle_momentum=False
        )
        for _ in each(range(steps), count):
            losses = [_loss(network, kind, *table) for kind, table in rows.tables.items()]
            adam.zero_grad()
            (torch.stack(losses).sum() / sum(_BATCH.values())).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            adam.step()
            schedule.step()
    return network.requires_grad_(False)


def _loss(
    network: nn.Module, kind: type[Counts], level: Tensor, cases: Tensor, *inputs: Tensor
) -> Tensor:
    chosen = torch.randint(len(level), (_BATCH[kind],))
    growth, dispersion = growth_and_dispersion(network(*(x[chosen] for x in inputs)))
    marginal = kind(level[chosen, None] + growth, dispersion, LOGNORMAL * (len(inputs) > 1))
    density = marginal.log_prob(cases[chosen].nan_to_num())
    return -(density * ~cases[chosen].isnan()).sum() / cases.shape[1]


def _rows(
    cube: xr.Dataset, rates: bool, calendar: Calendar | None, rng: np.random.Generator
) -> tuple[tuple[str, ...], list[np.ndarray]]:
    """Some locations and origins of one epidemic."""
    cube, lent = _lending(cube, calendar, rng) if calendar else (cube, [])
    cases, level, count = (
        counts(cube, "cases"),
        recent_level(cube),
        _LONG_ROWS if calendar else _ROWS,
    )
    around = Neighbourhoods(cube, "group" in cube)
    named = dict(trend_features(cases, level, around, people_of(cube), rates))
    week, place = rng.integers(1, len(cases) - 1, count), rng.integers(cases.shape[1], size=count)
    horizons: np.ndarray = 1 + np.arange(HORIZONS)
    targets = []
    if calendar:
        normals = Normals(cube, np.zeros(cases.shape, bool), lent)
        named |= normals.of_origins(level)
        # Evenly in the log of the horizon plus a month.
        month, farthest = calendar.periods(1 / 12), calendar.periods(FARTHEST)
        share = rng.random((count, _LONG_HORIZONS))
        horizons = 1 + (month * (1 + farthest / month) ** share - month).astype(int)
        targets = [normals.of_targets(level, week, horizons)[np.arange(count), place]]
    features = np.stack([np.broadcast_to(x, cases.shape)[week, place] for x in named.values()], -1)
    later = np.pad(cases, ((0, horizons.max()), (0, 0)), constant_values=np.nan)
    ahead = later[week[:, None] + horizons, place[:, None]]
    return tuple(named), [level[week, place], ahead, features.astype(np.float32), *targets]


def _lending(
    cube: xr.Dataset, calendar: Calendar, rng: np.random.Generator
) -> tuple[xr.Dataset, list[Season]]:
    """A short cube, with the season of a related series, which may be stronger or weaker."""
    periods, year = cube.sizes["time"], calendar.periods(1)
    if rng.random() > _LENDING or periods < 4 * year:
        return cube, []
    cut = rng.integers(2 * year, periods - 3 * year // 2)
    season = Season.of_cases(cube.isel(time=slice(cut)))
    lent = season._replace(weights=season.weights * rng.uniform(0.5, 1.3))
    return cube.isel(time=slice(cut, cut + 5 * year)), [lent]
