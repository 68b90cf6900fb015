import copy
from dataclasses import replace

import pyro
import pytest
import torch
import torch.fx.experimental._config
from pyro.infer import SVI, Predictive, Trace_ELBO

from pyro_stgp.errors import StgpError
from pyro_stgp.paper import marginals
from pyro_stgp.paper.elbo import QuadratureELBO
from pyro_stgp.paper.training import PATIENCE, NaturalTrainer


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
    NaturalTrainer(stgp, panel).run()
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
        trainer = NaturalTrainer(stgp, replace(panel, cases=(panel.cases > 5) * 1e5))
        trainer.run()
        assert trainer.retries == 0
        assert all(x.isfinite().all() for x in marginals.expected(stgp, panel))


def test_a_diverging_step_is_retried_smaller(build):
    stgp, panel = build("paper", torch.float32, epochs=2, learning_rate=100.0)
    trainer = NaturalTrainer(stgp, panel)
    trainer.run()
    assert trainer.retries > 0
    assert len(trainer.elbo) == 2
    assert all(p.isfinite().all() for p in stgp.parameters())


def test_a_fit_that_cannot_recover_says_so(build):
    stgp, panel = build(epochs=1)
    with pytest.raises(StgpError, match="diverges"):
        NaturalTrainer(stgp, replace(panel, level=panel.level * torch.nan)).run()


def test_training_stops_once_the_bound_stops_rising(build):
    trainer = NaturalTrainer(*build(epochs=500, learning_rate=1e-9))
    trainer.run()
    assert PATIENCE < len(trainer.elbo) < 3 * PATIENCE
