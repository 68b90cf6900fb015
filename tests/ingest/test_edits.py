"""What a user changes or adds in xarray is still there after an append."""

import numpy as np
import pytest
import xarray as xr

from pyro_stgp import StgpError, append, prepare
from pyro_stgp.cube.contract import covariate_names, covariate_values
from pyro_stgp.cube.inspection import data_warnings, summary
from pyro_stgp.cube.vintages import as_of, snapshots

FIRST, SECOND = "2021-02-20", "2021-03-06"


@pytest.fixture(params=[(1, False), (1, True), (7, False), (7, True)], ids=str)
def parts(request, messy, regions):
    """A cube, two later files, and the whole table."""
    step, cumulative = request.param
    table = messy(0, cumulative, step)
    cube = prepare(table[table["date"] <= FIRST], regions, cumulative=cumulative)
    middle = table[(table["date"] > FIRST) & (table["date"] <= SECOND)]
    return cube, middle, table[table["date"] > SECOND], table


@pytest.mark.parametrize(
    ("name", "value"), [("cases", 777), ("cases", np.nan), ("deaths", 55), ("hotspot", np.nan)]
)
def test_an_edit_outlasts_appends(name, value, parts):
    cube, middle, last, _ = parts
    cell = {"time": FIRST, "location": "01001"}
    unedited = append(append(cube, middle), last)
    cube[name].loc[cell] = unedited[name].loc[cell] = value
    longer = append(append(cube, middle), last)
    xr.testing.assert_equal(longer[name], unedited[name])
    assert f"Kept 1 edited value of {name}" in longer.attrs["history"].rpartition("\n\n")[2]
    for date in ("2021-02-21", "2021-03-07", "2030-01-01"):
        np.testing.assert_equal(as_of(longer, date)[name].loc[cell].item(), value)


def test_an_edit_is_of_the_newest_vintage_and_gives_way_to_a_restatement(parts):
    cube, middle, _, table = parts
    cube, name = append(cube, middle), "daily_cases" if "day" in cube.dims else "cases"
    was = cube[name][3, 0].item()
    cube[name][3, 0] = 777
    assert as_of(cube, "2021-03-07")[name][3, 0] == 777
    assert as_of(cube, "2021-03-06")[name][3, 0] == was
    longer = append(cube, table)
    assert [counts[3, 0] for _, counts in snapshots(longer)] == [was, 777, was]
    assert f"restates 1 edited value of {name}" in longer.attrs["history"]


@pytest.mark.parametrize("cumulative", [False, True])
def test_weeks_and_labels_follow_edited_days(cumulative, messy, regions):
    table = messy(0, cumulative)
    cube, whole = prepare(table[table["date"] <= FIRST], regions), prepare(table, regions)
    cube["daily_cases"].loc[FIRST, "01001"] += 5000
    longer = append(cube, table[table["date"] > FIRST])
    added = longer["cases"] - whole["cases"]
    assert added.loc[FIRST, "01001"] == abs(added).sum() == 5000
    assert longer["hotspot"].loc[FIRST, "01001"] == 1


def test_the_users_variables_stay(weekly, regions):
    tests = weekly[:3].rename(columns={"new_cases": "tests"})
    cube = prepare(weekly[:9], regions, covariates=tests).assign(
        density=("location", [1, 2, 3]), rain=("time", [4.0, 5, 6]), note=("location", list("abc"))
    )
    cube["tests"][1, 0] = 99  # a value that was carried forward
    longer = append(cube.assign_coords(zone=("location", list("xyz"))), weekly[9:])
    assert covariate_names(longer) == ["density", "rain", "tests"] and "zone" in longer.coords
    assert covariate_values(longer, "density").tolist() == [[1, 2, 3]] * 4
    np.testing.assert_array_equal(covariate_values(longer, "rain")[:, 2], [4, 5, 6, np.nan])
    assert longer["tests"][1, 0] == 99 and longer["note"].values.tolist() == list("abc")
    assert "No rain came with the new weeks" in longer.attrs["history"]
    assert as_of(longer, "2021-01-17")["rain"].values.tolist() == [4, 5, 6]
    said = " ".join(summary(longer) + data_warnings(longer))
    for part in ("vintages: 2,", "density (by location alone)", "rain stops", "have no vintages"):
        assert part in said


def test_a_part_of_a_cube_takes_an_append(parts):
    cube, middle, last, _ = parts
    cube, names = append(cube, middle), ["cases", "deaths"]
    part = append(cube.isel(location=[2, 0], time=slice(2, None)), last)
    whole = append(cube, last).isel(location=[2, 0], time=slice(2, None))
    xr.testing.assert_equal(part[names], whole[names])
    xr.testing.assert_equal(*(as_of(each, "2021-02-21")[names] for each in (part, whole)))
    with pytest.raises(StgpError, match="vintages of cases are damaged"):
        as_of(cube.isel(cases_vintage=[0]), "2021-02-21")
