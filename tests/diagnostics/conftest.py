import numpy as np
import pytest

import pyro_stgp

SMALL = {"horizons": (1,), "progress": False, "layers": 1, "width": 8, "components": 2}


def _fit(cube, preset="default", **options):
    return pyro_stgp.fit(cube, preset, **{**SMALL, "inducing_points": 12, **options})


@pytest.fixture(scope="session")
def small_fit():
    return _fit


@pytest.fixture(scope="session")
def shocked():
    """Simulated counts that a field can explain: each week tilts the map one way or the other.

    Cases and labels have gaps of their own, and one whole week is missing.
    """
    cube = pyro_stgp.simulate(40, 24, seed=1).drop_dims("day").drop_vars(["deaths", "mobility"])
    del cube.attrs["hotspot_rule"]
    rng, shape = np.random.default_rng(0), cube["cases"].shape
    east = ((cube["lon"] - cube["lon"].mean()) / cube["lon"].std()).values
    shock = rng.normal(size=(shape[0], 1)) * east
    mean = cube["population"].values / 3000 * np.exp(0.3 * shock)
    cases = rng.negative_binomial(12, 12 / (12 + mean)).astype(float)
    size = np.log(cube["population"].values / 60_000)
    hotspot = (rng.logistic(size=shape) < 1.5 * size + shock - 1.5).astype(float)
    for values in (cases, hotspot):
        values[rng.random(shape) < 0.03] = np.nan
        values[10] = np.nan
    cube["cases"][:], cube["hotspot"][:] = cases, hotspot
    return cube


@pytest.fixture(scope="session")
def sound(shocked):
    return _fit(shocked, epochs=40, hidden=())


@pytest.fixture(scope="session")
def sound_diagnosis(sound, shocked):
    return pyro_stgp.diagnose(sound, shocked, draws=200)


@pytest.fixture(scope="session")
def fieldless(shocked):
    return _fit(shocked, epochs=8, hidden=(), latent_field=False)


@pytest.fixture(scope="session")
def as_printed(shocked):
    return _fit(shocked, "paper", epochs=2)
