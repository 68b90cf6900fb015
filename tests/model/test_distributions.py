import numpy as np
import pytest
import torch
from scipy import stats

from pyro_stgp.model.distributions import Counts, Dispersion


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
