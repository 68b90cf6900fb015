"""Week numbers, period codes, periods of other lengths, and totals that restart."""

import numpy as np
import pandas as pd
import pytest
from epiweeks import Week, Year

from pyro_stgp import StgpError, append, prepare

DAY = pd.Timedelta(days=1)


def rows(**columns):
    table = pd.DataFrame(columns)
    return table.assign(id="01001", new_cases=table.get("new_cases", table.index + 1))


def first_place(cube):
    return dict(zip(cube.get_index("time").strftime("%F"), cube["cases"].values[:, 0], strict=True))


@pytest.mark.parametrize(("system", "theirs"), [("iso", "iso"), ("mmwr", "cdc")])
def test_week_numbers_agree_with_epiweeks(system, theirs, regions):
    weeks = [week for year in range(1999, 2030) for week in Year(year, theirs).iterweeks()]
    table = rows(year=[week.year for week in weeks], week=[week.week for week in weeks])
    cube = prepare(table, regions, week_system=system)
    assert first_place(cube) == {str(week.enddate()): n for n, week in enumerate(weeks, 1)}


@pytest.mark.parametrize(("system", "last"), [(None, "2026-01-11"), ("mmwr", "2026-01-10")])
def test_iso_beside_mmwr(system, last, regions):
    table = rows(
        MMWR_YEAR=[2025, 2025, 2026],
        MMWR_WEEK=[52, 53, 1],
        ISO_YEAR=[2025, 2026, 2026],
        ISO_WEEK=[52, 1, 2],
    )
    found = first_place(prepare(table, regions, week_system=system))
    assert list(found.values()) == [1, 2, 3] and found[last] == 3


@pytest.mark.parametrize("title", ["episode_week", "comparison_year", "isolation_week"])
def test_no_system_is_read_into_another_word(title, regions):
    with pytest.raises(StgpError, match="--week-system"):
        prepare(rows(year=2024, week=[1, 2], **{title: 1}), regions)


@pytest.mark.parametrize(
    ("periods", "last"),
    [
        (["2024W9", "2024W10"], "2024-03-10"),
        (["Week 9 2024-02-26 - 2024-03-03", "Week 10 2024-03-04 - 2024-03-10"], "2024-03-10"),
        (["2024SunW9", "2024SunW10"], "2024-03-09"),
        (["2024WedW1", "2024WedW2"], "2024-01-16"),
        (["2024-02-26/2024-03-03", "2024-03-04/2024-03-10"], "2024-03-10"),
        (["26.02.2024 - 03.03.2024", "04.03.2024 - 10.03.2024"], "2024-03-10"),
    ],
)
def test_period_codes_down_and_across(periods, last, regions):
    table = rows(period=periods)
    for layout in (table, table.pivot(index="id", columns="period", values="new_cases")):
        found = first_place(prepare(layout, regions, cumulative=False))
        assert list(found.values()) == [1, 2] and found[last] == 2


@pytest.mark.parametrize(
    ("table", "options", "kind"),
    [
        (rows(period=["2024Q1", "2024Q2"]), {}, "quarterly"),
        (rows(date=["2024-01-01", "2024-04-01", "2024-07-01"]), {}, "quarterly"),
        (rows(period=[2023, 2024]), {}, "yearly"),
        (rows(period=["2024BiW1", "2024BiW2"]), {}, "for periods of 14 days"),
        (rows(date=pd.date_range("2024-01-06", periods=5, freq="14D")), {}, "for periods of 14"),
    ],
)
def test_longer_periods_get_one_refusal(table, options, kind, regions):
    with pytest.raises(StgpError, match=f"its counts are {kind}"):
        prepare(table, regions, **options)


def test_a_year_month_and_day_in_three_columns(regions):
    cube = prepare(rows(year=2025, month=1, day=range(5, 12)), regions)
    assert first_place(cube) == {"2025-01-11": 28}


@pytest.mark.parametrize("title", ["{}", "W{:02}", "Week {}"])
@pytest.mark.parametrize("numbers", [[7, 8, 9], [51, 52, 1]])
def test_week_numbers_without_a_year(title, numbers, regions):
    table = rows(week=[title.format(number) for number in numbers])
    across = table.set_index("week")[["new_cases"]].T.assign(id="01001").reset_index(drop=True)
    start = Week(2024, numbers[0], "iso")
    expected = {str((start + n).enddate()): n + 1 for n in range(3)}
    options = {"week_system": "iso", "cumulative": False}
    for layout in (table, table[::-1], across):
        assert first_place(prepare(layout, regions, year=2024, **options)) == expected
        with pytest.raises(StgpError, match="--year"):
            prepare(layout, regions, **options)


def test_a_season_in_the_order_of_its_numbers_is_not_guessed(regions):
    with pytest.raises(StgpError, match="skip from 20 to 40.*column `year`"):
        prepare(rows(week=[*range(1, 21), *range(40, 53)]), regions, week_system="iso", year=2024)


def test_years_down_and_weeks_across(regions):
    table = pd.DataFrame(
        {"year": [2020, 2021], "id": "01001"} | {f"SE{n}": 1 for n in range(1, 53)}
    )
    cube = prepare(table.assign(SE53=[1, np.nan]), regions, week_system="iso", cumulative=False)
    assert cube["cases"][:, 0].values.tolist() == [1] * 105
    with pytest.raises(StgpError, match="--year 2020: no file"):
        prepare(table, regions, week_system="iso", cumulative=False, year=2020)


