"""Tables of vintages, and the cube as it stood on their dates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pyro_stgp import StgpError, append, open_cube, prepare, save_cube
from pyro_stgp.cube.changes import without_logs
from pyro_stgp.cube.contract import covariate_names, fingerprint, until
from pyro_stgp.cube.vintages import as_of, snapshots, vintage_dates

NAN = np.nan
CELL = ["date", "id"]


@pytest.fixture(params=[(1, False), (1, True), (7, False), (7, True)], ids=str)
def kind(request):
    return request.param


@pytest.fixture
def table(kind, messy):
    """Five whole snapshots on odd weekdays, with recent counts that are low, high or blank."""
    (step, cumulative), rng, parts = kind, np.random.default_rng(0), []
    final = messy(3, cumulative, step, dates=75 if step == 1 else 25)
    for back in (25, 16, 11, 4, -1) if step == 1 else (38, 26, 23, 10, -2):
        date = final["date"].max() - pd.Timedelta(days=back)
        rows = final[final["date"] < date].astype({"cases": float, "deaths": float})
        recent = rows["date"] > date - pd.Timedelta(days=15)
        rows.loc[recent, ["cases", "deaths"]] -= rng.integers(-1, 3, (recent.sum(), 2))
        rows.loc[recent & (rng.random(len(rows)) < 0.1), "cases"] = NAN
        parts.append(rows.assign(as_of=date))
    return pd.concat(parts, ignore_index=True)


@pytest.fixture
def build(kind, regions):
    return lambda table, **options: prepare(table, regions, cumulative=kind[1], **options)


def rows(*cells):
    dated = [(f"2021-01-{a:02}", f"2021-01-{d:02}", "01001", n) for a, d, n in cells]
    return pd.DataFrame(dated, columns=["as_of", "week_end", "id", "new_cases"])


@pytest.mark.parametrize("absent", [None, "zero", "missing"])
def test_a_date_gives_the_cube_of_the_rows_published_by_then(absent, table, build):
    cube = build(table, absent=absent)
    name = "daily_cases" if "daily_cases" in cube else "cases"
    np.testing.assert_array_equal(vintage_dates(cube), table["as_of"].unique())
    for date, counts in snapshots(cube):
        then = build(table[table["as_of"] <= date], absent=absent)
        found = as_of(cube, date + np.timedelta64(1, "D"))
        xr.testing.assert_equal(found, then)
        assert fingerprint(found) == fingerprint(then)
        np.testing.assert_array_equal(counts, then[name].reindex_like(cube[name]))


def test_later_vintages_change_nothing(table, build):
    date = table["as_of"].unique()[2]
    other = table.assign(cases=table["cases"].where(table["as_of"] <= date, table["cases"] * 2))
    cubes = build(table), build(other.drop(other.index[-9:]))
    assert fingerprint(cubes[0]) != fingerprint(cubes[1])
    xr.testing.assert_identical(*(as_of(cube, date) for cube in cubes))


def test_changed_rows_say_as_much_as_snapshots(table, build):
    counts = table[["cases", "deaths"]].fillna(-0.5)
    changed = (counts != counts.groupby([table["date"], table["id"]]).shift()).any(axis=1)
    assert changed.mean() < 0.5
    xr.testing.assert_equal(build(table[changed].sample(frac=1, random_state=0)), build(table))


@pytest.mark.parametrize("across", CELL)
def test_a_wide_table_of_vintages(across, table, build):
    long = table.drop(columns="deaths").dropna().astype({"date": str})
    down = ["as_of", *set(CELL) - {across}]
    wide = long.pivot(index=down, columns=across, values="cases").reset_index()
    xr.testing.assert_equal(
        without_logs(build(wide, absent="missing")),
        without_logs(build(table.drop(columns="deaths"), absent="missing")),
    )


def test_appended_files_give_the_cube_of_one_table(kind, table, build, tmp_path):
    files = [(date, part.drop(columns="as_of")) for date, part in table.groupby("as_of")]
    first = cube = build(files[0][1], as_of=files[0][0])
    for date, part in files[1:]:
        save_cube(cube, tmp_path / "cube.nc")
        cube = append(open_cube(tmp_path / "cube.nc"), part, as_of=date)
    whole = build(table)
    xr.testing.assert_equal(cube, whole)
    xr.testing.assert_equal(append(first, table[table["as_of"] > files[0][0]]), whole)
    xr.testing.assert_equal(append(as_of(whole, files[2][0]), table), whole)


def test_vintages_survive_cuts_and_files(table, build, tmp_path):
    cube, date = build(table), table["as_of"].unique()[1]
    names = ["cases", "deaths", "hotspot"]
    part = cube.isel(location=[2, 0], time=slice(2, -1))
    save_cube(part, tmp_path / "cube.nc")
    part = open_cube(tmp_path / "cube.nc")
    assert covariate_names(part) == []
    expected = as_of(cube, date)[names].isel(location=[2, 0], time=slice(2, None))
    xr.testing.assert_equal(as_of(part, date)[names], expected)

    early = until(cube.isel(location=[2, 0]), cube["time"].values[-3])
    np.testing.assert_array_equal(vintage_dates(early), vintage_dates(cube))
    pairs = list(zip(snapshots(early, since=date), list(snapshots(cube))[1:], strict=True))
    for (_, cut), (_, whole) in pairs[1:]:
        known = ~np.isnan(whole[: len(cut), [2, 0]])
        np.testing.assert_array_equal(cut[known], whole[: len(cut), [2, 0]][known])
    assert len(pairs) == 4 and len(cut) == early.sizes.get("day", early.sizes["time"])


def test_a_blank_replaces_and_what_is_lacking_stays(regions):
    cube = prepare(rows((11, 2, 4), (11, 9, 5), (18, 9, NAN), (18, 16, 6), (20, 16, 6)), regions)
    found = [counts[:, 0] for _, counts in snapshots(cube)]
    np.testing.assert_array_equal(found, [[4, 5, NAN], [4, NAN, 6], [4, NAN, 6]])


def test_a_count_from_within_its_week_waits_for_the_weeks_end(regions):
    cube = prepare(rows((6, 2, 4), (6, 9, 2), (7, 9, 3), (11, 2, 5), (13, 16, 1)), regions)
    found = [counts[:, 0] for _, counts in snapshots(cube)]
    np.testing.assert_array_equal(found, [[4, NAN], [4, NAN], [5, 3], [5, 3]])
    assert "left out 1 count of cases for the week to 2021-01-16" in cube.attrs["history"]


def test_a_place_that_stops_reporting_is_unknown(weekly, regions):
    table = weekly.assign(as_of=weekly["week_end"]).drop([7, 10, 11])
    cube = prepare(table, regions)
    np.testing.assert_array_equal(cube["cases"][-2:], [[2, NAN, 15], [9, NAN, 0]])
    assert prepare(table, regions, absent="zero")["cases"].notnull().all()


def test_labels_have_vintages_and_undated_deaths_get_a_warning(regions):
    table = rows((11, 2, 4), (11, 9, 5), (18, 9, 8), (18, 16, 6)).assign(hotspot=[0, 0, 1, 0])
    deaths = table[["week_end", "id"]].drop_duplicates().assign(new_deaths=[1, 2, 3])
    cube = prepare(table, regions, deaths=deaths)
    then = as_of(cube, "2021-01-12")
    assert cube["hotspot"][:, 0].values.tolist() == [0, 1, 0]
    assert then["hotspot"][:, 0].values.tolist() == [0, 0]
    assert then["deaths"][:, 0].values.tolist() == [1, 2]
    assert "The deaths file has no `as_of`" in cube.attrs["history"]
    xr.testing.assert_equal(then, prepare(table[:2], regions, deaths=deaths))


def test_only_a_named_column_is_taken_for_as_of(regions):
    table = rows((11, 2, 4), (11, 9, 5)).rename(columns={"as_of": "report_date"})
    assert len(vintage_dates(prepare(table, regions))) == 0
    table = table.rename(columns={"week_end": "datum"})
    assert len(vintage_dates(prepare(table, regions, columns={"as_of": "report_date"}))) == 1


def test_an_append_without_a_date_is_dated_by_its_data(weekly, regions):
    cube = append(prepare(weekly[:9], regions), weekly[6:].assign(new_cases=1))
    cube = append(cube, weekly[9:])
    assert pd.DatetimeIndex(vintage_dates(cube)).day.tolist() == [17, 24, 25]
    assert "is dated 2021-01-25" in cube.attrs["history"]
    xr.testing.assert_equal(without_logs(as_of(cube, "2021-01-23")), prepare(weekly[:9], regions))


def test_bad_vintages_are_refused(weekly, regions):
    cube = prepare(rows((11, 2, 4), (11, 9, 5)), regions)
    for call, message in [
        (lambda: prepare(rows((11, 2, 4), (2, 9, 5)), regions), "line 2: as_of 2021-01-02 is bef"),
        (lambda: prepare(rows((11, 2, 4), (11, 2, 5), (11, 9, 5)), regions), "in one vintage"),
        (lambda: prepare(rows((11, 2, 4)), regions, as_of="2021-01-12"), "dates its own rows"),
        (lambda: as_of(cube, "2021-01-10"), "no vintage on or before 2021-01-10"),
        (lambda: as_of(cube, "1/2/2021"), "YYYY-MM-DD"),
        (lambda: as_of(prepare(weekly, regions), "2021-02-01"), "has no vintages"),
        (lambda: append(cube, rows((10, 9, 1))), "before the cube's newest, 2021-01-11"),
    ]:
        with pytest.raises(StgpError, match=message):
            call()
