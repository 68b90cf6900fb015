"""Clusters while an outbreak lasts, rises everywhere, and changes that stay. All are simulated."""

import numpy as np
import pandas as pd
import pytest

import pyro_stgp as stgp
from pyro_stgp.cube.calendar import MONTHS
from pyro_stgp.report.unusual import Signals
from pyro_stgp.signals import usual_range
from pyro_stgp.simulation.endemic import endemic

RARE = {"recurrence": 2000}


def clusters(cube, periods, **options):
    return stgp.detect(cube, periods, by="cluster", **RARE | options)


def rises(table):
    return table[table["cluster"].str.endswith("_all")]


def date(cube, row):
    return f"{cube.get_index('time')[row]:%F}"


def with_risk(risk, mean, **kind):
    """An endemic disease whose level is multiplied by `risk` [week, place]."""
    weeks, places = risk.shape
    cube = endemic(places, weeks, mean=mean * risk.max(), **kind)
    highest = cube["cases"].values.astype(int)
    cube["cases"][:] = np.random.default_rng(1).binomial(highest, risk / risk.max())
    return cube


def influenza(years, early=0, height=1):
    """Sharp winter peaks. The last one is so many weeks early, and so many times as high."""
    cube = endemic(20, 52 * years, mean=1)
    weeks = np.arange(52 * years)
    peaks = 30 + 52.18 * np.arange(years)
    peaks[-1] -= early
    heights = np.append(np.resize([1.0, 0.7, 1.3, 0.9], years - 1), height)
    wave = np.exp(-0.5 * ((weeks[:, None] - peaks) / 3.5) ** 2) @ heights
    people = cube["population"].values
    level = (10 + 3000 * wave[:, None]) * people / people.sum()
    cube["cases"][:] = np.random.default_rng(0).poisson(level)
    return cube


def test_a_long_outbreak_is_one_cluster_with_one_start_until_its_place_is_back():
    cube = endemic(30, 200, mean=1)
    cube["cases"][-45:-10, 0] += np.round(8 + 80 * np.hanning(35))
    cube["cases"][-30, 0] = 0  # one week's gap in the reports does not end it
    found = clusters(cube, 50)
    assert found["cluster"].nunique() == found["start"].nunique() == 1
    assert found["start"][0] == date(cube, -45) and found["date"][0] <= date(cube, -44)
    assert found["status"].tolist() == ["new", *["continuing"] * (len(found) - 2), "over"]
    assert date(cube, -9) <= found["date"].iloc[-1] <= date(cube, -7)


def test_a_cluster_stays_open_while_its_place_is_silent():
    cube = endemic(30, 150, mean=2)
    cube["cases"][-25:-20, 0] += 40
    cube["cases"][-20:, 0] = np.nan
    found = clusters(cube, 25)
    assert found["date"].iloc[-1] == date(cube, -7) and "no longer report" in found["note"].iloc[-1]


def test_only_places_with_an_excess_of_their_own_are_members(near):
    cube = endemic(30, 150, mean=0.001)
    cube["cases"][:] = 0
    cube["cases"][-6:, 0] = [1, 1, 0, 2, 1, 1]
    assert stgp.detect(cube)["signal"].tolist() == [1] + [0] * 29

    around = near(cube, 0, 6)
    cube["cases"][-2:, around[1:]] = 30
    cube["cases"][:, 0] = 0
    found = stgp.detect(cube, by="cluster")
    assert set(";".join(found["locations"]).split(";")) == set(cube["location"].values[around[1:]])
    assert rises(found).empty


@pytest.mark.parametrize("everywhere", [False, True])
def test_a_new_case_definition_is_called_lasting_and_is_usual_after_a_year(everywhere):
    risk = np.ones((400, 20))
    risk[-110:, : 20 if everywhere else 1] = 3
    found = clusters(with_risk(risk, 10, season=0.5), 110)
    assert found["cluster"].nunique() == 1 and len(rises(found)) == everywhere * len(found)
    assert "lasting change" not in found["note"][10] and "lasting change" in found["note"][30]
    assert 52 <= len(found) <= 57 and "now counts as usual" in found["note"].iloc[-1]
    assert found["relative_risk"][40] == pytest.approx(3, rel=0.2)


def test_a_slow_rise_everywhere_is_named_after_pandemic_years_with_a_cluster_within():
    risk = np.ones((52 * 7, 40))
    risk[-52 * 4 : -52 * 2] = 0.15
    risk[-45:] = np.geomspace(1, 11, 45)[:, None]
    cube = with_risk(risk, 2, season=0.3)
    cube["cases"][-2:, 3] += 300
    found = clusters(cube, 100)
    assert rises(found)["cluster"].nunique() == 1 and 25 < len(rises(found)) < 45
    last = found[found["date"] == date(cube, -1)]
    assert "beyond their peaks" in last["note"].iloc[0] and "not" not in last["note"].iloc[0]
    assert last["locations"].iloc[1] == "R0003"


def test_one_epidemic_year_does_not_hide_the_next_rise():
    risk = np.ones((52 * 7, 20))
    risk[-52 * 3 - 20 : -52 * 3 + 20] = 20
    risk[-3:] = 3
    assert len(rises(clusters(with_risk(risk, 5), 1))) == 1


