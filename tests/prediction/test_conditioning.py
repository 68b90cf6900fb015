import numpy as np
import pytest
import torch
from torch.testing import assert_close

from pyro_stgp.config import Config
from pyro_stgp.model.placement import place_inducing_points, start_terms
from pyro_stgp.model.stgp import STGP
from pyro_stgp.prediction.conditioning import NEAREST, NODES, informed_field, prior_field


def gaussian_case(count, sites, terms=True):
    """A model, reports with Gaussian noise, and the exact GP's leave-one-out posterior."""
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    places = np.c_[rng.normal(size=(count, 2)) / 2, rng.integers(3, size=count)]
    config = Config(width=8, inducing_points=sites)
    inducing = place_inducing_points(config, places, 3)
    stgp = STGP(config, inducing, (count, 1, 0), start_terms(places) if terms else None).double()
    places = torch.tensor(places)
    k = (stgp.kernel.variance * stgp.kernel.between(places, places)).detach()
    noisy = k + 0.3 * torch.eye(count)
    y, reports = torch.linalg.cholesky(noisy) @ torch.randn(count).double(), torch.arange(count) > 4
    values = torch.tensor(NODES)[:, None] * prior_field(stgp, places).scale
    exact = []
    for place in range(count):
        others = reports & (torch.arange(count) != place)
        gain = torch.linalg.solve(noisy[others][:, others], k[others, place])
        exact.append([gain @ y[others], (k[place, place] - gain @ k[others, place]).sqrt()])
    evidence = -((y - values) ** 2) / 0.6 * reports
    return stgp, places, evidence, torch.tensor(exact).T


def test_it_is_the_exact_gp_where_the_inducing_points_leave_nothing_out():
    stgp, places, evidence, (loc, scale) = gaussian_case(NEAREST, NEAREST, terms=False)
    field = informed_field(stgp, places, evidence, torch.ones(len(places), dtype=torch.bool))
    assert_close((field.loc, field.scale), (loc, scale), atol=0.01, rtol=0)


def test_kriging_brings_few_inducing_points_close_to_the_exact_gp():
    stgp, places, evidence, (loc, scale) = gaussian_case(200, 4)
    errors = [
        (informed_field(stgp, places, evidence, torch.full((200,), fine)).loc - loc).std()
        for fine in (False, True)
    ]
    assert errors[1] < 0.4 * errors[0] and errors[1] < 0.25 * scale.mean()


def test_without_reports_it_is_the_prior_and_draws_have_its_moments():
    stgp, places, evidence, _ = gaussian_case(12, 12)
    field = informed_field(stgp, places, evidence * 0, torch.ones(12, dtype=torch.bool))
    assert_close(field[:2], prior_field(stgp, places)[:2])
    assert field.sample(20_000).std(0).numpy() == pytest.approx(field.scale.numpy(), rel=0.03)
