"""A cube's new cases by day."""

import numpy as np
import pandas as pd
import pytest

from pyro_stgp import append, as_of, open_cube, prepare, save_cube
from pyro_stgp.cube.daily import daily_counts

REGIONS = pd.DataFrame({"id": ["a", "b"], "lon": [9.0, 9.5], "lat": [45.0, 45.5]})
DAYS = pd.date_range("2024-01-10", "2024-04-09")
COUNTS = np.random.default_rng(0).integers(1, 9, (len(DAYS), 2))
PERIODS = pytest.mark.parametrize("period", ["week", "month"])


def table(counts=COUNTS, column="new_cases"):
    return pd.DataFrame({"date": DAYS.repeat(2), "id": ["a", "b"] * len(DAYS), column: counts.flat})


@PERIODS
def test_every_day_is_there_through_the_unfinished_period(period, tmp_path):
    save_cube(prepare(table(), REGIONS, period=period), tmp_path / "cube.nc")
    daily = daily_counts(open_cube(tmp_path / "cube.nc"))
    assert daily.dims == ("day", "location")
    np.testing.assert_array_equal(daily["day"], DAYS)
    np.testing.assert_array_equal(daily, COUNTS)


@PERIODS
def test_running_totals_become_new_cases(period):
    cube = prepare(table(1000 + COUNTS.cumsum(axis=0), "total_cases"), REGIONS, period=period)
    daily = daily_counts(cube)
    assert daily[0].isnull().all()
    np.testing.assert_array_equal(daily[1:], COUNTS[1:])


@PERIODS
def test_an_earlier_vintage_has_only_what_was_known(period):
    rows = table()
    early = rows[rows["date"] <= "2024-03-12"].assign(new_cases=1)
    cube = prepare(early, REGIONS, period=period, as_of="2024-03-13")
    cube = append(cube, rows, as_of="2024-04-10")
    then = daily_counts(as_of(cube, "2024-03-20"))
    assert then["day"][-1] == np.datetime64("2024-03-12")
    assert (then == 1).all()
    np.testing.assert_array_equal(daily_counts(cube), COUNTS)


@PERIODS
def test_a_cut_of_time_hides_the_later_days(period):
    cube = prepare(table(), REGIONS, period=period).isel(time=slice(-1), location=[1])
    daily = daily_counts(cube)
    assert daily["day"][-1] == cube["time"][-1]
    np.testing.assert_array_equal(daily, COUNTS[: len(daily), 1:])


@pytest.mark.parametrize("step", ["7D", "ME"])
def test_counts_by_week_or_month_have_no_days(step):
    dates = pd.date_range("2024-01-06", periods=5, freq=step)
    cube = prepare(pd.DataFrame({"date": dates, "id": "a", "new_cases": 3}), REGIONS)
    assert daily_counts(cube) is None
