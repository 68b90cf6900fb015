"""The days after the last whole week, and last days that most places have yet to report."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pyro_stgp import append, prepare
from pyro_stgp.cube.changes import without_logs
from pyro_stgp.cube.contract import until

NAN = np.nan


@pytest.fixture(params=["new_cases", "total_cases"])
def steady(request, regions):
    """Ten cases a day from Saturday 2021-01-02, without the last two places on some last days."""

    def build(last, missing=0):
        days = pd.date_range("2021-01-02", last)
        cases = 10 * (1 + np.arange(len(days)) * (request.param == "total_cases"))
        table = pd.DataFrame({"date": days, request.param: cases}).merge(regions["id"], how="cross")
        late = table["date"] > days[-1 - missing]
        return table[~late | (table["id"] == regions["id"][0])]

    return build


def test_an_append_continues_from_the_unfinished_week(steady, regions):
    cube, table = prepare(steady("2021-02-03"), regions), steady("2021-02-08")
    assert cube["daily_cases"].sel(day=slice("2021-01-31", None)).values.tolist() == [[10] * 3] * 4
    longer = append(cube, table[table["date"] > "2021-02-03"])
    xr.testing.assert_equal(without_logs(longer), prepare(table, regions))

    xr.testing.assert_identical(until(cube, None), cube)
    ended = prepare(table, regions, end="2021-01-30")
    xr.testing.assert_equal(until(cube, "2021-01-30"), ended)
    xr.testing.assert_equal(until(longer.isel(time=slice(-1)), None).pipe(without_logs), ended)


@pytest.mark.parametrize(("last", "week"), [("2021-02-03", 70), ("2021-02-06", NAN)])
def test_days_that_most_places_lack_are_unknown_until_given(last, week, steady, regions):
    cube = prepare(steady(last, missing=2), regions)
    np.testing.assert_array_equal(cube["daily_cases"][-3:], [[10] * 3, *[[10, NAN, NAN]] * 2])
    np.testing.assert_array_equal(cube["cases"][-1], [70, week, week])
    assert "Warning: the cases table: most locations that usually report" in cube.attrs["history"]
    table = steady("2021-02-13")
    longer = append(cube, table[table["date"] > "2021-02-01"])
    xr.testing.assert_equal(without_logs(longer), prepare(table, regions))
    assert "edited" not in longer.attrs["history"]


def test_such_a_day_is_an_ordinary_one_once_the_table_goes_on(steady, regions):
    early, table = steady("2021-02-06", missing=1), steady("2021-02-13")
    later = table[table["date"] > "2021-02-06"]
    whole = prepare(pd.concat([early, later]), regions)
    xr.testing.assert_equal(without_logs(append(prepare(early, regions), later)), whole)
    assert prepare(pd.concat([early, later]), regions, end="2021-02-06")["cases"].notnull().all()


def test_places_that_never_report_on_that_weekday_are_not_late(steady, regions):
    table = steady("2021-02-06")
    table = table[(table["date"].dt.day_name() != "Saturday") | (table["id"] == "01001")]
    assert prepare(table, regions)["cases"][-1].notnull().all()


def test_a_total_that_has_not_come_is_no_day_without_cases(series):
    county = series([*range(8), None, 9, None, None], cumulative=True)
    np.testing.assert_array_equal(county["daily_cases"][-4:], [0, 2, NAN, NAN])
