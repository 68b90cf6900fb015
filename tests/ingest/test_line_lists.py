"""Tables with a row for each case."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pyro_stgp import StgpError, append, as_of, prepare
from pyro_stgp.cube.account import kept_warnings

DATED = {"line_list": True, "columns": {"as_of": "report_date"}}


@pytest.fixture
def register(regions):
    rng = np.random.default_rng(0)
    onset = pd.Timestamp("2025-01-05") + pd.to_timedelta(
        np.r_[0, 41, rng.integers(42, size=598)], "D"
    )
    report = onset + pd.to_timedelta(rng.geometric(0.3, 600), "D")
    places = rng.choice(regions["id"], 600)
    return pd.DataFrame({"onset_date": onset, "report_date": report, "county": places, "age": 30})


def by_day(register, cube):
    counts = pd.crosstab(register["onset_date"], register["county"])
    return counts.reindex(index=cube["day"].values, columns=cube["location"].values, fill_value=0)


def test_each_vintage_has_the_cases_reported_by_then(register, regions):
    cube = prepare(register, regions, **DATED)
    assert cube["cases"].sum() == 600
    for date in ("2025-01-20", "2025-02-03", "2026-01-01"):
        then = as_of(cube, date)
        known = register[register["report_date"] <= date]
        np.testing.assert_array_equal(then["daily_cases"], by_day(known, then))
        assert then["daily_cases"].sum() == len(known)


def test_undated_and_unplaced_cases_are_counted(register, regions):
    register = register.assign(name="A. Patient")
    register.loc[2:4, "onset_date"] = None
    register.loc[5:8, "county"] = ["", "", "99999", "99999"]
    register.loc[9, "report_date"] = None
    cube = prepare(register, regions, **DATED)
    said = cube.attrs["history"]
    assert cube["cases"].sum() == 596 and "Patient" not in said
    for part in ("3 cases with no date", "and 4 cases", "1 row with no 'report_date'"):
        assert part in said


def test_the_cases_own_number_is_no_place(register, regions):
    numbers = dict(zip(regions["id"], "123", strict=True))
    given = register.drop(columns="report_date").replace(numbers).assign(id=range(1, 601))
    cube = prepare(given, regions.replace(numbers), line_list=True)
    assert cube["cases"].sum() == 600


def test_rows_can_have_weights_and_weeks(regions):
    table = pd.DataFrame(
        {"iso_year": 2025, "iso_week": [1, 1, 3], "id": "01001", "cases": [2, 3, 4]}
    )
    for columns, expected in ((None, [2, 0, 1]), ({"cases": "cases"}, [5, 0, 4])):
        cube = prepare(table, regions, line_list=True, columns=columns)
        assert cube["cases"][:, 0].values.tolist() == expected


def test_start_and_end_may_lie_beyond_the_cases(regions):
    table = pd.DataFrame({"date": ["2025-01-07", "2025-01-14"], "id": "01001"})
    cube = prepare(table, regions, line_list=True, start="2025-01-11", end="2025-01-25")
    assert cube["cases"][:, 0].values.tolist() == [1, 1, 0]


@pytest.mark.parametrize("since", ["2025-01-01", "2025-01-25", "2025-02-02"])
def test_later_reports_are_added_once(since, register, regions):
    early = prepare(register[register["report_date"] <= "2025-02-01"], regions, **DATED)
    longer = append(early, register[register["report_date"] >= since], **DATED)
    whole = prepare(register, regions, **DATED)
    for date in ("2025-01-28", "2025-02-05", "2026-01-01"):
        xr.testing.assert_equal(*(as_of(cube, date)["daily_cases"] for cube in (longer, whole)))


def test_a_later_register_replaces_its_dates(register, regions):
    early = register["report_date"] <= "2025-02-01"
    register = register.drop(columns="report_date")
    cube = prepare(register[early], regions, line_list=True)
    corrected = register[register["onset_date"] != "2025-01-15"]
    longer = append(cube, corrected, line_list=True)
    np.testing.assert_array_equal(longer["daily_cases"], by_day(corrected, longer))
    with pytest.raises(StgpError, match="under half.*--column as_of"):
        append(cube, register[~early], line_list=True)


def test_bad_line_lists(register, regions):
    for change, options, message in [
        (lambda t: t, {}, "--line-list"),
        (lambda t: t.assign(report_date=t["report_date"].shift()), {}, "--line-list"),
        (
            lambda t: t.assign(report_date="2025-01-06"),
            DATED,
            "line 2: report_date 2025-01-06 is bef",
        ),
        (lambda t: t.assign(onset_date=None), DATED, "is blank"),
        (lambda t: t, {"line_list": True, "rates": True}, "leave out one"),
    ]:
        with pytest.raises(StgpError, match=message):
            prepare(change(register), regions, **options)


def test_a_case_without_an_onset_counts_by_its_nearest_other_date(register, regions):
    register = register.rename(columns={"report_date": "notified"})
    sampled = register["onset_date"] + pd.Timedelta(days=1)
    table = register.assign(sampled=sampled.dt.strftime("%d.%m.%Y"), born="1990-01-01", zip=45678)
    table.loc[2:7, "onset_date"] = None
    table.loc[5:7, "sampled"] = None
    table.loc[7, "notified"] = None
    cube = prepare(table, regions, line_list=True)
    register["onset_date"] = table["onset_date"].fillna(sampled[:5]).fillna(table["notified"])
    np.testing.assert_array_equal(cube["daily_cases"], by_day(register, cube))
    assert cube["daily_cases"].sum() == 599
    first, second, third = kept_warnings(cube)
    assert "dated 3 cases" in first and "by 'sampled'" in first
    assert "dated 2 cases" in second and "by 'notified'" in second
    assert "left out 1 case" in third


def test_only_the_disease_that_lacks_onsets_is_warned(register, regions):
    register = register.rename(columns={"report_date": "notified"}).assign(disease="flu")
    register.loc[2:4, ["onset_date", "disease"]] = None, "mumps"
    flu, mumps = (
        prepare(register, regions, line_list=True, where={"disease": name})
        for name in ("flu", "mumps")
    )
    assert kept_warnings(flu) == []
    assert mumps["daily_cases"].sum() == 3 and "dated 3 cases" in kept_warnings(mumps)[0]
