"""What all locations share is learned from errors on the log scale, which must be unbiased."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from pyro_stgp.inference.trend import fit_common_trend
from pyro_stgp.model.mean import GraphMean, Priors

SHAPE, GRID = 3.0, (40, 1000)


@pytest.fixture
def learned_shift(model, cube):
    def shift(mean, factor):
        """The trend's shift in log cases, when the truth is `factor` times the prior's forecast."""
        chance = SHAPE / (SHAPE + factor * mean)
        cases = np.random.default_rng(0).negative_binomial(SHAPE, chance, (*GRID, 1))
        panel = replace(
            model.program(cube)[1],
            horizons=(1,),
            course=torch.ones(1),
            names=("own.lag_0",),
            level=torch.full(GRID, float(np.log(mean))),
            features=torch.zeros(*GRID, 1),
            prior=torch.tensor([0, float(np.log(SHAPE)), -7, 0, 0]).repeat(*GRID, 1, 1),
            season=torch.ones(GRID[0], 1, 1),
            cases=torch.tensor(cases).float(),
        )
        network = GraphMean(1, (), (1,), Priors())
        network.scale_to(panel.features)
        fit_common_trend(network, [panel], learn=True)
        return (network.design(panel) @ network.common_mean).mean().item()

    return shift


@pytest.mark.parametrize("mean", [0.003, 1, 3, 10, 1000])
def test_forecasts_that_are_right_are_not_moved_however_sparse_the_counts(learned_shift, mean):
    # The correction is of second order, and leaves 0.04 where a week has about one case.
    assert abs(learned_shift(mean, 1)) < 0.05


@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_forecasts_that_are_off_are_moved_by_their_error(learned_shift, factor):
    assert learned_shift(1000, factor) == pytest.approx(np.log(factor), abs=0.04)
