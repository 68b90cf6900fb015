import numpy as np
import pytest
import torch

from pyro_stgp.config import Config
from pyro_stgp.paper.panel import Panel
from pyro_stgp.paper.placement import place_inducing_points
from pyro_stgp.paper.program import STGP

WEEKS, PLACES = 6, 14
INDUCING = {
    "free": {"inducing": "free", "temporal_kernel": "gaussian", "inducing_points": 20},
    "free-matern": {"inducing": "free", "temporal_kernel": "matern", "inducing_points": 20},
    "grid": {"inducing": "grid", "temporal_kernel": "matern", "inducing_points": 5},
    "grid-gaussian": {"inducing": "grid", "temporal_kernel": "gaussian", "inducing_points": 4},
}


@pytest.fixture(params=INDUCING)
def inducing(request):
    return INDUCING[request.param]


@pytest.fixture
def build():
    """Makes a tiny model and its panel, in float64 unless told otherwise."""

    def make(preset="default", dtype=torch.float64, device="cpu", **options):
        small = {"width": 8, "hidden": (8,), "inducing_points": 5, "one_fit": False}
        config = Config.of(preset, **small | options)
        rng = np.random.default_rng(0)
        places, grid = rng.normal(size=(PLACES, 2)) / 3, (WEEKS, PLACES)
        cases = rng.poisson(5, grid).astype(float)
        cases[2, 3] = np.nan

        def tensor(values):
            return torch.tensor(values, dtype=dtype, device=device)

        panel = Panel(
            weeks=torch.arange(WEEKS, device=device),
            places=tensor(places),
            edges=torch.arange(PLACES, device=device).repeat(2, 1),
            level=tensor(np.full(grid, 1.5)),
            features=tensor(rng.normal(size=(*grid, 3))),
            lagged=tensor(rng.poisson(5, (*grid, 2))),
            names=("own.lag_0", "area.b", "other.c"),
            cases=tensor(cases),
            hotspot=tensor(rng.random(grid) < 0.3),
        )
        shape = PLACES, 3, 2 if config.mean == "source" else 0
        stgp = STGP(config, place_inducing_points(config, places, WEEKS), shape).to(device, dtype)
        stgp.start(panel)
        return stgp, panel

    return make
