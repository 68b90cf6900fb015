"""Training the mean that all horizons share, on the cube and on any related series."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from pyro import poutine
from torch import Tensor

from pyro_stgp.errors import StgpError
from pyro_stgp.inference.training import (
    FEWEST_BATCHES,
    UPDATE_RATE,
    adam_for,
    noisy_features,
    recency,
    schedule,
)
from pyro_stgp.model.horizons import HorizonNetwork, log_moments, noise, worth
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.stgp import STGP

_DECAY, _OWN_NOISE = 0.5, 0.05  # the prior and the other horizons regularise too
_FEWEST_PLACES = 64  # in a batch, whose mean stands for that of all
_HISTORY_ROWS = 0.5  # of a batch, shared among the related series
_SHARED, _TRUST = 0.3, 5  # of a variance, before any errors are seen; the weeks this counts for
_MANY_WEEKS = 400  # with which the network may move whole weeks half as freely as locations
_REPEATS = 3.0  # weeks that count as one at horizon 1: errors last, and horizons overlap


def train_mean(stgp: STGP, panels: Sequence[Panel], warm: bool) -> None:
    """`panels` are the cube's and then the related series', with outcomes [T, I, H]."""
    network, config, own = stgp.network, stgp.config, panels[0]
    assert isinstance(network, HorizonNetwork)
    network.centring.fill_(1 / (1 + (len(own.weeks) / _MANY_WEEKS) ** 2))
    rows = own.level.numel()
    batches = max(math.ceil(rows / config.batch_size), FEWEST_BATCHES)
    steps = batches * (config.update_epochs if warm else config.epochs)
    rate = config.learning_rate * (UPDATE_RATE[config.mean] if warm else 1)
    size = max(rows / batches, min(config.batch_size, 512))
    sizes = [size, *[size * _HISTORY_ROWS / (len(panels) - 1) for _ in panels[1:]]]
    weights = [recency(own), *(torch.ones_like(panel.level[:, :1]) for panel in panels[1:])]
    learned = {f"network.{k}": v for k, v in network.named_parameters() if v.requires_grad}
    adam = adam_for(learned, _DECAY)
    rng = np.random.default_rng([config.seed, len(own.weeks)])
    with noisy_features(network, own, int(rng.integers(2**31)), _OWN_NOISE):
        for step in range(steps):
            for group in adam.param_groups:
                group["lr"] = rate * schedule(step, steps)
            for panel, weight, wanted in zip(panels, weights, sizes, strict=True):
                weeks, batch = _batch(panel, wanted, rng)
                trace = poutine.trace(stgp.ahead).get_trace(batch, weight[weeks], panel.level.shape)
                loss = -trace.log_prob_sum() / batch.level.numel() * wanted / size
                loss.backward()  # type: ignore[union-attr]
            adam.step()
            adam.zero_grad()
    if not all(value.isfinite().all() for value in learned.values()):
        raise StgpError(
            "the fit diverges; check the cube with `stgp inspect`, or lower learning_rate"
        )
    _fit_common_trend(network, panels, bool(config.delta))


def _batch(panel: Panel, rows: float, rng: np.random.Generator) -> tuple[Tensor, Panel]:
    """Some weeks by some locations."""
    total, count = panel.level.shape
    places = min(max(round(rows / total), _FEWEST_PLACES), count)
    weeks, chosen = (
        torch.as_tensor(rng.permutation(n)[:k], device=panel.level.device)
        for n, k in ((total, max(round(rows / places), 1)), (count, places))
    )
    flat = (weeks[:, None] * count + chosen).flatten()
    parts = {
        name: getattr(panel, name)
        .flatten(0, 1)
        .index_select(0, flat)
        .unflatten(0, (len(weeks), -1))
        for name in ("level", "features", "prior", "cases", "hotspot")
    }
    return weeks, replace(panel, **parts)


@torch.no_grad()
def _fit_common_trend(network: HorizonNetwork, panels: Sequence[Panel], learn: bool) -> None:
    """Bayesian linear regression of each week's mean error. Every series' weeks count alike."""
    designs, errors = [], []
    for panel in panels:
        assert panel.cases is not None
        heads, design = network.before_trend(panel)[1], network.design(panel)
        growth, variance = log_moments(heads)
        expected, offset = (panel.level[..., None] + growth).exp(), 0.5 * (not panel.rates)
        error = ((panel.cases + 1 - offset) / (expected + offset)).log()
        # A log is low by half the relative variance, which the offset takes to 0 in empty weeks.
        share, counting = expected / (expected + offset), (not panel.rates) / (expected + offset)
        error = error + share * (share * variance + counting) / 2
        spread = noise(panel)
        weight = ~error.isnan() * worth(spread)
        total = weight.sum(1) + 1e-9
        # Weeks of high incidence are those whose forecasts matter.
        size = panel.level.exp().mean(1, keepdim=True)
        precision = (size / size.mean()).clamp(max=3).sqrt() * (total > 1e-8) * learn
        error = (error.nan_to_num().clamp(-2, 2) * weight).sum(1) / total
        usual = (spread * weight).sum(1) / total + 1e-3
        # The part of a location's variance that all share, at each horizon.
        part = ((precision * error**2 / usual).sum(0) + _SHARED * _TRUST) / (
            precision.sum(0) + _TRUST
        )
        repeats = _REPEATS * error.new_tensor(network.horizons) ** 0.5
        root = (precision / (repeats * part * usual)).sqrt()
        errors.append((root * error).flatten())
        designs.append((root[..., None] * design).flatten(0, 1))
    x, y = torch.cat(designs).double(), torch.cat(errors).double()
    covariance = torch.linalg.inv(x.T @ x + torch.eye(x.shape[1]).to(x))
    network.common_mean = (covariance @ (x.T @ y)).to(network.bias)
    network.common_covariance = covariance.to(network.bias)
