import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pyro_stgp import StgpError, append, open_cube, prepare, save_cube, simulate
from pyro_stgp.cube.changes import without_logs
from pyro_stgp.cube.contract import covariate_names, until
from pyro_stgp.simulation.epidemic import as_tables

NAN = np.nan


@pytest.mark.parametrize(
    ("totals", "days", "week"),
    [
        ([10, None, 12, 12, 12, 12, 12, 12], [0, 2, 0, 0, 0, 0, 0], 2),
        ([5000] + [5001] * 7, [1, 0, 0, 0, 0, 0, 0], 1),
        ([100, 90] + [120] * 6, [-10, 30, 0, 0, 0, 0, 0], 20),
        ([100] * 7 + [90], [0, 0, 0, 0, 0, 0, -10], 0),
        ([None] * 6 + [3, 4], [0, 0, 0, 0, 0, 3, 1], 4),
        ([None] * 6 + [5000, 5001], [0, 0, 0, 0, 0, NAN, 1], NAN),
        ([7] + [None] * 7, [0] * 7, 0),
    ],
)
def test_running_totals(totals, days, week, series):
    county = series(totals, cumulative=True)
    np.testing.assert_array_equal(county["daily_cases"], [NAN, *days])
    np.testing.assert_array_equal(county["cases"], [week])


@pytest.mark.parametrize(
    ("absent", "expected"), [(None, [6, NAN]), ("zero", [6, 6]), ("missing", [NAN, NAN])]
)
def test_absent_rows_and_blank_cells_of_new_cases(absent, expected, series):
    values = [9, None, *[1] * 6, NAN, *[1] * 6]
    np.testing.assert_array_equal(series(values, "new_cases", absent=absent)["cases"], expected)


def test_a_week_without_a_total_can_be_unknown(series):
    county = series([7] + [None] * 7 + [9] * 7, cumulative=True, absent="missing")
    np.testing.assert_array_equal(county["cases"], [NAN, 2])


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_week_that_nobody_reported_is_unknown(cumulative, messy, regions):
    table = messy(0, cumulative)
    table = table[~table["date"].between("2021-01-24", "2021-01-30")]
    unknown = prepare(table, regions)["cases"].isnull().all("location")
    assert list(unknown["time"][unknown].dt.day) == [30]


def test_a_wide_table_says_nothing_of_a_location_it_lacks(weekly, regions):
    table = weekly.pivot(index="week_end", columns="id", values="new_cases").iloc[:, :2]
    assert prepare(table, regions, cumulative=False)["cases"][:, 2].isnull().all()
    assert prepare(table, regions, cumulative=False, only_reported=True).sizes["location"] == 2


def test_daily_rows_that_also_name_their_week(regions):
    days = pd.date_range("2021-01-03", periods=7)
    table = pd.DataFrame({"week_end": days[-1], "date": days, "id": "01001", "new_cases": 1})
    assert prepare(table, regions)["cases"][0, 0] == 7


def test_weekends_without_reports(messy, regions):
    table = messy(0, True)
    table = table[table["date"].dt.day_of_week < 5]
    cube = prepare(table, regions, end="2021-02-27")
    xr.testing.assert_equal(cube, until(prepare(table, regions), "2021-02-27"))


@pytest.mark.parametrize(("how", "count"), [("sum", 8), ("max", 5), ("last", 3)])
def test_duplicates(how, count, weekly, regions):
    table = pd.concat([weekly, weekly[:1].assign(new_cases=3)])
    assert prepare(table, regions, duplicates=how)["cases"][0, 0] == count


def test_the_larger_of_two_totals_counts(regions):
    days = ["2021-01-02", "2021-01-09", "2021-01-09"]
    cube = prepare(pd.DataFrame({"date": days, "id": 1001, "total_cases": [1, 9, 4]}), regions)
    assert cube["cases"][0, 0] == 8
    assert "the larger total counts" in cube.attrs["history"]


def test_partial_weeks_are_no_weeks(series):
    county = series([1] * 20, "new_cases")
    assert county["cases"].values.tolist() == [7, 7]
    assert "Kept 5 days" in county.attrs["history"]
    assert series([1] * 20, "new_cases", week_ends="Friday")["time"].dt.day.values.tolist() == [
        8,
        15,
    ]
    for flag in ({"start": "2021-01-02"}, {"end": "2021-01-23"}):
        with pytest.raises(StgpError, match="whole weeks .* from 2021-01-09 to 2021-01-16"):
            series([1] * 20, "new_cases", **flag)
    with pytest.raises(StgpError, match="is a Sunday.*--week-ends"):
        series([1] * 20, "new_cases", start="2021-01-10")


