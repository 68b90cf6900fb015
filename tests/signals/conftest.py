import numpy as np
import pytest

from pyro_stgp.signals.geography import points_of
from pyro_stgp.simulation.endemic import endemic


@pytest.fixture
def quiet():
    return endemic(30, 130, mean=8, season=0.5, shape=20)


@pytest.fixture
def near():
    def nearest(cube, place, count):
        return np.argsort(np.hypot(*(points_of(cube) - points_of(cube)[place]).T))[:count]

    return nearest
