import numpy as np
import pytest
import torch
from scipy import stats

from pyro_stgp.model.counts import Counts, Dispersion, Rates
from pyro_stgp.model.table import interval_moments


def mixture(mean, r=20.0, outlier=0.1, outlier_r=1.5, shift=2.0):
    """The same two negative binomials, here and in SciPy."""
    parts = [
        stats.nbinom(r, r / (r + mean)),
        stats.nbinom(outlier_r, outlier_r / (outlier_r + mean * shift)),
    ]
    logs = torch.tensor([mean, r, outlier / (1 - outlier), outlier_r, shift]).log()
    return Counts(logs[0], Dispersion(*logs[1:])), parts, np.array([1 - outlier, outlier])


@pytest.mark.parametrize("mean", [0.05, 30.0, 100_000.0])
def test_counts_have_scipys_mass_and_mean(mean):
    counts, parts, weights = mixture(mean)
    values = np.round(np.array([0, 0.5, 1, 2, 5]) * mean + np.arange(5))
    wanted = np.log(weights @ [part.pmf(values) for part in parts])
    np.testing.assert_allclose(counts.log_prob(torch.tensor(values).float()), wanted, atol=1e-3)
    assert counts.mean.item() == pytest.approx(weights @ [p.mean() for p in parts], rel=1e-5)


def test_draws_of_counts_follow_the_mass():
    counts, parts, weights = mixture(30.0)
    drawn, values = counts.sample((40_000,)).numpy(), np.arange(200)
    wanted = weights @ [part.cdf(values) for part in parts]
    assert abs((drawn[:, None] <= values).mean(0) - wanted).max() < 0.01


def wide(kind, mean, lognormal=0.5):
    return kind(torch.tensor(mean).log(), Dispersion(*torch.tensor([0.7, -3, 0, 0.5])), lognormal)


@pytest.mark.parametrize("mean", [0.05, 4.0, 300.0])
def test_the_cdf_the_table_and_the_mean_are_those_of_the_mass(mean):
    counts, values = wide(Counts, mean), torch.arange(20_000.0)
    mass, levels = counts.log_prob(values).double().exp(), [0.01, 0.1, 0.5, 0.9, 0.99]
    torch.testing.assert_close(counts.cdf(values), mass.cumsum(0), atol=1e-4, rtol=0)
    exact = torch.searchsorted(mass.cumsum(0), torch.tensor(levels).double())
    np.testing.assert_allclose(counts.table.quantiles(levels), exact, rtol=0.015, atol=mean > 5)
    assert counts.mean.item() == pytest.approx((mass * values).sum().item(), rel=1e-3)
    assert counts.table.mean.item() == pytest.approx(counts.mean.item(), rel=0.02)


def test_the_table_of_rates_has_the_quantiles_of_their_draws():
    rates, levels = wide(Rates, 50.0), [0.05, 0.5, 0.95]
    drawn = np.quantile(rates.sample((100_000,)), levels)
    np.testing.assert_allclose(rates.table.quantiles(levels), drawn, rtol=0.03)


def test_the_log_normal_factor_lifts_the_lower_tail_and_keeps_the_mean():
    gamma, mixed = (wide(Counts, 10_000.0, share) for share in (0, 0.5))
    assert mixed.table.quantiles([0.025]) > 1.2 * gamma.table.quantiles([0.025])
    assert mixed.mean == gamma.mean


@pytest.mark.parametrize(("low", "high"), [(-6, 0.3), (1, 2), (0.5, 0.5001)])
def test_an_interval_of_scores_has_scipys_moments(low, high):
    found = interval_moments(torch.tensor(float(low)), torch.tensor(float(high)))
    np.testing.assert_allclose(found, stats.truncnorm(low, high).stats(), atol=1e-5)
