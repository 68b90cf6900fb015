import numpy as np
import pytest
from sklearn.metrics import average_precision_score

from pyro_stgp import score, simulate
from pyro_stgp.config import Config
from pyro_stgp.evaluation import baselines
from pyro_stgp.evaluation.backtests import lightgbm_backtest
from pyro_stgp.evaluation.baselines import BASELINES, last_week, refitted
from pyro_stgp.prediction.forecasts import LEVELS


@pytest.fixture(scope="module")
def cube():
    return simulate(60, 24)


@pytest.fixture(autouse=True)
def _few_trees(monkeypatch):
    monkeypatch.setattr(baselines, "_TREES", 9)
    monkeypatch.setattr(baselines, "_RATE", 0.2)


def walk(name, cube, origins, horizon=1, **options):
    return list(refitted(name, cube, origins, Config(horizons=(horizon,), **options), (0.1, 0.5)))


def test_last_week_skips_gaps(cube):
    cube = cube.copy(deep=True)
    cube["cases"][[3, 9, 20], 0] = cube["cases"][:, 1] = cube["hotspot"][20] = np.nan
    (week,) = last_week(cube, range(20, 21), 2)
    cases = cube["cases"].values[:21, 0]
    change = cases[2:] - cases[:-2]
    expected = cases[19] + np.nanquantile([*change, *-change], LEVELS)
    np.testing.assert_allclose(week["quantiles"][:, 0], expected.clip(min=0))
    assert (week["quantiles"][:, 1] == 0).all()
    np.testing.assert_array_equal(week["alarm"], cube["hotspot"][19])


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_has_skill_and_sees_nothing_after_its_origin(cube, name):
    changed = cube.copy(deep=True)
    changed["hotspot"][21:] = 1 - changed["hotspot"][21:]
    for key in set(cube.data_vars) - {"hotspot"}:
        if "time" in cube[key].dims:
            changed[key] = cube[key].where(cube["time"] <= cube["time"][20], 999)
    changed["daily_cases"] = cube["daily_cases"].where(cube["day"] <= cube["time"].values[20], 99)
    weeks, others = (walk(name, c, range(20, 22)) for c in (cube, changed))
    np.testing.assert_equal(weeks[0], others[0])
    assert (weeks[1]["hotspot_probability"] != others[1]["hotspot_probability"]).any()
    label, probability = cube["hotspot"].values[21], weeks[0]["hotspot_probability"]
    assert average_precision_score(label, probability) > 2 * label.mean()


@pytest.mark.parametrize("horizon", [1, 2])
def test_rows_are_paired_with_the_label_one_horizon_later(cube, horizon):
    cube = cube.copy(deep=True)
    cube["hotspot"][:] = (np.arange(24)[:, None] + np.arange(60)) % 2
    (week,) = walk("tree", cube, range(20, 21), horizon)
    np.testing.assert_array_equal(week["alarm"], cube["hotspot"][20 + horizon])


@pytest.mark.parametrize("hotspots", [0, 4, 5])
def test_rare_hotspots_and_missing_truth_do_not_stop_a_baseline(cube, hotspots):
    cube = cube.copy(deep=True)
    cube["hotspot"][:] = 0
    cube["hotspot"][5, :hotspots] = 1
    cube["hotspot"][3] = cube["cases"][3] = np.nan
    for name in ("linear-svm", "lightgbm"):
        (week,) = walk(name, cube, range(6, 7), alarm="top:3")
        assert all(np.isfinite(values).all() for values in week.values())
        assert week["alarm"].sum() == 3


def test_the_kernel_svm_learns_from_a_subsample(cube, monkeypatch):
    built, build = [], baselines._classifier
    monkeypatch.setitem(baselines.MOST_ROWS, "rbf-svm", 300)
    monkeypatch.setattr(baselines, "_classifier", lambda *a: built.append(build(*a)) or built[-1])
    walk("rbf-svm", cube, range(20, 21))
    assert built[0][0].n_samples_seen_ == 300


def test_the_yardstick_forecasts_hotspots_and_the_median_alone(cube):
    table = score(lightgbm_backtest(cube, 2)).set_index("model")
    assert table.loc["lightgbm", "mae"] < 1.5 * table.loc["last-week", "mae"]
    assert table.loc["lightgbm", "ap"] > 0.3 and np.isnan(table.loc["lightgbm", "wis"])
