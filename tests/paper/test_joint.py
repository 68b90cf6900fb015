import pytest
import torch

from pyro_stgp.paper.joint import pairing, shared_variance

GROUPS = torch.arange(60) % 5


def correlated(rows, across, within):
    shared = across**0.5 * torch.randn(rows, 1) + within**0.5 * torch.randn(rows, 5)[:, GROUPS]
    return shared + (1 - across - within) ** 0.5 * torch.randn(rows, 60)


@pytest.mark.parametrize("shares", [(0.0, 0.0), (0.3, 0.0), (0.1, 0.4)])
def test_planted_shares_are_recovered(shares):
    found = shared_variance(correlated(4000, *shares), torch.rand(4000, 60), GROUPS)
    assert found.tolist() == pytest.approx(shares, abs=0.025)


@pytest.mark.parametrize("groups", [torch.zeros(60, dtype=int), torch.arange(60)])
def test_one_group_or_a_group_each(groups):
    found = shared_variance(correlated(4000, 0.3, 0), torch.ones(4000, 60), groups)
    assert found.tolist() == pytest.approx((0.3, 0), abs=0.025)


@pytest.mark.parametrize("weeks", [0, 3])
def test_nothing_is_shared_without_a_past(weeks):
    assert shared_variance(torch.ones(weeks, 60), torch.zeros(weeks, 60), GROUPS).tolist() == [0, 0]


def test_pairing_keeps_every_draw_and_adds_the_shares():
    draws = 100 * torch.randn(8000, 60)
    paired = draws.gather(0, pairing(draws, torch.tensor([0.1, 0.3]), GROUPS))
    assert torch.equal(paired.sort(0).values, draws.sort(0).values)
    found = shared_variance(paired / 100, torch.ones_like(draws), GROUPS)
    assert found.tolist() == pytest.approx((0.1, 0.3), abs=0.04)


def test_pairing_without_shares_leaves_the_models_draws():
    draws = torch.poisson(20 * correlated(500, 0.5, 0).exp())
    assert torch.equal(draws.gather(0, pairing(draws, torch.zeros(2), GROUPS)), draws)
