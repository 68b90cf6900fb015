import copy

import pytest
import torch

from pyro_stgp import StgpError
from pyro_stgp.diagnostics.nuts import agreement, compare_with_nuts


def test_nuts_agrees_with_the_guide_and_exposes_a_shifted_one(small_fit, shocked):
    cube = shocked.isel(location=slice(12), time=slice(8))
    options = {"spatial_kernel": "stationary", "hidden": (), "inducing_points": 6, "epochs": 6}
    model = small_fit(cube, one_fit=False, **options)
    # NUTS is preconditioned by the guide, so it is given a wrong one, and must find the right one.
    shifted = copy.deepcopy(model)
    with torch.no_grad():
        shifted.program(cube)[0].posterior.loc.add_(1.0)
    compared = compare_with_nuts(shifted, cube, draws=150, warm_up=15)
    assert agreement(compared)["median gap"] > 0.6

    fitted = model.latent(compared["time"].values, cube["lon"], cube["lat"])
    for name in ("mean", "sd"):
        compared[name][0] = fitted[name].values
    figures = agreement(compared)
    assert figures["median gap"] < 0.25 and figures["correlation of means"] > 0.85, figures
    assert 0.85 < figures["median sd ratio"] < 1.2 and figures["divergences"] == 0, figures


def test_nuts_needs_a_field(fieldless, shocked):
    with pytest.raises(StgpError, match="latent field"):
        compare_with_nuts(fieldless, shocked)
