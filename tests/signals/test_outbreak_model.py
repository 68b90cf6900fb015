"""The Pyro model of usual counts and outbreaks, and the filter that is its posterior."""

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro.infer import TraceEnum_ELBO
from scipy import stats

from pyro_stgp.cube.calendar import WEEKS
from pyro_stgp.signals.filtering import forward_filter
from pyro_stgp.signals.geography import Geography
from pyro_stgp.signals.model import Noise, OutbreakModel
from pyro_stgp.signals.negative_binomial import normal_scores
from pyro_stgp.signals.observations import by_period
from pyro_stgp.signals.shares import Shares
from pyro_stgp.simulation.endemic import endemic


def double(value):
    return torch.as_tensor(value, dtype=torch.float64)


def filtered(cube):
    data = by_period(cube)
    return data, forward_filter(data, Geography.of(cube))


def test_the_filter_gives_the_posterior_that_pyro_finds_by_enumeration():
    cube = endemic(3, 14, mean=4)
    cube["cases"][-4:, 0] += [9, 6, 14, 5]
    cube["cases"][-2, 1] = np.nan
    data, posterior = filtered(cube)
    model = OutbreakModel(weeks=1)

    def in_excess(last):
        # With the shares and the common level fixed at 1, the adjustment is the usual level itself.
        periods = range(last + 1)
        usual = double(np.nan_to_num(posterior.expected[: last + 1]))
        given = {"share": double(np.ones(3))} | {f"common_{t}": double(1) for t in periods}
        prior = dist.Gamma(double(1), double(1))
        noises = [Noise(*map(double, posterior.noise(t))) for t in periods]
        cases, exposure = double(data.cases[: last + 1]), double(data.exposure[: last + 1])
        marginals = TraceEnum_ELBO(max_plate_nesting=1).compute_marginals(
            pyro.condition(model, given),
            lambda *_: None,
            *(cases, exposure * (usual > 0), usual, prior, [prior] * len(periods), noises),
        )
        return 1 - marginals[f"state_{last}"].probs[:, 0].numpy()

    for last in (10, 12, 13):
        np.testing.assert_allclose(posterior.in_excess[last], in_excess(last), rtol=1e-6)
    assert posterior.in_excess[-1, 0] > 0.5 > 0.1 > posterior.in_excess[-1, 2]


def test_a_share_is_the_models_gamma_posterior_when_counts_are_usual_and_poisson():
    cube = endemic(2, 1)
    geography, cases, level = Geography.of(cube), np.array([9.0, 1.0]), np.full(2, 6.0)
    shares = Shares(geography, WEEKS, periods=2)
    shares.learn(0, cases, level, weight=np.ones(2), wander=0)

    grid = double(np.linspace(1e-4, 6, 6000))[:, None]
    prior = dist.Gamma(double(3), double(3 / geography.first_share))
    counts = dist.Poisson(6 * grid)
    weights = torch.softmax(prior.log_prob(grid) + counts.log_prob(double(cases)), dim=0)
    mean = (weights * grid).sum(0)
    variance = (weights * (grid - mean) ** 2).sum(0)
    np.testing.assert_allclose(shares.relative_variance, variance / mean**2, rtol=1e-3)
    np.testing.assert_allclose(shares.long_run_share, mean / mean.sum(), rtol=1e-3)


@pytest.mark.parametrize("weeks", [1 / 7, 1, 4.35])
def test_the_chain_is_one_of_probabilities_and_a_state_has_the_stated_moments(weeks):
    model = OutbreakModel(weeks)
    np.testing.assert_allclose(model.transition.sum(1), 1)
    assert model.transition[0, 0] == pytest.approx(0.998**weeks)
    mean, variance = model.moments(model.sizes, np.array(20.0), 1, Noise(1.5, 0.1, least_rise=2))
    assert (mean[0], variance[0]) == pytest.approx((20, 70))
    assert mean[1] == 60 and (np.diff(mean) > 0).all()


@pytest.mark.parametrize(("mean", "variance"), [(0.05, 0.05), (3, 9), (400, 9000)])
def test_usual_scores_average_0_and_lie_within_their_counts_interval(mean, variance):
    odds = max(variance / mean - 1, 1e-6)
    oracle = stats.nbinom(mean / odds, 1 / (1 + odds))
    counts = np.arange(oracle.ppf(1 - 1e-8))
    scores = normal_scores(counts, np.full(len(counts), mean), np.full(len(counts), variance))
    assert oracle.pmf(counts) @ scores == pytest.approx(0, abs=1e-5)
    likely = oracle.pmf(counts) > 1e-7
    assert (scores < stats.norm.isf(oracle.sf(counts)))[likely].all()
    assert (scores > stats.norm.isf(oracle.sf(counts - 1)))[likely].all()


def test_the_dispersion_and_the_shares_are_recovered():
    cube = endemic(150, 200, mean=15, shape=5)
    _, posterior = filtered(cube)
    assert np.median(posterior.quadratic[-1]) == pytest.approx(1 / 5, rel=0.2)
    true_share = cube["cases"].sum("time") / cube["cases"].sum()
    assert np.median(abs(np.log(posterior.share[-1] / true_share))) < 0.08


def test_a_long_outbreak_raises_neither_its_usual_level_nor_its_spread():
    cube = endemic(30, 190, mean=2)
    _, without = filtered(cube)
    cube["cases"][-35:, 0] += np.round(90 * np.hanning(40)[2:37])
    _, within = filtered(cube)
    np.testing.assert_allclose(within.expected[-1], without.expected[-1], rtol=0.25)
    assert within.variance(2.0)[-1, 0] < 1.3 * without.variance(2.0)[-1, 0]
    assert within.in_excess[-30:, 0].min() > 0.9
