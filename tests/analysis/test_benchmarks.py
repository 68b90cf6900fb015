"""The benchmark scripts run, on a tiny simulated cube. No time is asserted."""

import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

import pyro_stgp as stgp
from pyro_stgp.cli import main
from pyro_stgp.config import PRESETS
from pyro_stgp.evaluation import baselines
from pyro_stgp.simulation.endemic import endemic

ANALYSIS = Path(__file__).parents[2] / "analysis"


@pytest.fixture
def printed(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(ANALYSIS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(baselines, "_TREES", 3)
    monkeypatch.setitem(PRESETS, "default", PRESETS["default"] | {"epochs": 2, "update_epochs": 1})
    stgp.save_cube(stgp.simulate(40, 16), "cube.nc")

    def run(line):
        name, *_ = words = line.split()
        monkeypatch.setattr(sys, "argv", words)
        runpy.run_path(str(ANALYSIS / name), run_name="__main__")
        return [row.split() for row in capsys.readouterr().out.splitlines()]

    return run


def test_totals(printed):
    rows = dict(printed("totals.py cube.nc --weeks 1"))
    assert list(rows) == ["all", "groups"] and float(rows["groups"]) > 0.5


def test_a_field_makes_totals_honest(printed):
    _, *rows = printed("field.py cube.nc --weeks 2 --horizon 2 --field none stationary")
    table = {" ".join(row[:-2]): [float(x) for x in row[-2:]] for row in rows}
    without, with_field = table["joint density, week 2"]
    assert without == pytest.approx(0, abs=1e-4) and abs(with_field) > 0.01
    assert table["groups, 2 weeks"][1] >= table["groups, 2 weeks"][0]
    assert min(table["groups, 2 weeks"]) > 0.5


@pytest.mark.skipif(sys.platform == "win32", reason="reads peak memory the POSIX way")
def test_speed_against_lightgbm(printed):
    peer, *_, updated, refitted = printed("speed_lightgbm.py cube.nc --weeks 1 --horizon 1")
    assert peer[0] == "LightGBM"
    assert updated[1:] == refitted[1:]  # a backtest of one week is a fresh fit


def test_midweek(printed):
    _, before, after = printed("midweek.py cube.nc --weeks 1 --days 5")
    assert after[0] == "5" and float(after[1]) < float(before[1])


def test_the_studies_of_detection(printed):
    printed("detection.py ablation cube.nc --periods 2 --steps 2")
    scores = pd.read_csv("ablation.csv").groupby("model")["score"].sum()
    assert scores.nunique() == 4
    assert len(printed("detection.py recurrence --periods 1 --seeds 1")) == 5
    assert len(printed("detection.py scaling --places 3 --weeks 10")) == 3


def test_real_outbreaks_are_scored_by_their_excess_cases(printed):
    cube = endemic(12, 80)
    cube["cases"][-3:, 0] += 90
    stgp.save_cube(cube, "outbreak.nc")
    dates = cube.get_index("time")[-20:].strftime("%F")
    pd.DataFrame({"date": dates, "label": "ordinary"}).to_csv("national.csv")
    real = [(1, date, "R0000", 90) for date in dates[-3:]]
    columns = ["episode", "date", "id", "excess"]
    pd.DataFrame([*real, (2, dates[0], "R0005", 30)], columns=columns).to_csv("episodes.csv")
    scores = dict(
        zip(*(row[-6:] for row in printed("real_outbreaks.py outbreak.nc .")), strict=True)
    )
    assert (scores["found"], scores["held"], scores["ordinary"]) == ("0.5", "0.9", "0.0")


def test_reliability(printed):
    assert main(["backtest", "cube.nc", "--weeks", "1", "-o", "run"]) == 0
    lowest = printed("reliability.py run")
    assert any(row[:2] == ["(-0.001,", "0.05]"] and float(row[2]) <= 0.05 for row in lowest)


def test_speed_of_horizons(printed):
    assert float(printed("speed_horizons.py cube.nc")[0][5]) > 0
