import numpy as np
import pandas as pd
import pytest

from pyro_stgp import StgpError, prepare
from pyro_stgp.cube.contract import covariate_names
from pyro_stgp.cube.hotspots import WeeklyRule, rule_of

NAN = np.nan


def test_gaps_are_filled_from_the_past_and_flagged(weekly, regions):
    rows = [
        ("2020-11-01", "01001", 99),
        ("2020-12-01", "01001", 1),
        ("2021-01-10", "01001", 2),
        ("2021-01-16", "01001", 4),
        ("2021-01-24", "01001", 99),
        ("2021-01-09", "01003", 5),
        ("2021-01-09", "", 99),
    ]
    columns = ["date", "census_fips_code", "parks_percent_change_from_baseline"]
    table = pd.DataFrame(rows, columns=columns).assign(country_region="United States")
    cube = prepare(weekly, regions, covariates=table)
    assert covariate_names(cube) == ["parks"]
    np.testing.assert_array_equal(cube["parks"].T, [[1, 1, 3, 3], [NAN, 5, 5, 5], [NAN] * 4])
    np.testing.assert_array_equal(cube["parks_filled"].T, [[1, 1, 0, 1], [0, 0, 1, 1], [0] * 4])


def test_covariates_by_place_by_date_and_wide(weekly, regions, write):
    files = [
        write("fips,Median age\n1001,40.5\n1003,38\n35013,33\n", "age.csv"),
        write("date,holiday\n2021-01-02,1\n2021-01-09,0\n", "days.csv"),
        write("date,01003,35013\n2021-01-02,1,2\n2021-01-09,3,4\n", "rain.csv"),
    ]
    cube = prepare(weekly, regions, covariates=files)
    assert (cube["median_age"] == [40.5, 38, 33]).all()
    assert not cube["median_age_filled"].any()
    assert (cube["holiday"].T == [1, 0, 0, 0]).all()
    np.testing.assert_array_equal(cube["rain"][1], [NAN, 3, 4])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,id,deaths\n2021-01-02,01001,4\n", "cannot be called 'deaths'"),
        ("date,id,rain\n2021-01-02,01001,4\n2021-01-02,01001,5\n", "lines 2 and 3"),
        ("date,id,rain\n2021-01-02,X,4\n", "--column id=NAME"),
        ("date,id,rain\n2021-01-02,01001,wet\n", "no column of numbers"),
        ("date;id;rain\n2021-01-02;01001;1,234\n", "--decimal"),
        ("when,id,rain\n2021-01-02,01001,4\n2021-01-09,01001,5\n", "--column date=NAME"),
    ],
)
def test_bad_covariates(content, message, weekly, regions, write):
    with pytest.raises(StgpError, match=message):
        prepare(weekly, regions, covariates=write(content))


def test_daily_labels_need_a_whole_week_to_say_no(weekly, regions):
    days = pd.date_range("2021-01-01", "2021-01-18")
    table = pd.DataFrame({"date": days, "id": "01001", "hotspot": days.day == 12})
    cube = prepare(weekly, regions, hotspots=table)
    np.testing.assert_array_equal(cube["hotspot"][:, 0], [NAN, 0, 1, NAN])
    assert rule_of(cube) is None


def test_a_list_of_hotspots(weekly, regions, write):
    path = write("date,fips\n2021-01-05,1001\n2021-01-13,1003\n")
    labels = prepare(weekly, regions, hotspots=path)["hotspot"]
    np.testing.assert_array_equal(labels, [[NAN] * 3, [1, 0, 0], [0, 1, 0], [NAN] * 3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("week_end,id,hotspot\n2021-01-03,01001,1\n", "end on Sunday and the cube's on Saturday"),
        ("week_end,id,hotspot\n2021-01-02,01001,2\n", "line 2.*no hotspot label"),
        ("week_end,id,alarm\n2021-01-02,01001,0\n", "--column hotspot=NAME"),
        ("week_end,id,hotspot\n2021-01-02,01001,0\n2021-01-02,01001,1\n", "lines 2 and 3"),
    ],
)
def test_bad_labels(content, message, weekly, regions, write):
    with pytest.raises(StgpError, match=message):
        prepare(weekly, regions, hotspots=write(content))


def test_the_weekly_rule_and_its_thresholds(weekly, regions):
    # The second county's first week would be a rise from nothing, but nothing is known before it.
    labels = prepare(weekly, regions)["hotspot"]
    np.testing.assert_array_equal(labels.T, [[0] * 4, [NAN, 1, 0, 0], [0, 0, 1, 0]])
    cube = prepare(weekly.assign(hotspot=0), regions, rule={"min_cases": 8})
    assert cube["hotspot"][:, 0].values.tolist() == [0, 0, 0, 1]
    assert rule_of(cube) == WeeklyRule(min_cases=8)
