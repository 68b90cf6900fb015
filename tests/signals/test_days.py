"""Signals by day, in the days after the last whole period, and from one morning to the next."""

import numpy as np
import pandas as pd
import pytest

import pyro_stgp as stgp
from pyro_stgp.cli import main
from pyro_stgp.report.unusual import Signals
from pyro_stgp.signals.settings import Settings
from pyro_stgp.signals.watch import Watch
from pyro_stgp.signals.weekdays import weekday_factors
from pyro_stgp.signals.words import in_words

WEEKDAYS = np.array([1.6, 1.3, 1.2, 1.2, 1.2, 0.3, 0.2])  # from Monday
IDS = [f"D{number}" for number in range(12)]
REGIONS = pd.DataFrame({"id": IDS, "lon": 9 + np.arange(12) % 4, "lat": 45 + np.arange(12) // 4})
THURSDAY = "2024-06-13"


def counts(mean, first="2023-01-01", last=THURSDAY, seed=0):
    days = pd.date_range(first, last)
    level = mean * WEEKDAYS[days.day_of_week, None] * np.ones(12)
    return pd.DataFrame(np.random.default_rng(seed).poisson(level), days, IDS)


def long(table):
    return table.rename_axis(index="date", columns="id").stack().rename("cases").reset_index()


def cube_of(table, **options):
    return stgp.prepare(long(table), REGIONS, cumulative=False, **options)


def with_monday_outbreak():
    table = counts(1 / 14, first="2022-01-01")
    table.loc["2024-06-10":"2024-06-11", "D5"] = 15
    return table


def test_weekday_factors_are_recovered_from_earlier_days_alone():
    table = counts(20)
    table["D0"] = 100 * (table.index.day_of_week == 2)  # it reports on Wednesdays only
    factors = weekday_factors(table.to_numpy(float))
    np.testing.assert_allclose(factors[-7:, 1], WEEKDAYS[table.index.day_of_week[-7:]], atol=0.15)
    assert factors[-2, 0] > 5
    np.testing.assert_allclose(weekday_factors(table.to_numpy(float)[:-9]), factors[:-9])


@pytest.mark.parametrize(("period", "whole"), [("week", "2024-06-08"), ("month", "2024-05-31")])
def test_the_days_after_the_last_whole_period_are_judged(period, whole):
    found = stgp.detect(cube_of(with_monday_outbreak(), period=period), recurrence=500)
    assert found["date"].unique().tolist() == [whole, THURSDAY]
    assert found[found["signal"] == 1][["date", "location"]].values.tolist() == [[THURSDAY, "D5"]]
    days = (pd.Timestamp(THURSDAY) - pd.Timestamp(whole)).days
    assert found["expected"][12:].mean() == pytest.approx(days / 14, rel=0.6)


def test_each_day_is_judged_by_the_days_up_to_it():
    table = with_monday_outbreak()
    found = stgp.detect(cube_of(table), days=7)
    assert found["date"][found["signal"] == 1].tolist()[:2] == ["2024-06-10", "2024-06-11"]
    on_monday = stgp.detect(cube_of(table[:"2024-06-10"]), days=4)
    pd.testing.assert_frame_equal(on_monday, found[:48], rtol=1e-5)


def test_neither_weekdays_nor_a_holiday_and_its_catching_up_are_signals():
    table = counts(30)
    table.loc["2024-05-21"] += table.loc["2024-05-20"]
    table.loc["2024-05-20"] = 0
    found = stgp.detect(cube_of(table), days=60, recurrence=3000)
    assert not found["signal"].any()
    reported = found[found["date"] != "2024-05-20"]
    assert np.corrcoef(reported["cases"], reported["expected"])[0, 1] > 0.9


def test_the_promise_is_in_days():
    found = stgp.detect(cube_of(counts(3)), days=400, recurrence=20, by="cluster")
    assert 2 <= (found["status"] == "new").sum() <= 20


def test_late_reports_neither_make_a_signal_nor_hide_one():
    final = counts(20, first="2024-02-01")
    final.loc["2024-06-12":, "D5"] *= 5
    in_by_age = np.array([0.2, 0.5, 0.8])
    vintages = []
    for day in pd.date_range("2024-05-02", THURSDAY):
        then = final[:day].astype(float)
        then.iloc[-3:] *= in_by_age[::-1, None]
        vintages.append(long(then.round()).assign(as_of=day))
    cube = stgp.prepare(pd.concat(vintages), REGIONS, cumulative=False)
    found = stgp.detect(cube, days=3, recurrence=3000)
    assert set(found["location"][found["signal"] == 1]) == {"D5"}
    usual = found[found["location"] != "D5"]
    assert usual["cases"].mean() < 7  # each day as it stood then
    assert usual["expected"].sum() == pytest.approx(usual["cases"].sum(), rel=0.1)


def test_a_cluster_is_new_on_one_morning_and_keeps_its_id_and_start():
    table = counts(1 / 14, last="2024-06-18")
    table.loc["2024-06-10":, "D5"] = 15
    told, news = None, []
    for day in pd.date_range("2024-06-09", "2024-06-18"):
        findings = Signals.of(cube_of(table[:day]), 500, last_told=told).findings
        told = findings.news
        news += told[["cluster", "start", "status"]].values.tolist()
        assert set(findings.places["cluster"]) - {""} == set(told["cluster"])
    same = ["2024-06-10_D5", "2024-06-10"]
    assert news == [[*same, "new"]] + [[*same, "continuing"]] * 8


def test_nothing_unusual_is_said_only_of_what_was_judged():
    def words(cube):
        return in_words({"": Signals.of(cube, 5000).findings})

    assert words(cube_of(counts(2))) == (
        f"Week to 2024-06-08, and the days to {THURSDAY}: nothing unusual."
    )
    table = counts(2, last="2024-06-08").astype(float)
    cube = cube_of(table).drop_dims("day")
    cube["cases"][-1, :3] = np.nan
    assert words(cube).endswith("06-08: nothing unusual; 3 of 12 places could not be judged.")
    cube["cases"][-1] = np.nan
    assert words(cube) == "Week to 2024-06-08: no place could be judged."


def test_the_command_takes_days_and_an_alert_level(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    long(with_monday_outbreak()).to_csv("cases.csv", index=False)
    REGIONS.to_csv("regions.csv", index=False)
    assert (
        main(
            [
                "prepare",
                "--cases",
                "cases.csv",
                "--regions",
                "regions.csv",
                "--incident",
                "-o",
                "c.nc",
            ]
        )
        == 0
    )
    assert main(["detect", "c.nc", "--days", "5", "--alert-at", "1", "-o", "s.csv"]) == 0
    table = pd.read_csv("s.csv")
    assert table["date"].nunique() == 5 and table["signal"].eq(table["cases"] > 0).all()
    assert f"{THURSDAY}: " in capsys.readouterr().out


def test_cases_on_a_day_that_is_usually_quiet_are_judged():
    table = counts(8, last="2024-06-09")
    table[table.index.day_of_week >= 5] = 0
    table.loc["2024-06-09", "D5"] = 300  # a Sunday, the first day after the last whole week
    found = stgp.detect(cube_of(table), recurrence=500)
    assert found[found["signal"] == 1][["location", "cases"]].values.tolist() == [["D5", 300]]


def test_a_gap_in_the_last_whole_week_is_told_though_the_days_since_were_judged():
    cube = cube_of(counts(2))
    found = Watch(cube, Settings(recurrence=5000, exclude=[("2024-06-02", "2024-06-08")]))
    assert "12 of 12 places could not be judged throughout" in in_words({"": found.findings()})
