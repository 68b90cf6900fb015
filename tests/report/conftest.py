import numpy as np
import pytest

import pyro_stgp as stgp
from pyro_stgp.cube.calendar import MONTHS
from pyro_stgp.simulation.endemic import endemic


@pytest.fixture(scope="session")
def outbreaks():
    """Five years of months, with a new outbreak in R0001 and an older, larger one in R0011.

    Its model forecasts a year, and has no labels, outlines or covariates.
    """
    cube = endemic(16, 60, mean=60, season=0.5, calendar=MONTHS).assign_attrs(period="month")
    cube["cases"][-1, 1] = np.round(6 * cube["cases"][-1, 1] + 50)
    cube["cases"][-3:, 11] = np.round(9 * cube["cases"][-3:, 11] + 100)
    quick = {"epochs": 1, "components": 2, "inducing_points": 8, "width": 8, "progress": False}
    return cube, stgp.fit(cube, horizons=range(1, 13), **quick)
