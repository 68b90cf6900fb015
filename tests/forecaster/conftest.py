import pytest

import pyro_stgp as stgp

SMALL = {"layers": 1, "width": 8, "components": 2, "inducing_points": 10, "epochs": 3}


@pytest.fixture(scope="session")
def cube():
    return stgp.simulate(40, 20, seed=2)


@pytest.fixture(scope="session")
def fit():
    def small(cube, preset="default", **options):
        return stgp.fit(cube, preset, **{**SMALL, "horizons": [1], "progress": False, **options})

    return small


@pytest.fixture(scope="session")
def model(fit, cube):
    return fit(cube, horizons=[1, 2], epochs=10)
