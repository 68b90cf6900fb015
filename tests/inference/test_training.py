import copy
from dataclasses import replace

import pyro
import pytest
import torch
import torch.fx.experimental._config
from pyro.infer import SVI, Predictive, Trace_ELBO
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from pyro_stgp.errors import StgpError
from pyro_stgp.inference.elbo import QuadratureELBO
from pyro_stgp.inference.training import PATIENCE, Trainer
from pyro_stgp.prediction import marginals
from pyro_stgp.prediction.drivers import drivers
from pyro_stgp.prediction.joint import forecast_draws


def loss(stgp, panel):
    return QuadratureELBO().loss(stgp.model, stgp.guide, panel)


@pytest.mark.parametrize("objective", [Trace_ELBO, QuadratureELBO])
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_stock_svi_trains_one_model_and_leaves_another_alone(build, preset, objective):
    (stgp, panel), (other, _) = build(preset), build(preset)
    before, untouched = loss(stgp, panel), copy.deepcopy(other.state_dict())
    loss(other, panel)
    svi = SVI(stgp.model, stgp.guide, pyro.optim.Adam({"lr": 0.03}), objective())
    for _ in range(25):
        svi.step(panel)
    assert loss(stgp, panel) < before - 3
    assert stgp.posterior.loc.any()
    torch.testing.assert_close(other.state_dict(), untouched)
    assert not list(pyro.get_param_store().keys())


@pytest.mark.parametrize("parallel", [False, True])
def test_stock_predictive_agrees_with_quadrature(build, parallel):
    stgp, panel = build(epochs=1)
    Trainer(stgp, panel).run()
    count = 4000 if parallel else 100
    draws = Predictive(stgp.model, guide=stgp.guide, num_samples=count, parallel=parallel)
    drawn, (probability, mean) = draws(panel.unobserved()), marginals.expected(stgp, panel)
    assert (drawn["hotspot"].mean(0) - probability).abs().max() < 2 / count**0.5
    assert (drawn["cases"].mean(0) / mean - 1).abs().max() < 4 / count**0.5


def test_duplicate_inducing_points_and_outlier_counts_fit(build, inducing):
    for preset in ("default", "paper"):
        stgp, panel = build(preset, torch.float32, epochs=2, **inducing)
        (points,) = stgp.inducing.parameters()
        points.data[1:] = points.data[0].clone()
        trainer = Trainer(stgp, replace(panel, cases=(panel.cases > 5) * 1e5))
        trainer.run()
        assert trainer.retries == 0
        assert all(x.isfinite().all() for x in marginals.expected(stgp, panel))


def test_a_diverging_step_is_retried_smaller(build):
    stgp, panel = build("paper", torch.float32, epochs=2, learning_rate=100.0)
    trainer = Trainer(stgp, panel)
    trainer.run()
    assert trainer.retries > 0
    assert len(trainer.elbo) == 2
    assert all(p.isfinite().all() for p in stgp.parameters())


def test_a_fit_that_cannot_recover_says_so(build):
    stgp, panel = build(epochs=1)
    with pytest.raises(StgpError, match="diverges"):
        Trainer(stgp, replace(panel, level=panel.level * torch.nan)).run()


def test_training_stops_once_the_bound_stops_rising(build):
    trainer = Trainer(*build(epochs=500, learning_rate=1e-9))
    trainer.run()
    assert PATIENCE < len(trainer.elbo) < 3 * PATIENCE


class OneDevice(TorchDispatchMode):
    """Fails any operation that mixes devices. CUDA allows single numbers from the CPU."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        given = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor) and x.dim()]
        assert len({x.device for x in given}) <= 1, func
        return func(*args, **(kwargs or {}))


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_step_and_a_forecast_stay_on_the_models_device(build, preset):
    stgp, panel = build(preset, torch.float32, "meta")
    trainer = Trainer(stgp, panel)
    trainer.batches = 1
    anything = torch.fx.experimental._config.patch(meta_nonzero_assume_all_nonzero=True)
    with OneDevice(), pyro.validation_enabled(False), anything:
        made = [trainer.epoch()]
        stgp, ahead = stgp.covering(7), replace(panel, weeks=panel.weeks + 1)
        made += marginals.expected(stgp, ahead)
        groups = torch.zeros_like(panel.places[:, 0], dtype=torch.long)
        made += forecast_draws(stgp, ahead.rows(slice(1)), 3, panel, groups).values()
        made.append(marginals.case_quantiles(stgp, ahead, [0.5]))
        made.append(marginals.case_log_probability(stgp, ahead))
        made.append(drivers(stgp, ahead))
    assert {x.device.type for x in (*made, *stgp.parameters())} == {"meta"}
