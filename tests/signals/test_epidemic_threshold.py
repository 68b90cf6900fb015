import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyro_stgp as stgp
from pyro_stgp.cli import main
from pyro_stgp.cube.calendar import MONTHS, WEEKS
from pyro_stgp.cube.hotspots import MonthlyRule, ThresholdRule, make_rule, rule_of, rule_to_json
from pyro_stgp.cube.inspection import data_warnings
from pyro_stgp.simulation.endemic import endemic


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cube = endemic(8, 170, mean=30, season=0.8, shape=20)
    cube["cases"][-3:, 0] *= 4
    cube["cases"].reset_coords(drop=True).rename(time="week_end").to_dataframe().to_csv("cases.csv")
    cube[["lon", "lat"]].to_dataframe().to_csv("regions.csv")
    return "cases.csv", "regions.csv"


@pytest.mark.parametrize("rule", [ThresholdRule(), ThresholdRule(percentile=75)])
def test_the_threshold_is_of_the_same_season_in_earlier_years(rule):
    weekly = np.random.default_rng(0).poisson(20, (170, 1)).astype(float)
    weekly[117] = np.nan
    past = [weekly[169 - lag + step, 0] for lag in (52, 104, 157) for step in range(-2, 3)]
    wanted = (
        np.nanpercentile(past, 75)
        if rule.percentile
        else np.nanmean(past) + 2 * np.nanstd(past, ddof=1)
    )
    assert rule.floor(weekly)[-1, 0] == pytest.approx(wanted)
    assert np.isinf(rule.floor(weekly)[:100]).all() and (rule.floor(weekly * 0)[-1] == 5).all()


@pytest.mark.parametrize("calendar", [WEEKS, MONTHS])
def test_an_epidemic_year_is_named_with_a_rule_that_leaves_it_out(calendar):
    year = calendar.periods(1)
    source = endemic(4, 6 * year, mean=200, season=0.3, shape=100, calendar=calendar)
    regions = source[["lon", "lat"]].to_dataframe()
    cases = source["cases"].reset_coords(drop=True).rename(time="period_end")

    def prepared(**rule):
        cube = stgp.prepare(cases, regions, cumulative=False, rule={"sd": 2} | rule)
        return cube, [text for text in data_warnings(cube) if "An epidemic" in text]

    cases[-1, 1] *= 3
    assert prepared()[1] == []
    cases[-3 * year - 5 : -2 * year - 5, 1] *= 12
    silenced, (warning,) = prepared()
    assert silenced["hotspot"][-1, 1] == 0
    assert "1 location: R0001." in warning and "--rule outlier=3" in warning
    cured, warnings = prepared(outlier=3)
    assert cured["hotspot"][-1, 1] == 1 and warnings == []
    np.testing.assert_array_equal(cured["hotspot"][:, [0, 2, 3]], silenced["hotspot"][:, [0, 2, 3]])


def test_the_threshold_without_outliers_is_that_of_the_other_years():
    counts = np.ones((61, 1))
    counts[::12, 0] = [100, 110, 1500, 90, 120, 0]
    others = [100, 110, 90, 120]
    wanted = np.mean(others) + 2 * np.std(others, ddof=1)
    assert MonthlyRule(outlier=3).floor(counts)[-1, 0] == pytest.approx(wanted)
    with pytest.raises(stgp.StgpError, match="above 1"):
        make_rule("monthly", {"outlier": 0.5})


def test_a_rule_without_outliers_is_stored_as_release_0_3_stored_it():
    stored = {"min_cases": 5, "growth": 0, "month_share": 0, "sd": 2, "percentile": 0}
    assert json.loads(rule_to_json(MonthlyRule())) == {"kind": "monthly", **stored}


def test_endemic_data_are_advised_to_it_and_its_hotspots_follow_the_paths(files):
    assert "--rule sd=2" in stgp.prepare(*files, cumulative=False).attrs["history"]
    cube = stgp.prepare(*files, cumulative=False, rule={"sd": 2})
    assert "--rule" not in cube.attrs["history"] and rule_of(cube) == ThresholdRule()
    assert cube["hotspot"][:100].isnull().all() and cube["hotspot"][-3:, 0].all()
    model = stgp.fit(cube, horizons=[1, 2], epochs=2, inducing_points=4, progress=False)
    made = model.forecast(cube, 2, samples=50)
    floor = ThresholdRule().floor(np.pad(cube["cases"].values, ((0, 2), (0, 0))))[-2:, None]
    np.testing.assert_array_equal(made["hotspot_samples"], made["case_samples"] > floor)
    assert (
        made["hotspot_probability"][0].values.argmax() == 0 and np.isfinite(made["drivers"]).all()
    )


def test_init_advises_it_and_a_run_writes_the_signals(files, capsys):
    flags = [
        "--cases",
        "cases.csv",
        "--regions",
        "regions.csv",
        "--incident",
        "--horizon",
        "1",
        "--set",
        "epochs=1",
    ]
    assert (
        main(["init", *flags, "-o", "other.toml"]) == 0 and "--rule sd=2" in capsys.readouterr().out
    )
    assert main(["init", *flags, "--rule", "sd=2"]) == 0
    Path("job.toml").write_text("geojson = true\n" + Path("job.toml").read_text())
    assert main(["run", "job.toml"]) == 0
    (folder,) = Path("weeks").glob("20*")
    assert (
        pd.read_csv(folder / "signals.csv")["signal"][0] == 1
        and (folder / "cluster_1.png").exists()
    )
    first = json.loads((folder / "forecasts.geojson").read_text())["features"][0]["properties"]
    assert first["signal_cluster"] == pd.read_csv(folder / "signals_clusters.csv")["cluster"][0]
    assert "above the epidemic threshold" in (folder / "report.html").read_text()
