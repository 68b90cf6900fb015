"""In a table of several diseases, each one spans the table's dates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pyro_stgp import StgpError, append, as_of, open_cube, prepare
from pyro_stgp.cli import main
from pyro_stgp.cube.account import kept_warnings
from pyro_stgp.cube.daily import daily_counts
from pyro_stgp.ingest.series import diseases
from pyro_stgp.workflow.diseases import prepare_each

IDS = ["01001", "01003", "35013"]
DAYS = pd.date_range("2024-01-07", "2024-10-08")  # 39 weeks from a Sunday, and three more days
WEEKS = pd.date_range("2024-01-13", periods=39, freq="7D")
NAN = np.nan


def listed(**dates):
    """A case of flu on each day, and of each other disease on its dates."""
    flu = pd.DataFrame({"date": DAYS, "id": np.resize(IDS, len(DAYS)), "disease": "flu"})
    others = (
        pd.DataFrame({"date": pd.to_datetime(days), "id": IDS[0], "disease": name})
        for name, days in dates.items()
    )
    return pd.concat([flu, *others], ignore_index=True)


def counted(cases, zeros=False):
    """Flu in each week and place, and `rare` in the first place by week number."""
    flu = pd.DataFrame({"week_end": WEEKS.repeat(3), "id": IDS * 39, "disease": "flu"})
    flu["new_cases"] = np.random.default_rng(0).integers(30, 60, len(flu))
    rows = [(WEEKS[week], IDS[0], "rare", count) for week, count in cases.items()]
    rows += [(WEEKS[week], id_, "rare", 0) for week in cases for id_ in IDS[1:] if zeros]
    return pd.concat([flu, pd.DataFrame(rows, columns=flu.columns)], ignore_index=True)


def by_week(cases, otherwise=0):
    return [cases.get(week, otherwise) for week in range(39)]


def of(name, table, regions, **options):
    return prepare(table, regions, where={"disease": name}, **options)


@pytest.mark.parametrize(
    "dates",
    [
        ["2024-03-05", "2024-03-06"],
        ["2024-10-07"],  # in the unfinished week alone
        ["2024-01-09", "2024-09-03"],  # so far apart that one might be mistyped
        ["2024-02-01", "2024-03-01", "2024-03-01", "2024-03-01"],  # like months
        list(pd.date_range("2024-05-04", periods=12, freq="7D")),  # like weeks
    ],
)
@pytest.mark.parametrize("period", ["week", "month"])
def test_a_rare_disease_has_each_day_of_a_line_list(dates, period, regions):
    cube = of("rare", listed(rare=dates), regions, line_list=True, period=period)
    expected = pd.Series(pd.to_datetime(dates)).value_counts().reindex(DAYS, fill_value=0)
    days = daily_counts(cube)
    assert days.get_index("day").equals(DAYS.as_unit("ns"))
    assert days.values.T.tolist() == [list(expected), [0] * len(DAYS), [0] * len(DAYS)]
    assert kept_warnings(cube) == []


def test_the_other_rows_settle_how_dates_are_written(regions):
    table = listed(rare=["2024-03-05"])
    table["date"] = table["date"].dt.strftime("%d/%m/%Y")
    cube = of("rare", table, regions, line_list=True)
    assert cube["daily_cases"].sel(day="2024-03-05").sum() == 1


def test_other_conditions_bound_the_dates_and_flags_may_cut_off_every_case(regions):
    table = listed(rare=["2024-03-05", "2024-08-06"])
    table["half"] = np.where(table["date"] < "2024-06-30", "first", "second")
    cube = prepare(table, regions, line_list=True, where={"disease": "rare", "half": "first"})
    assert f"{cube.get_index('day')[-1]:%F}" == "2024-06-29" and cube["cases"].sum() == 1
    early = of("rare", table, regions, line_list=True, end="2024-02-03")
    assert early["cases"].values.tolist() == [[0, 0, 0]] * 4


def test_each_vintage_spans_what_the_register_had_by_then(regions):
    table = listed(rare=["2024-06-04"])
    table["as_of"] = table["date"] + pd.Timedelta(days=2)
    cube = of("rare", table, regions, line_list=True)
    for date, cases in (("2024-03-01", 0), ("2024-06-05", 0), ("2024-08-01", 1)):
        then = as_of(cube, date)["daily_cases"]
        assert then.sum() == cases and then.notnull().all()
        assert then.get_index("day")[-1] == pd.Timestamp(date) - pd.Timedelta(days=2)
    early = of("rare", table[table["as_of"] <= "2024-07-01"], regions, line_list=True)
    for later in (table, table[table["as_of"] > "2024-07-01"]):
        longer = append(early, later, line_list=True, where={"disease": "rare"})
        xr.testing.assert_equal(longer["daily_cases"], cube["daily_cases"])


def test_a_later_list_without_the_disease_has_none_of_it(regions):
    table, asked = listed(rare=["2024-03-05"]), {"line_list": True, "where": {"disease": "rare"}}
    cube = prepare(table[table["date"] < "2024-06-02"], regions, **asked)
    longer = append(cube, table[table["date"] >= "2024-06-02"], **asked)
    xr.testing.assert_equal(longer["daily_cases"], prepare(table, regions, **asked)["daily_cases"])

    discarded = append(cube, listed(), **asked)
    assert discarded["cases"].sum() == 0 and "no longer count" in kept_warnings(discarded)[0]
    with pytest.raises(StgpError, match="no such row"):
        append(cube, table, line_list=True, where={"disease": "rarre"})
    common = of("flu", table, regions, line_list=True)
    renamed = pd.DataFrame(
        {"date": ["2024-10-09", "2024-10-19"], "id": IDS[0], "disease": "grippe"}
    )
    silent = append(common, renamed, line_list=True, where={"disease": "flu"})
    assert "after 7 or more a week. Check that it was not renamed" in kept_warnings(silent)[0]
    with pytest.raises(StgpError, match="under half"):
        append(common, table.replace("flu", "grippe"), line_list=True, where={"disease": "flu"})


CHOLERA, STEADY = {36: 4, 37: 36, 38: 255}, dict.fromkeys(range(10, 20), 40)


@pytest.mark.parametrize(
    ("cases", "zeros", "options", "expected"),
    [
        (CHOLERA, False, {}, by_week(CHOLERA)),
        (CHOLERA, True, {}, by_week(CHOLERA)),
        (CHOLERA, False, {"absent": "missing"}, by_week(CHOLERA, NAN)),
        ({3: 1, 30: 2}, False, {}, by_week({3: 1, 30: 2})),
        ({9: 6, 10: 9, 11: 12}, False, {}, by_week({9: 6, 10: 9, 11: 12})),
        (STEADY, False, {}, [0] * 10 + [40] * 10 + [NAN] * 19),
        (STEADY, True, {}, by_week(STEADY, NAN)),
        (STEADY, True, {"absent": "zero"}, by_week(STEADY)),
    ],
)
def test_a_week_without_a_row_is_0_unless_reports_evidently_stopped(
    cases, zeros, options, expected, regions
):
    cube = of("rare", counted(cases, zeros), regions, **options)
    np.testing.assert_array_equal(cube["cases"][:, 0], expected)
    if options.get("absent") != "missing":
        np.testing.assert_array_equal(cube["cases"][:, 1].isnull(), np.isnan(expected))
    warned = any("has no row of rare" in text for text in kept_warnings(cube))
    assert warned == (np.isnan(expected).any() and not options)


@pytest.mark.parametrize("options", [{}, {"as_of": "2024-10-09"}])
def test_three_rising_counts_are_read_like_the_rest_of_the_table(options, regions):
    table = counted(CHOLERA).rename(columns={"new_cases": "cases"})
    cube = of("rare", table, regions, **options)
    assert cube["cases"].values.T.tolist() == [by_week(CHOLERA), by_week({}), by_week({})]
    assert of("rare", table, regions, end=WEEKS[20])["cases"].values.tolist() == [[0, 0, 0]] * 21
    totals = table.assign(cases=table.groupby(["disease", "id"])["cases"].cumsum())
    with pytest.raises(StgpError, match="cannot tell new counts from running totals"):
        of("rare", totals, regions)


def test_daily_counts_that_rise_from_nothing_had_none_before(regions):
    table = listed(rare=DAYS[-3:]).assign(new_cases=[*[9] * len(DAYS), 4, 36, 255])
    days = of("rare", table, regions)["daily_cases"].sum("location", skipna=False)
    assert days.values.tolist() == [0] * (len(DAYS) - 3) + [4, 36, 255]


def test_a_week_that_the_whole_table_lacks_is_unknown(regions):
    table = counted({3: 1}).query("week_end != @WEEKS[20]")
    cases = of("rare", table, regions)["cases"][:, 0]
    np.testing.assert_array_equal(cases, by_week({3: 1, 20: NAN}))


@pytest.mark.parametrize("vintages", [False, True])
def test_later_counts_without_the_disease(vintages, regions):
    table, asked = counted({3: 1}), {"where": {"disease": "rare"}}
    if vintages:
        table["as_of"] = table["week_end"] + pd.Timedelta(days=3)
    early, later = table[table["week_end"] <= WEEKS[20]], table[table["week_end"] > WEEKS[20]]
    cube = prepare(early, regions, **asked)
    assert append(cube, later, **asked)["cases"][:, 0].values.tolist() == by_week({3: 1})
    with_zeros = later.assign(new_cases=later["new_cases"].mask(later["id"] == IDS[2], 0))
    with pytest.raises(StgpError, match="has no row of rare.*--absent zero"):
        append(cube, with_zeros, **asked)


def test_a_disease_on_another_calendar_keeps_its_own(regions):
    daily = listed().assign(new_cases=3)
    weekly = counted(STEADY).query("disease == 'rare'").rename(columns={"week_end": "date"})
    cube = of("rare", pd.concat([daily, weekly]), regions)
    assert cube["cases"][:, 0].values.tolist() == [40] * 10 and "daily_cases" not in cube
    assert any("spans only the dates of its own rows" in text for text in kept_warnings(cube))


@pytest.mark.parametrize(
    "slip", [{"week_end": "2042-03-01"}, {"week_end": "2024-02-30"}, {"new_cases": "x"}]
)
def test_a_slip_in_one_disease_costs_only_its_cube(slip, regions, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = counted(CHOLERA).astype(str)
    bad = table.head(1).assign(disease="mumps", **slip)
    pd.concat([bad, table.head(9).tail(6).assign(disease="mumps"), table]).to_csv(
        "cases.csv", index=False
    )
    regions.to_csv("regions.csv", index=False)
    command = "prepare --cases cases.csv --regions regions.csv --each disease -o cube.nc"
    assert main(command.split()) == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert "no cube for mumps: cases.csv, line 2" in error
    assert open_cube("cube-rare.nc")["cases"][:, 0].values.tolist() == by_week(CHOLERA)


def test_a_row_of_totals_is_no_disease_but_any_other_row_needs_one(regions):
    table = counted(CHOLERA).astype(str)
    table.loc[len(table)] = ["Total", "", "", "5000"]
    made = prepare_each(table, "disease", "cube.nc", {"regions": regions})
    assert [each.result.attrs["disease"] for each in made] == ["flu", "rare"]
    table.loc[4, "disease"] = ""
    with pytest.raises(StgpError, match="names no disease on line 5;"):
        next(prepare_each(table, "disease", "cube.nc", {"regions": regions}))


def test_the_table_is_dated_once_for_any_column(regions, monkeypatch):
    calls, dated_entries = [], diseases.dated_entries
    monkeypatch.setattr(diseases, "dated_entries", lambda *a: calls.append(0) or dated_entries(*a))
    table = listed(a=["2024-03-05"], b=["2024-05-07"]).rename(columns={"disease": "kind"})
    made = list(prepare_each(table, "kind", "cube.nc", {"regions": regions, "line_list": True}))
    assert [each.result.sizes["time"] for each in made] == [39] * 3 and len(calls) == 1
    later = pd.DataFrame({"date": ["2024-10-09", "2024-10-12"], "id": IDS[0], "kind": "flu"})
    assert append(made[1].result, later, line_list=True, where={"kind": "a"}).sizes["time"] == 40


@pytest.mark.parametrize("absent", [None, "zero", "missing"])
def test_a_cube_ends_with_its_locations_and_not_with_the_nation(absent, table, regions, holds):
    nation = table.groupby("week_end", as_index=False)["new_cases"].sum().assign(id="US")
    provinces = table[table["week_end"] <= "2025-02-08"]
    cube = prepare(pd.concat([provinces, nation]), regions, absent=absent)
    holds(cube, provinces)
    assert "in the regions end on 2025-02-08" in kept_warnings(cube)[0]
    holds(append(cube, pd.concat([table, nation])), table)


def test_a_larger_place_that_is_no_total_does_not_prolong_the_cube(table, regions, holds):
    nation = table.query("id == '01001'").assign(id="US", new_cases=5000)
    provinces = table[table["week_end"] < table["week_end"].max()]
    holds(prepare(pd.concat([provinces, nation]), regions), provinces)


def test_another_places_rows_show_that_ours_had_no_cases(table, regions):
    elsewhere = pd.DataFrame({"week_end": [pd.Timestamp("2025-03-01")], "id": "X", "new_cases": 1})
    cube = prepare(pd.concat([table, elsewhere]), regions, absent="zero")
    assert cube["cases"][-1].values.tolist() == [0, 0, 0]
