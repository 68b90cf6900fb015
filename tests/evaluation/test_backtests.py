import runpy
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp import StgpError
from pyro_stgp.cli import main
from pyro_stgp.config import UNTRAINED_CASES, Config
from pyro_stgp.cube.contract import until
from pyro_stgp.evaluation import baselines, runner
from pyro_stgp.evaluation.backtests import Entry, compare
from pyro_stgp.evaluation.jobs import Job
from pyro_stgp.evaluation.results import save_backtest

QUICK = {"epochs": 1, "update_epochs": 1, "inducing_points": 4, "layers": 1, "components": 1}
FLAGS = [f"--set={name}={value}" for name, value in QUICK.items()]


@pytest.fixture(scope="module")
def cube():
    return stgp.simulate(60, 24).isel(location=slice(30))


@pytest.fixture(scope="module")
def result(cube):
    return stgp.backtest(cube, 2, 2, baselines=["tree"], **QUICK)


def test_a_backtest_is_a_fit_then_updates_each_on_the_past_alone(cube, result):
    assert result["model"].values.tolist() == ["stgp", "tree", "last-week"]
    first, second = (until(cube, date) for date in cube["time"].values[-4:-2])
    model = stgp.fit(first, horizons=(2,), **QUICK)
    expected = [
        model.forecast(first, [2], observed=cube["cases"]),
        model.update(second).forecast(second, [2], observed=cube["cases"]),
    ]
    for forecast in expected:
        week = result.sel(model="stgp", horizon=2, time=forecast["target_end_date"].values[0])
        assert week["origin"] == forecast["origin"]
        for name in ("hotspot_probability", "alarm", "mean", "quantiles", "log_probability"):
            np.testing.assert_array_equal(week[name], forecast[name][0])
        np.testing.assert_array_equal(week["was_hotspot"], forecast["was_hotspot"])
    np.testing.assert_array_equal(result["cases"], cube["cases"][-2:])


def test_the_folder_holds_the_dataset_and_its_tables(result, tmp_path):
    result = result.assign_coords(location=["=1+1", "007", *result["location"].values[2:]])
    save_backtest(result, tmp_path)
    xr.testing.assert_identical(stgp.open_backtest(tmp_path), result)
    table = pd.read_csv(tmp_path / "forecasts.csv", dtype={"location": str})
    assert table["location"][:2].tolist() == ["'=1+1", "007"]
    assert table["model"].value_counts().to_dict() == {"stgp": 120, "tree": 120}
    rows = table.query("model == 'stgp' and horizon == 2")
    np.testing.assert_allclose(rows["q0.9"], result["quantiles"][0, 1, :, 5].values.ravel())
    assert rows["target_end_date"].iloc[-1] == f"{result.indexes['time'][-1]:%Y-%m-%d}"
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "scores.csv"), stgp.score(result))
    assert len(pd.read_csv(tmp_path / "scores_by_week.csv")) == 12
    assert set(pd.read_csv(tmp_path / "differences.csv")["baseline"]) == {"tree", "last-week"}
    with pytest.raises(StgpError, match="no such file"):
        stgp.open_backtest(tmp_path.parent)