def test_a_pivot_table_with_two_header_rows(regions, write):
    text = '"Reporting week"\t"District"\n""\t"Autauga"\t"Baldwin"\n"01"\t"4"\t""\n"02"\t"5"\t"6"\n'
    cube = prepare(
        write(text.encode("utf-16")), regions, week_system="iso", year=2024, cumulative=False
    )
    np.testing.assert_array_equal(cube["cases"][:, :2], [[4, np.nan], [5, 6]])


@pytest.mark.parametrize(
    ("options", "expected"),
    [({}, [1, 5, 4]), ({"cumulative": True}, [2, 1]), ({"rates": True}, [1, 2.5, 4])],
)
def test_week_53_in_a_year_without_one(options, expected, regions):
    table = rows(iso_year=[2022, 2022, 2022, 2023], iso_week=[51, 52, 53, 1])
    cube = prepare(table, regions, **options)
    assert cube["cases"][:, 0].values.tolist() == expected
    assert "Warning: the cases table: has a week 53" in cube.attrs["history"]


def test_week_53_loses_no_case_in_january_or_in_an_append(regions):
    table = rows(iso_year=[2020, 2021, 2021], iso_week=[53, 53, 1])
    assert first_place(prepare(table, regions)) == {"2021-01-03": 3, "2021-01-10": 3}
    table = rows(iso_year=2022, iso_week=[51, 52, 53])
    with pytest.raises(StgpError, match="give that week's rows as well"):
        append(prepare(table[:2], regions), table[2:])


def spans(lengths):
    ends = pd.Timestamp("2025-01-04") + DAY * np.cumsum(lengths)
    return rows(start_date=ends - DAY * (np.array(lengths) - 1), end_date=ends)


@pytest.mark.parametrize(
    ("lengths", "expected"),
    [
        ([7, 7, 9, 7, 7], [1, 2, 3, 4, 5]),
        ([7, 7, 5, 7], [1, 2, 3, 4]),
        ([7, 3, 4, 7], [1, 5, 4]),
        ([7, 7, 1, 7], [1, 5, 4]),
    ],
)
def test_weeks_that_shift_or_are_split(lengths, expected, regions):
    table = spans(lengths)
    cube = prepare(table, regions)
    assert cube["cases"][:, 0].values.tolist() == expected
    assert cube["time"][-1] == table["end_date"].max() and "weeks shift" in cube.attrs["history"]


@pytest.mark.parametrize("title", ["week_end", "date"])
def test_a_shift_that_only_the_last_days_show(title, regions):
    table = spans([7, 7, 7, 9, 7, 7]).drop(columns="start_date").rename(columns={"end_date": title})
    assert prepare(table, regions)["cases"][:, 0].values.tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("titles", [("start_date", "end_date"), ("DateFrom", "DateTo")])
def test_rows_of_other_lengths_are_left_out_by_name(titles, regions):
    table = spans([7, 7, 28, 7, 4])
    year = table[:1].assign(id="01003", start_date=pd.Timestamp("2024-01-12"), new_cases=520)
    day = table[:1].assign(start_date=table["end_date"][0])
    table = pd.concat([table, year, day], ignore_index=True)
    cube = prepare(table.set_axis([*titles, "id", "new_cases"], axis=1), regions, absent="zero")
    np.testing.assert_array_equal(cube["cases"][:, 0], [1, 2, *[np.nan] * 4, 4])
    assert cube["cases"][:, 1].isnull().all()
    for part in ("01003 from 2024-01-12 to 2025-01-11 (line 6)", "only part of a week"):
        assert part in cube.attrs["history"]


def test_rolling_sums_and_reversed_periods_are_refused(regions):
    ends = pd.date_range("2025-01-04", periods=21)
    with pytest.raises(StgpError, match="rolling sum"):
        prepare(rows(start_date=ends - 6 * DAY, end_date=ends), regions)
    with pytest.raises(StgpError, match="line 1.*before its start"):
        prepare(rows(start_date=ends + 6 * DAY, end_date=ends), regions)


@pytest.mark.parametrize(
    ("start", "step"), [("2024-11-02", 7), ("2024-12-01", 1), ("2025-08-02", 7)]
)
def test_totals_that_restart(start, step, regions):
    days = pd.date_range(start, periods=98 // step, freq=f"{step}D")
    table = pd.DataFrame({"date": days}).merge(regions["id"], how="cross")
    table["new_cases"] = np.random.default_rng(0).integers(0, 40, len(table))
    season = (table["date"] >= "2025-01-01") * 1 + (table["date"] >= "2025-10-01")
    totals = table.groupby(["id", season])["new_cases"].cumsum() + 900 * (season == season[0])
    ytd = table[["date", "id"]].assign(cases_ytd=totals)
    options = {"columns": {"cases": "cases_ytd"}}
    whole, expected = prepare(ytd, regions, **options), prepare(table, regions)["cases"][1:]
    np.testing.assert_array_equal(whole["cases"], expected)
    early = prepare(ytd[season == season[0]], regions, **options)
    np.testing.assert_array_equal(
        append(early, ytd[season > season[0]], **options)["cases"], expected
    )


def test_one_place_that_takes_cases_back_has_no_restart(series):
    assert series([100] * 7 + [10], cumulative=True)["cases"].values.tolist() == [0]


def test_one_day_of_zeros_is_no_restart(regions):
    totals = [500, 510, 520, 530, 0, 550, 560, 570]
    cube = prepare(
        rows(date=pd.date_range("2024-12-28", periods=8), new_cases=totals),
        regions,
        cumulative=True,
    )
    assert cube["cases"][0, 0] == 70
