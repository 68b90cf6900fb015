"""What all locations share is learned from errors on the log scale, which must be unbiased."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from pyro_stgp.inference.mean_training import _fit_common_trend

SHAPE, GRID = 3.0, (40, 1000)


def learned_shift(build, mean, factor):
    """The trend's shift in log cases, when the truth is `factor` times the prior's forecast."""
    stgp, panel = build(one_fit=True, horizons=(1,))
    cases = np.random.default_rng(0).negative_binomial(
        SHAPE, SHAPE / (SHAPE + factor * mean), (*GRID, 1)
    )
    like = panel.level
    panel = replace(
        panel,
        level=like.new_full(GRID, np.log(mean)),
        features=like.new_zeros(*GRID, 3),
        prior=like.new_tensor([0, np.log(SHAPE), -7, 0, 0]).repeat(*GRID, 1, 1),
        season=like.new_ones(GRID[0], 1, 1),
        cases=torch.tensor(cases).to(like),
    )
    _fit_common_trend(stgp.network, [panel], learn=True)
    return (stgp.network.design(panel) @ stgp.network.common_mean).mean().item()


@pytest.mark.parametrize("mean", [0.003, 1, 3, 10, 1000])
def test_forecasts_that_are_right_are_not_moved_however_sparse_the_counts(build, mean):
    # The correction is of second order, and leaves 0.04 where a week has about one case.
    assert abs(learned_shift(build, mean, 1)) < 0.05


@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_forecasts_that_are_off_are_moved_by_their_error(build, factor):
    assert learned_shift(build, 1000, factor) == pytest.approx(np.log(factor), abs=0.04)