def test_the_command_without_labels_and_with_gaps(cube, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(baselines, "_TREES", 3)
    cube = cube.drop_vars("hotspot").copy(deep=True)
    cube["cases"][-2:, 0], cube["cases"][-1, 1] = np.nan, -5
    stgp.save_cube(cube, tmp_path / "c.nc")
    command = ["backtest", str(tmp_path / "c.nc"), "--weeks=1", "--horizon=2", *FLAGS]
    assert main([*command, "--baselines", "-o", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert "1 location-weeks with no case count" in printed.out
    assert printed.err.count("only cases are forecast") == 1
    scores = pd.read_csv(tmp_path / "scores.csv")
    assert scores["model"][:3].tolist() == ["stgp", "lightgbm", "last-week"]
    assert "f1" not in scores and scores["wis"].notna().all() and scores["log_score"][0] > 0
    assert pd.read_csv(tmp_path / "forecasts.csv")["q0.5"].notna().all()
    assert stgp.open_backtest(tmp_path)["cases"][-1, 1] == 0


def test_a_stopped_study_resumes_and_reuses_only_its_own_fits(cube, tmp_path, monkeypatch):
    ran, run, stop_at = [], Job.run, [2]

    def counted(job, *args):
        if job.baseline != "last-week":
            if job.horizons == stop_at:
                raise KeyboardInterrupt
            ran.extend(job.horizons)
        return run(job, *args)

    def study(cube=cube, keep=tmp_path, **options):
        ran.clear()
        entries = {"tree": Entry(Config(**options), "tree")}
        return compare(cube, entries, 1, 2, runner.Runner(keep=keep)).drop_vars("cpu_seconds")

    monkeypatch.setattr(Job, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        study()
    stop_at.clear()
    resumed = study()
    assert ran == [2]
    xr.testing.assert_identical(resumed, study(keep=None))
    damaged = next(tmp_path.glob("*.nc"))
    damaged.write_bytes(damaged.read_bytes()[:200])
    assert study().identical(resumed) and len(ran) == 1
    assert study(seed=1) and ran == [1, 2]
    assert study(cube.assign(cases=cube["cases"] + 1)) and ran == [1, 2]
    monkeypatch.setattr(runner, "CODE_DIGEST", "another release")
    assert study() and ran == [1, 2]


def test_untrained_cases_are_warned_of_once_even_from_reused_fits(cube, tmp_path, caplog):
    for _ in range(2):
        caplog.clear()
        result = stgp.backtest(cube, 2, keep=tmp_path, delta=0, **QUICK)
        assert caplog.messages.count(UNTRAINED_CASES) == 1
    save_backtest(result, tmp_path)
    stgp.open_backtest(tmp_path)
    assert caplog.messages.count(UNTRAINED_CASES) == 2


def test_the_longest_backtest_that_the_message_offers_runs(cube):
    short = cube.isel(time=slice(Config().memory + 6))
    with pytest.raises(StgpError, match="--weeks 1 or fewer"):
        stgp.backtest(short, 2, 2)
    assert stgp.backtest(short, 1, 2, **QUICK)["mean"].notnull().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weeks": 0}, "weeks is 0"),
        ({"weeks": 1.5}, "weeks is 1.5"),
        ({"horizon": 0}, "horizon is 0"),
        ({"horizon": 10**9}, "shorter --horizon"),
        ({"horizons": (1, 2)}, "give --horizon"),
        ({"baselines": ["forest"]}, "no baseline forest"),
        ({"until": "1999-01-01"}, "no week ends on"),
        ({"workers": 0}, "workers is 0"),
        ({"scheduler": ""}, "address is empty"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "one or the other"),
        ({"keep": __file__}, "cannot be written"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(cube, monkeypatch, arguments, message):
    monkeypatch.delattr(Job, "run")
    with pytest.raises(StgpError, match=message):
        stgp.backtest(cube, **{"weeks": 2, **arguments})


def test_a_classifier_needs_labels(cube):
    with pytest.raises(StgpError, match="no hotspot labels, which knn needs"):
        stgp.backtest(cube.drop_vars("hotspot"), 2, baselines=["knn"])


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("distributed", {"workers": 2}, "dask"),
        ("sklearn", {"baselines": True}, "baselines"),
        ("lightgbm", {"baselines": ["lightgbm"]}, "baselines"),
    ],
)
def test_a_missing_extra_names_its_install_command(cube, monkeypatch, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delattr(Job, "run")
    with pytest.raises(StgpError, match=rf"pip install .*\[{extra}\]"):
        stgp.backtest(cube, 2, **arguments)


@pytest.mark.realdata
def test_scores_equal_the_independent_scorer(shared, tmp_path):
    truth = pd.read_csv(shared / "benchmarks/paper_truth.csv.xz", dtype={"location": str})
    truth = truth[truth["location"].str.startswith("39") & (truth["week_end"] < "2020-11-15")]
    truth.to_csv(tmp_path / "truth.csv", index=False)
    rows = truth.assign(time=pd.to_datetime(truth["week_end"])).set_index(["time", "location"])
    cube = rows[["cases", "hotspot"]].astype(float).to_xarray()
    steps = np.arange(cube.sizes["location"])
    cube = cube.assign_coords(lon=("location", steps % 10.0), lat=("location", steps // 10.0))
    result = stgp.backtest(cube, 3, 2, baselines=["logistic"], **QUICK)
    save_backtest(result, tmp_path)
    scorer = runpy.run_path(str(shared / "benchmarks/score.py"))["score_table"]
    theirs = scorer(tmp_path / "truth.csv", [tmp_path / "forecasts.csv"], 3)
    theirs = theirs.set_index(["horizon", "model"])
    assert not theirs.pop("missing").any() and theirs.loc[1, "stgp"].notna().all()
    ours = stgp.score(result).set_index(["horizon", "model"]).sort_index()
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs, rtol=1e-6)
