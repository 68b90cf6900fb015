"""The cube's contract, and what `inspect` finds in one."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from pyro_stgp import StgpError, open_cube, save_cube, simulate
from pyro_stgp.cube.contract import adjacency, check_cube, fingerprint, until
from pyro_stgp.cube.inspection import data_warnings


@pytest.fixture(scope="module")
def simulated():
    return simulate(40, 20)


@pytest.fixture
def cube(simulated):
    return simulated.copy(deep=True)


def test_a_saved_cube_is_the_same(cube, tmp_path):
    cube["cases"][0, 0] = np.nan
    save_cube(cube.transpose("location", ...), tmp_path / "cube.nc")
    loaded = open_cube(tmp_path / "cube.nc")
    xr.testing.assert_identical(loaded, cube)
    assert fingerprint(loaded) == fingerprint(cube)
    loaded["mobility"][3, 3] += 1
    assert fingerprint(loaded) != fingerprint(cube)


def test_a_saved_cube_has_its_cf_links(cube, tmp_path):
    save_cube(cube, tmp_path / "cube.nc")
    with netCDF4.Dataset(tmp_path / "cube.nc") as file:
        for name in ("cases", "daily_cases", "hotspot", "mobility"):
            assert file[name].units and set(file[name].coordinates.split()) == {"lon", "lat"}
        start, end = netCDF4.num2date(file[file["time"].bounds][0], file["time"].units)
    assert (str(start), str(end)) == ("2021-01-03 00:00:00", "2021-01-10 00:00:00")
    xr.testing.assert_identical(check_cube(xr.load_dataset(tmp_path / "cube.nc")), cube)


def test_warnings_of_the_account_are_kept_without_their_folders(cube):
    cube["cases"][:] = 100
    history = (
        "Warning: /a b/c.csv: old.\n\nWarning: gone.\n\nA note.\nWarning: C:\\d\\e.csv, 1/2: new."
    )
    found = data_warnings(cube.assign_attrs(history=history))
    assert found == ["e.csv, 1/2: new.", "From the cube's first files: c.csv: old."]


def test_a_warning_that_the_newest_file_repeats_is_given_once(cube):
    cube["cases"][:] = 100
    old = ["c.csv: left out 1 place and 7 cases: X (7).", "r.csv: left out 1 place and 7 cases: X."]
    new = "c.csv: left out 2 places and 1,200 cases: Y (1,191), X (9)."
    history = f"Warning: {old[0]}\nWarning: {old[1]}\n\nWarning: {new}"
    found = data_warnings(cube.assign_attrs(history=history))
    assert found == [new, f"From the cube's first files: {old[1]}"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.drop_vars("lat"), "no `lat`"),
        (lambda c: c.isel(time=[]), "empty"),
        (lambda c: c.isel(time=[0, 2]), "seven days apart"),
        (lambda c: c.isel(location=[0, 0]), "twice"),
        (lambda c: c.assign(lat=c["lat"] * np.nan), "valid lon and lat"),
        (lambda c: c.assign(hotspot=c["hotspot"] + 2), "0, 1 or NaN"),
        (lambda c: c.assign(mobility=c["mobility"] + np.inf), "infinite"),
        (lambda c: c["cases"], "expected a cube"),
    ],
)
def test_a_broken_cube_is_refused(change, message, cube):
    with pytest.raises(StgpError, match=message):
        check_cube(change(cube))


def test_until_cuts_weeks_and_days(cube):
    early = until(cube, "2021-01-16")
    assert early["time"][-1] == early["day"][-1] == np.datetime64("2021-01-16")
    with pytest.raises(StgpError, match="give a Saturday"):
        until(cube, "2021-01-17")


def test_the_graph_of_a_subset_is_a_submatrix(cube):
    whole, chosen = adjacency(cube).toarray(), np.arange(40)[::-2]
    assert (whole == whole.T).all() and whole.sum() == 2 * cube.sizes["edge"]
    assert (adjacency(cube.isel(location=chosen)).toarray() == whole[chosen][:, chosen]).all()


@pytest.mark.parametrize(
    ("name", "where", "value", "message"),
    [
        ("cases", np.s_[:, 3], 0, "not one case in 1 location"),
        ("cases", np.s_[-1, 3], 0, "reports may be late in 1 location"),
        ("cases", np.s_[-1, 3], np.nan, "last week's count is unknown"),
        ("cases", np.s_[-1], 40, "may be incomplete"),
        ("cases", np.s_[5], np.nan, "No location has a count for 1 week: 2021-02-13"),
        ("cases", np.s_[5:7, 3], np.nan, "gaps (2 weeks) in 1 location"),
        ("cases", np.s_[5, 3], 600, "(R04), 600 in the week to 2021-02-13"),
        ("cases", np.s_[-1, 3], 600, "an outbreak or a backlog"),
        ("daily_cases", np.s_[-9, 3], -500, "takes back"),
        ("hotspot", np.s_[:], 0, "too few to learn from"),
        ("population", 3, 0, "population is 0"),
        ("population", 3, 50, "more cases than people"),
        ("mobility", np.s_[6:], np.nan, "mobility stops in the week to 2021-02-13"),
    ],
)
def test_each_fault_is_found(name, where, value, message, cube):
    cube["cases"][:] = 100
    assert data_warnings(cube) == []
    cube[name][where] = value
    assert message in " ".join(data_warnings(cube))