def test_deaths_that_stop_midweek_are_unknown(messy, regions):
    table = messy(0, True)
    deaths = table[table["date"] <= "2021-01-20"].drop(columns="cases")
    cube = prepare(table.drop(columns="deaths"), regions, deaths=deaths)
    xr.testing.assert_equal(cube["deaths"][:2], prepare(table, regions)["deaths"][:2])
    assert cube["deaths"][2:].isnull().all()


def test_cases_and_deaths_of_different_kinds(weekly, regions):
    table = weekly.assign(total_deaths=np.repeat([1, 2, 4, 8], 3))
    for cumulative in (None, False):
        deaths = prepare(table, regions, cumulative=cumulative)["deaths"]
        np.testing.assert_array_equal(deaths[:, 0], [NAN, 1, 2, 4])


def test_a_flag_that_the_counts_belie_gets_a_warning(messy, regions):
    for kind, name in ((True, "running totals"), (False, "new counts")):
        cube = prepare(messy(0, kind), regions, cumulative=not kind)
        assert f"look like {name}" in cube.attrs["history"]


def test_a_simulated_epidemic_comes_back_from_its_tables():
    cube = simulate(12, 5)
    made = prepare(*as_tables(cube), start=cube["time"].values[0])
    names = ["cases", "hotspot", "daily_cases", "lon", "population", "name", "group", "geometry"]
    xr.testing.assert_equal(made[names], cube[names])
    assert made.attrs["hotspot_rule"] == cube.attrs["hotspot_rule"]
    assert covariate_names(made) == []


def with_covariate(table):
    gappy = table[["date", "id"]].assign(tests=table["cases"] / 8)[table["cases"] % 5 == 0]
    return {"cases": table, "covariates": gappy}


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("cumulative", [False, True])
def test_later_rows_change_nothing_and_can_be_appended(cumulative, step, messy, regions, tmp_path):
    table, cut = messy(step, cumulative, step), "2021-02-20"
    options = {"regions": regions, "cumulative": cumulative, "start": "2021-01-23"}
    whole = prepare(**with_covariate(table), **options)
    early = prepare(**with_covariate(table[table["date"] <= cut]), **options)
    xr.testing.assert_equal(early, until(whole, cut))
    assert (whole["hotspot"] == 1).any()

    save_cube(early, tmp_path / "cube.nc")
    later = with_covariate(table[table["date"] > cut])
    xr.testing.assert_equal(without_logs(append(open_cube(tmp_path / "cube.nc"), **later)), whole)


@pytest.mark.parametrize("cumulative", [False, True])
def test_revisions_replace_and_are_counted(cumulative, messy, regions):
    table = messy(0, cumulative)
    early = prepare(table[table["date"] <= "2021-02-20"], regions)
    before = early.copy(deep=True)
    table.loc[
        (table["id"] == "01001") & table["date"].between("2021-02-12", "2021-02-14"), "cases"
    ] += 9
    cube = append(early, table[table["date"] >= "2021-02-10"])
    xr.testing.assert_equal(without_logs(cube), prepare(table, regions))
    xr.testing.assert_identical(early, before)
    assert "cases revise 3 past values in 1 location" in cube.attrs["history"]


def test_an_older_download_is_told_from_a_correction(weekly, regions):
    cube, weeks = prepare(weekly, regions), np.sort(weekly["week_end"].unique())
    changed = weekly.assign(new_cases=weekly["new_cases"] + 1)

    def account(table):
        return append(cube, table).attrs["history"]

    assert "older download" in account(changed[changed["week_end"] < weeks[-1]])
    assert "older download" not in account(changed[changed["week_end"] == weeks[1]])
    assert "older download" not in account(changed)
    assert "revise no past value" in account(weekly[weekly["week_end"] < weeks[-1]])


def test_one_more_week_with_its_labels(weekly, regions):
    table = weekly.assign(hotspot=[0, 1, 0] * 4).rename(columns={"new_cases": "cases"})
    early = prepare(table[:9], regions, cumulative=False)
    xr.testing.assert_equal(
        without_logs(append(early, table[9:])), prepare(table, regions, cumulative=False)
    )
    assert append(early, weekly[9:])["hotspot"][-1].isnull().all()


def test_what_cannot_be_appended(weekly, regions):
    early, last = prepare(weekly[:6], regions), weekly[9:]
    with pytest.raises(StgpError, match="begin on 2021-01-23, and the cube ends on 2021-01-09"):
        append(early, last)
    assert append(early, last, absent="missing")["cases"][2].isnull().all()
    with pytest.raises(StgpError, match="must be new counts"):
        append(early, last, cumulative=True)
    with pytest.raises(StgpError, match="end on Sunday"):
        append(early, last.assign(week_end="2021-01-17"))
    with pytest.raises(StgpError, match="as they were reported"):
        append(simulate(4, 1), last)
