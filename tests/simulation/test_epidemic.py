import pytest
import shapely
import xarray as xr

from pyro_stgp import StgpError, simulate
from pyro_stgp.cube.contract import adjacency, covariate_names


def test_the_simulation_is_seeded_and_consistent():
    cube = simulate(40, 20)
    xr.testing.assert_identical(simulate(40, 20), cube)
    assert not simulate(40, 20, seed=1)["cases"].equals(cube["cases"])
    assert (cube["daily_cases"].values[-140:].reshape(20, 7, 40).sum(1) == cube["cases"]).all()
    outlines = shapely.from_wkt(cube["geometry"].values)
    assert (shapely.distance(*(outlines[end] for end in adjacency(cube).nonzero())) < 1e-3).all()
    assert 0.02 < cube["hotspot"].mean() < 0.5
    assert covariate_names(cube) == ["mobility"]
    with pytest.raises(StgpError, match="at least 4"):
        simulate(2)
