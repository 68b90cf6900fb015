"""The field and the conditioning, against dense Gaussians and sums over every count."""

import numpy as np
import pytest
import torch
from pyro import poutine
from scipy import stats
from torch.distributions import MultivariateNormal
from torch.testing import assert_close

from pyro_stgp.model.conditioning import Field, Report, condition, from_the_others
from pyro_stgp.model.counts import Counts, Dispersion
from pyro_stgp.model.reporting import Revision, SkewedT
from pyro_stgp.model.terms import SHORT_VARIANCE


@pytest.fixture
def origin(model, cube):
    program, panel = model.program(cube)
    with torch.no_grad():
        yield program, panel.at(torch.tensor([5]))


def covariance(copula):
    """Of z at one origin, with rows in the order (location, horizon)."""
    size = copula.gain.numel()
    loadings = copula.amplitude * copula.field(torch.eye(size)[:, None, None, None])
    return (loadings.flatten(1).T @ loadings.flatten(1) + torch.block_diag(*copula.own[0])).double()


def test_scores_have_unit_variance_and_share_more_at_later_horizons(origin):
    program, panel = origin
    full = covariance(program.copula(panel))
    assert_close(full.diagonal(), torch.ones(len(full)).double(), atol=1e-5, rtol=0)
    assert 0 < full[::2, ::2].mean() < full[1::2, 1::2].mean()


def test_the_elbo_is_the_exact_density_of_the_scores_whatever_u_is_drawn(origin):
    program, panel = origin
    value, blur = panel.evidence.flatten(0, -2).double().T
    exact = MultivariateNormal(0 * value, covariance(program.copula(panel)) + blur.diag())
    for _ in range(2):
        guide = poutine.trace(program.guide).get_trace(panel)
        model = poutine.trace(poutine.replay(program.model, guide)).get_trace(panel)
        elbo = model.log_prob_sum(lambda name, _: name in ("u", "z")) - guide.log_prob_sum()
        assert elbo / program.config.delta == pytest.approx(exact.log_prob(value).item(), abs=0.02)


@pytest.mark.parametrize("kriging", [False, True])
def test_a_place_given_the_others_is_the_dense_gaussians(origin, kriging):
    program, panel = origin
    panel = panel.at(places=torch.arange(14), columns=[0])
    copula, kernel = program.copula(panel), program.kernel
    full, evidence = covariance(copula), panel.evidence[0, :, 0].clone()
    if kriging:
        size = (SHORT_VARIANCE * (copula.amplitude**-2 + 1 / copula.own[..., 0])).flatten().rsqrt()
        short = size[:, None] * size * kernel.terms.short(panel.places, panel.places)
        full += short - short.diagonal().diag()
    found = from_the_others(
        Field(copula, kernel, panel.places), evidence, torch.full((14,), kriging)
    )
    value, blur = evidence.double().T
    precision = (full + blur.diag()).inverse()
    loc, variance = (
        value - precision @ value / precision.diagonal(),
        1 / precision.diagonal() - blur,
    )
    tolerance = 0.06 if kriging else 1e-4  # u is fitted with the short range as noise
    assert_close(
        (found.loc, found.variance), (loc.float(), variance.float()), atol=tolerance, rtol=0
    )


def one_place(so_far, share):
    prior = Counts(torch.tensor([100.0]).log(), Dispersion(*torch.tensor([[2.5, -3, 0, 0]]).T))
    one = torch.ones(1)
    report = Report(
        so_far * one, share * one, 20 * one, one < 0, Revision(SkewedT(0 * one, one, 0 * one), one)
    )
    return prior, report


def test_a_part_of_a_week_gives_the_posterior_of_the_sum_over_all_counts():
    prior, report = one_place(60, 0.4)
    counts, levels = np.arange(2000), [0.05, 0.5, 0.95]
    mass = prior.log_prob(torch.tensor(counts).float()).exp().numpy()
    mass = mass * stats.betabinom.pmf(60, counts.clip(min=60), 8, 12) * (counts >= 60)
    exact = np.searchsorted(mass.cumsum() / mass.sum(), levels)
    np.testing.assert_allclose(
        condition(prior.table, report, None)[0].quantiles(levels)[:, 0], exact, rtol=0.03
    )


def test_silence_leaves_the_prior_a_whole_report_leaves_nothing_and_a_surge_is_believed():
    prior, report = one_place(float("nan"), 1)
    levels = [0.05, 0.5, 0.95]

    def given(**changes):
        told = report._replace(**{k: torch.tensor([float(v)]) for k, v in changes.items()})
        return condition(prior.table, told, None)[0].quantiles(levels)

    assert_close(given(), prior.table.quantiles(levels), atol=1, rtol=0)
    assert (given(so_far=7) == 7).all()
    assert given(so_far=5000, share=0.5)[1].item() == pytest.approx(10_000, rel=0.1)
