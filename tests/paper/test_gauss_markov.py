import pytest
import torch
from torch.distributions import MultivariateNormal, kl_divergence
from torch.testing import assert_close

from pyro_stgp.paper.gauss_markov import Autoregression, GaussianChain

M = 3


@pytest.fixture(params=[1, 4], ids=["one block", "four blocks"])
def pair(request):
    """A chain, and the same distribution with its matrix written out."""
    blocks = request.param
    diagonal = (torch.randn(blocks, M, M) * 0.3 + 2 * torch.eye(M)).double()
    below, loc = torch.randn(blocks - 1, M, M).double() / 2, torch.randn(blocks, M).double()
    root = torch.block_diag(*diagonal.tril())
    for t, block in enumerate(below):
        root[(t + 1) * M : (t + 2) * M, t * M : (t + 1) * M] = block
    dense = MultivariateNormal(loc.flatten(), precision_matrix=root @ root.T)
    return GaussianChain(loc, diagonal, below), dense


def priors(blocks):
    lags = (torch.arange(blocks)[:, None] - torch.arange(blocks)).abs().double()
    covariance = torch.kron(0.6**lags, torch.eye(M).double())
    dense = MultivariateNormal(torch.zeros(blocks * M).double(), covariance)
    return Autoregression(torch.tensor(0.6, dtype=torch.float64), blocks, M), dense


def test_densities_and_kl_equal_the_dense_ones(pair):
    (q, dense_q), (p, dense_p) = pair, priors(len(pair[0].loc))
    x = torch.randn(5, *q.event_shape).double()
    assert_close(q.log_prob(x), dense_q.log_prob(x.flatten(1)))
    assert_close(p.log_prob(x), dense_p.log_prob(x.flatten(1)))
    assert_close(kl_divergence(q, p), kl_divergence(dense_q, dense_p))


def test_moments_are_blocks_of_the_dense_covariance(pair):
    q, dense = pair
    blocks = dense.covariance_matrix.reshape(len(q.loc), M, len(q.loc), M)
    assert_close(q.moments.covariance, blocks.diagonal(0, 0, 2).movedim(-1, 0))
    assert_close(q.moments.lag_covariance, blocks.diagonal(1, 0, 2).movedim(-1, 0))


def test_draws_have_the_dense_moments(pair):
    for chain, dense in (pair, priors(len(pair[0].loc))):
        draws = chain.sample((100_000,)).flatten(1)
        assert_close(draws.mean(0), dense.mean, atol=0.02, rtol=0)
        assert_close(draws.T.cov(), dense.covariance_matrix, atol=0.02, rtol=0)


def test_natural_parameters_round_trip(pair):
    q, _ = pair
    again = GaussianChain.from_natural(q.natural())
    assert_close((again.loc, again.diagonal, again.below), (q.loc, q.diagonal, q.below))
