"""Monthly cubes: the ways to write a month, days summed to months, vintages and bad input."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pyro_stgp import StgpError, append, as_of, open_cube, prepare, save_cube
from pyro_stgp.cube.hotspots import MonthlyRule, ThresholdRule, rule_of
from pyro_stgp.cube.inspection import data_warnings
from pyro_stgp.cube.retraction import without_vintages

IDS = ["01001", "01003", "35013"]
MONTHS = pd.period_range("2019-07", periods=50, freq="M")
ENDS = MONTHS.end_time.normalize()
CASES = np.random.default_rng(0).integers(30, 300, (50, 3))
DAYS = pd.date_range("2019-12-20", "2020-05-10")
DAILY = np.random.default_rng(1).integers(1, 9, (len(DAYS), 3))
SUMS = pd.DataFrame(DAILY, DAYS).resample("ME").sum()[1:-1]
FRENCH = "janv. févr. mars avril mai juin juil. août sept. oct. nov. déc."


def long(values=CASES, column="new_cases", **dates):
    dates = dates or {"date": MONTHS[: len(values)].astype(str)}
    columns = {name: np.repeat(list(each), 3) for name, each in dates.items()}
    return pd.DataFrame(columns | {"id": IDS * len(values), column: np.ravel(values)})


def check(cube, values=CASES, ends=ENDS):
    assert cube.attrs["period"] == "month" and "daily_cases" not in cube
    np.testing.assert_array_equal(cube["time"], ends[: len(values)])
    np.testing.assert_array_equal(cube["cases"], values)


@pytest.mark.parametrize(
    "form", ["%Y-%m", "%Y%m", "%YM%m", "%B %Y", "%m/%Y", "%Y-%m-01", "%Y-%m-%d"]
)
def test_a_month_in_one_cell_down_and_across(form, regions):
    table = long(period=ENDS.strftime(form))
    across = table.pivot(index="id", columns="period", values="new_cases")
    for layout in (table, across, across.T):
        check(prepare(layout, regions, cumulative=False))


@pytest.mark.parametrize(
    "dates",
    [
        {"year": MONTHS.year, "month": MONTHS.month},
        {"year": MONTHS.year, "month": MONTHS.strftime("%b")},
        {"Année": MONTHS.year, "Mois": np.array(FRENCH.split())[MONTHS.month - 1]},
        {"start_date": MONTHS.start_time, "end_date": ENDS},
        {"date": MONTHS},
    ],
)
def test_a_month_in_other_columns(dates, regions):
    check(prepare(long(**dates), regions))


@pytest.mark.parametrize("form", ["%b", "%m"])
def test_years_down_and_months_across(form, regions):
    table = long(CASES[6:], year=MONTHS.year[6:], month=MONTHS[6:].strftime(form))
    across = table.pivot(index=["id", "year"], columns="month", values="new_cases").reset_index()
    check(prepare(across, regions, cumulative=False), CASES[6:], ENDS[6:])


def test_a_season_of_months_without_a_year(regions):
    table = long(CASES[:12], month=MONTHS[:12].strftime("%B"))
    across = pd.DataFrame(CASES[:12].T, pd.Index(IDS, name="id"), table["month"].unique())
    for layout in (table, across):
        check(prepare(layout, regions, year=2019, cumulative=False), CASES[:12])
        with pytest.raises(StgpError, match="--year"):
            prepare(layout, regions)
    with pytest.raises(StgpError, match="run past December"):
        prepare(across.assign(year=2019), regions)


@pytest.mark.parametrize("form", ["%Y%m", "%Y-%m-15", "%b-%y"])
def test_what_may_be_no_month_is_asked_about(form, regions):
    table = long(CASES[6:14], period=MONTHS[6:14].strftime(form))
    with pytest.raises(StgpError, match="--period month"):
        prepare(table, regions)
    check(prepare(table, regions, period="month"), CASES[6:14], ENDS[6:])


def test_six_digits_as_weeks(regions):
    table = long(CASES[:8], period=range(202001, 202009))
    cube = prepare(table, regions, period="week", week_system="iso")
    assert cube.attrs["period"] == "week" and cube.get_index("time")[0] == pd.Timestamp(
        "2020-01-05"
    )


def test_dhis2s_plain_export_and_its_table_layout(regions):
    ids = MONTHS.strftime("%Y%m")
    plain = long(CASES * 1.0, "Value", Period=ids).rename(columns={"id": "Organisation unit"})
    both = pd.concat([plain.assign(Data="Malaria"), plain.assign(Data="Dengue", Value=1.0)])
    with pytest.raises(StgpError, match="--where Data=Malaria"):
        prepare(both, regions)
    check(prepare(both, regions, where={"Data": "Malaria"}))
    names = MONTHS.strftime("%B %Y")
    table = long(CASES, "Malaria", periodid=ids, periodname=names, periodcode=ids)
    table = table.rename(columns={"id": "organisationunitid"}).assign(perioddescription="")
    check(prepare(table, regions, columns={"cases": "Malaria"}))
    across = pd.DataFrame(CASES.T, pd.Index(IDS, name="organisationunitid"), "Malaria " + names)
    check(prepare(across, regions, cumulative=False))


def test_running_totals_and_those_of_the_year_to_date(regions):
    check(prepare(long(CASES.cumsum(0), "total_cases"), regions), CASES[1:], ENDS[1:])
    to_date = pd.DataFrame(CASES).groupby(MONTHS.year).cumsum()
    check(prepare(long(to_date, "total_cases"), regions), CASES[1:], ENDS[1:])


def test_the_file_has_the_months_bounds_and_names(regions, tmp_path):
    save_cube(cube := prepare(long(), regions, start="2019-08"), tmp_path / "cube.nc")
    with xr.open_dataset(tmp_path / "cube.nc") as stored:
        np.testing.assert_array_equal(stored["time_bounds"][:, 0], MONTHS.start_time[1:])
        np.testing.assert_array_equal(stored["time_bounds"][:, 1], (MONTHS + 1).start_time[1:])
        assert not [name for name in stored.variables if "week" in str(stored[name].attrs)]
    xr.testing.assert_equal(open_cube(tmp_path / "cube.nc"), cube)


def test_the_hotspot_is_the_epidemic_threshold(regions):
    cube = prepare(long(), regions)
    past = pd.concat([pd.DataFrame(CASES).shift(12 * years) for years in range(1, 6)])
    bar = (past.groupby(level=0).mean() + 2 * past.groupby(level=0).std()).to_numpy()
    assert rule_of(cube) == MonthlyRule() and cube["hotspot"][:36].isnull().all()
    np.testing.assert_array_equal(cube["hotspot"][36:], bar[36:] < CASES[36:])
    assert cube["hotspot"].sum() > 0
    assert "no hotspot labels yet" in " ".join(data_warnings(prepare(long(CASES[:20]), regions)))
    with pytest.raises(StgpError, match="epidemic threshold, which has no 'growth'"):
        prepare(long(), regions, rule={"growth": 2})


@pytest.mark.parametrize("rule", [MonthlyRule(), ThresholdRule()])
def test_a_threshold_far_ahead_knows_nothing_after_the_origin(rule):
    year = rule.calendar.periods(1)
    counts, origin = np.random.default_rng(0).poisson(30, (8 * year, 2)), 6 * year
    horizons = range(1, year + 6)
    floors = rule.floors_ahead(counts, horizons)[origin]
    assert np.isfinite(floors).all()
    np.testing.assert_array_equal(floors, rule.floors_ahead(counts[: origin + 1], horizons)[-1])
    np.testing.assert_array_equal(floors[:, 2], rule.floor(counts)[origin + 3])


@pytest.mark.parametrize("totals", [False, True])
def test_days_are_summed_to_months_whole_or_in_parts(totals, regions, tmp_path):
    table = long(DAILY.cumsum(0), "total_cases", date=DAYS) if totals else long(DAILY, date=DAYS)
    check(prepare(table, regions, period="month"), SUMS, SUMS.index)
    save_cube(prepare(table[:201], regions, period="month"), tmp_path / "cube.nc")
    cube = append(open_cube(tmp_path / "cube.nc"), table[201:219])
    cube = append(append(cube, table[219:222]), table[222:], as_of="2020-05-12")
    check(cube, SUMS, SUMS.index)
    check(as_of(cube, "2020-05-01"), SUMS[:2], SUMS.index)


def test_a_line_list_and_daily_rates(regions):
    table = long(DAILY, date=DAYS)
    listed = table.loc[table.index.repeat(table["new_cases"]), ["date", "id"]]
    check(prepare(listed, regions, line_list=True, period="month"), SUMS, SUMS.index)
    firsts = listed.assign(date=listed["date"].to_numpy("M8[M]"))
    np.testing.assert_array_equal(prepare(firsts, regions, line_list=True)["cases"][1:-1], SUMS)
    rates = prepare(table, regions, rates=True, period="month")
    np.testing.assert_allclose(rates["cases"], SUMS.div(SUMS.index.day, axis=0))
    assert rule_of(rates) == MonthlyRule(min_cases=0)


def test_daily_covariates_and_labels_become_months(regions):
    hot = long(np.zeros((len(DAYS), 3), int), "hotspot", date=DAYS)
    hot.loc[(hot["date"] == "2020-02-29") & (hot["id"] == IDS[1]), "hotspot"] = 1
    cube = prepare(long(CASES[:10]), regions, hotspots=hot, covariates=long(DAILY, "x", date=DAYS))
    np.testing.assert_allclose(cube["x"][6:], SUMS.div(SUMS.index.day, axis=0))
    assert cube["hotspot"][:6].isnull().all() and cube["hotspot"][6:].sum(skipna=False) == 1
    assert cube["hotspot"][7, 1] == 1


def test_covariates_that_end_early_or_run_on_and_their_population(regions):
    weather = long(CASES, "rain", date=MONTHS.start_time).assign(population=np.arange(150))
    cube = prepare(long(CASES[:40]), regions.drop(columns="population"), covariates=weather)
    np.testing.assert_array_equal(cube["rain"], CASES[:40])
    assert cube["population"].values.tolist() == [117, 118, 119]
    assert "left out its values after the last month" in cube.attrs["history"]
    cube = prepare(long(), regions, covariates=weather[:120])
    assert cube["population"].values.tolist() == regions["population"].tolist()
    assert "rain stops in the month to 2022-10-31" in " ".join(data_warnings(cube))


def test_vintages_in_one_table_or_appended_and_taken_back(regions):
    dates = ["2023-07-05", "2023-08-04", "2023-09-06"]
    tables = [long(np.vstack([CASES[: n - 1], CASES[n - 1] // 2])) for n in (48, 49, 50)]
    cube = prepare(tables[0], regions, as_of=dates[0])
    for table, date in zip(tables[1:], dates[1:], strict=True):
        cube = append(cube, table[-6:], as_of=date)
    stacked = pd.concat([t.assign(as_of=d) for t, d in zip(tables, dates, strict=True)])
    for made in (cube, prepare(stacked, regions)):
        for table, date in zip(tables, dates, strict=True):
            check(as_of(made, date), table["new_cases"].to_numpy().reshape(-1, 3))
    back = without_vintages(cube, [int(np.datetime64(dates[2]).astype(int))], {}, {})
    xr.testing.assert_equal(back["cases"], as_of(cube, dates[1])["cases"])


def test_an_edit_outlasts_an_append(regions):
    cube = prepare(long(CASES[:48]), regions)
    cube["cases"][[3, 47], 0] = 0
    edited = CASES.copy()
    edited[3, 0] = 0
    check(append(cube, long()[-9:]), edited)


def test_a_triangle_of_months_in_three_layouts(regions):
    parts = [long(CASES[: 8 - d] // (d + 1)).assign(delay=d) for d in range(3)]
    rows = pd.concat(parts, ignore_index=True)
    reported = pd.PeriodIndex(rows["date"], freq="M") + rows["delay"].to_numpy()
    across = rows.pivot(index=["date", "id"], columns="delay", values="new_cases")
    firsts = rows.assign(date=rows["date"] + "-01", as_of=reported.start_time)
    for table in (rows, across.add_prefix("d").reset_index(), firsts.drop(columns="delay")):
        cube = prepare(table, regions, added=True)
        then = CASES[:3] + CASES[:3] // 2 * [[1], [1], [0]] + CASES[:3] // 3 * [[1], [0], [0]]
        check(as_of(cube, "2019-10-15"), then)


def test_a_month_that_had_not_ended_is_left_out(regions):
    cube = prepare(long(), regions, as_of="2023-08-20")
    check(cube, CASES[:-1])
    assert "for the month to 2023-08-31, which had not ended" in cube.attrs["history"]


@pytest.mark.parametrize("gone", [slice(20, 21), slice(18, 30)])
def test_a_missing_month_or_year_is_unknown(gone, regions):
    expected = CASES * 1.0
    expected[gone] = np.nan
    check(cube := prepare(long(expected).dropna(), regions), expected)
    assert "No location has a count for" in " ".join(data_warnings(cube))


WEEKLY = long(CASES[:6], period=[f"2023W{week}" for week in range(36, 42)])


def test_weeks_and_months_in_one_file(regions):
    mixed = pd.concat([long(period=MONTHS.strftime("%Y%m")), WEEKLY])
    with pytest.raises(StgpError, match=r"both months \(as on line 1\) and weeks \(line 151\)"):
        prepare(mixed, regions)
    check(cube := prepare(mixed, regions, period="month"))
    assert "left out 18 counts whose period is no month" in cube.attrs["history"]
    np.testing.assert_array_equal(prepare(mixed, regions, period="week")["cases"], CASES[:6])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (long(CASES[:2], date=["2020-01", "2020-02-08"]), {}, "line 1.*but a longer period"),
        (long(CASES[:2], year=[2020, 2020], month=[1, 13]), {}, "line 4.*'13' is no month"),
        (long(CASES[:2], year=[2020, 2020], month=["May", ""]), {}, "line 4.*is no month"),
        (long(CASES[:2], year=["2020", ""], month=[1, 2]), {}, "line 4, column 'year'.*no year"),
        (long(CASES[:2], period=[202012, 202013]), {"period": "month"}, "line 4.*202013"),
        (long(CASES[:9], date=[*MONTHS[:8].astype(str), "2020-13"]), {}, "'2020-13' is not a date"),
        (long(CASES[:9], date=MONTHS[:27:3]), {}, "counts are quarterly.*--absent missing"),
        (long(CASES[:9], date=[*MONTHS[:5].start_time, *DAYS[:28:7]]), {}, "both months.*line 16"),
        (long(), {"period": "week"}, "months cannot be cut into weeks"),
        (WEEKLY, {"period": "month"}, "weeks cannot be cut into months"),
        (long(), {"week_ends": "sunday"}, "the cube is monthly"),
        (long(), {"end": "2020-03-15"}, "a month's last day, such as 2020-03-31"),
        (long(), {"hotspots": WEEKLY.assign(hotspot=1)}, "labels are weekly"),
        (long(), {"deaths": WEEKLY.rename(columns={"new_cases": "deaths"})}, "are monthly"),
    ],
)
def test_bad_months(table, options, message, regions):
    with pytest.raises(StgpError, match=message):
        prepare(table, regions, **options)


def test_weeks_and_months_are_not_appended_to_each_other(regions):
    with pytest.raises(StgpError, match="end on Sunday, and those they join are monthly"):
        append(prepare(long(), regions), WEEKLY)
    for dates in ({"week_end": ["2023-09-30"]}, {"date": ["2023-09-30", "2023-10-07"]}):
        with pytest.raises(StgpError, match="end on Saturday, and those they join are monthly"):
            append(prepare(long(), regions), long(CASES[: len(*dates.values())], **dates))
    with pytest.raises(StgpError, match="are monthly, and those they join are for weeks"):
        append(prepare(WEEKLY, regions), long(CASES[:1], date=["2023-11"]))