def test_a_group_has_a_rise_of_its_own():
    risk = np.ones((52 * 5, 200))
    risk[-2:, 20:40] = 4
    cube = with_risk(risk, 1)
    cube = cube.assign_coords(group=("location", np.repeat(list("ABCDEFGHIJ"), 20)))
    found = rises(clusters(cube, 30))
    assert set(found["cluster"]) == {f"{date(cube, -2)}_B_all"}
    assert set(found["locations"].iloc[-1].split(";")) <= set(cube["location"].values[20:40])


def test_the_words_tell_an_early_season_from_a_record():
    def notes(**last):
        return " ".join(rises(clusters(influenza(6, **last), 52))["note"])

    assert notes() == ""
    assert "only be early" in notes(early=8) and "and beyond" not in notes(early=8)
    assert "may be late" in notes(early=-8)
    assert "and beyond their peaks" in notes(height=3)


def test_a_disease_with_no_past_is_set_against_the_weeks_before():
    risk = np.ones((40, 20))
    risk[-15:] = 5
    found = clusters(with_risk(risk, 5), 20)
    assert len(found) == 15 and "no earlier year" in found["note"].iloc[-1]


def test_months_have_outbreaks_and_rises_too():
    risk = np.ones((84, 20))
    risk[-2:] = 3
    cube = with_risk(risk, 30, season=0.8, calendar=MONTHS)
    cube["cases"][-8:, 0] += 600
    found = clusters(cube, 12)
    assert found.groupby("cluster").size().to_dict() == {
        f"{date(cube, -8)}_R0000": 8,
        f"{date(cube, -2)}_all": 2,
    }


def test_the_usual_range_of_influenza_holds_an_ordinary_season_and_is_not_absurd():
    cube = influenza(6)
    assessment = Signals.of(cube).watch.newest
    cases = cube["cases"].values[-52:]
    low, _, high = usual_range.of_places(assessment, 52)
    assert ((low <= cases) & (cases <= high)).mean() > 0.95
    assert (high.max(0) < 1.5 * cube["cases"].max("time")).all()
    whole, peak = usual_range.of_whole_map(assessment), cases.sum(1).argmax() - 52
    assert whole.usual[peak] == pytest.approx(cases.sum(1).max(), rel=0.2)
    assert whole.low[peak] > 0.3 * whole.usual[peak]


@pytest.mark.parametrize("everywhere", [False, True])
def test_a_backlog_is_called_one(everywhere):
    cube = endemic(20, 200, mean=10)
    places = slice(None) if everywhere else int(cube["cases"].sum("time").argmax("location"))
    cube["cases"][-1, places] = cube["cases"][-5:, places].sum("time")
    cube["cases"][-5:-1, places] = 0
    found = clusters(cube, 3)
    assert len(found) == 1 and "backlog" in found["note"][0]


def test_an_alert_level_needs_neither_a_past_nor_an_excess():
    cube = endemic(10, 130, mean=0.2)
    alerted = stgp.detect(cube, 20, alert_at=1)
    assert alerted["signal"].tolist() == (alerted["cases"] >= 1).tolist()
    assert not stgp.detect(cube, 20, **RARE)["signal"].any()

    short = cube.isel(time=slice(3)) * 0
    short["cases"][:, 4] = [4, 36, 255]
    found = stgp.detect(short, 3, by="cluster", alert_at=5)
    assert found["status"].tolist() == ["new", "continuing"]
    assert found["cases"].tolist() == [36, 291] and pd.isna(found["expected"]).all()
    assert "alert level of 5 cases" in found["note"][0]


@pytest.mark.parametrize(("stopped", "mean"), [(4, 60), (11, 60), (6, 10)])
def test_places_that_stop_reporting_make_no_outbreak_of_the_others(stopped, mean):
    cube = endemic(12, 200, mean=mean)
    cube["cases"][-6:-3, :stopped] = 0
    found = stgp.detect(cube, 6, **RARE)
    assert not found["signal"].any()
    reporting = found[found["cases"] > 0]
    assert reporting["expected"].sum() == pytest.approx(reporting["cases"].sum(), rel=0.15)


def test_a_lasting_change_in_one_place_never_becomes_a_rise_everywhere():
    cube = endemic(12, 400, mean=3)
    cube["cases"][200:, 0] += 30
    assert rises(clusters(cube, 205, recurrence=52)).empty


def test_a_rise_in_one_of_three_groups_is_not_everywhere():
    risk = np.ones((330, 18))
    risk[-20:, ::3] = 3
    cube = with_risk(risk, 10).assign_coords(group=("location", list("ABC") * 6))
    assert set(rises(clusters(cube, 20))["cluster"]) == {f"{date(cube, -20)}_A_all"}


def test_one_case_needs_an_alert_level_and_is_then_news_beside_a_cluster(near):
    cube = endemic(12, 120) * 0
    first, second = near(cube, 0, 2)
    cube["cases"][-1, second] = 1
    assert not stgp.detect(cube)["signal"].any()
    cube["cases"][-3:, first] = 9
    assert clusters(cube, 1, alert_at=1)["status"].tolist() == ["continuing", "new"]
