import json
import sys
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

import pyro_stgp
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.simulation.reporting import with_late_reports

matplotlib.use("Agg")
QUICK = {
    "epochs": 2,
    "components": 2,
    "update_epochs": 1,
    "inducing_points": 8,
    "width": 8,
    "progress": False,
}
ODD_NAMES = ["</script><script>window.ran=1</script>", "=1+1", "<b>Bold</b> & $5$ %{z}", "Écluse"]
SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_runtest_setup(item):
    if item.get_closest_marker("realdata") and not (SHARED / "data").is_dir():
        pytest.skip("the real data sets are not in ../shared")


@pytest.fixture(scope="session")
def shared():
    return SHARED


@pytest.fixture(autouse=True)
def _seeded_and_clean():
    """Where torch is in use, each test starts from one seed and an empty parameter store."""
    if "pyro" in sys.modules:
        sys.modules["pyro"].clear_param_store()
        sys.modules["torch"].manual_seed(0)


@pytest.fixture(autouse=True)
def _no_progress(monkeypatch):
    """Or what a command prints would depend on the machine's speed."""
    monkeypatch.setattr("pyro_stgp.progress.PATIENCE", float("inf"))


@pytest.fixture(scope="session")
def odd_names():
    return ODD_NAMES


@pytest.fixture(scope="session")
def cube():
    """Simulated, with names that a page or a spreadsheet might run, and one missing outline."""
    cube = pyro_stgp.simulate(30, 16).copy(deep=True)
    cube["name"][: len(ODD_NAMES)] = ODD_NAMES
    cube["group"][0] = '"><img src=x>'
    cube["geometry"][5] = ""
    cube["population"][6] = 0
    cube["cases"][-1, 7] = float("nan")
    return cube


@pytest.fixture(scope="session")
def model(cube):
    return pyro_stgp.fit(cube, horizons=(1, 2), **QUICK)


@pytest.fixture(scope="session")
def forecast(model, cube):
    return model.forecast(cube, 2)


@pytest.fixture(scope="session")
def past(cube):
    return pyro_stgp.backtest(cube, 4, **QUICK)


@pytest.fixture(scope="session")
def bare(cube):
    """A cube with nothing but counts and coordinates, its model and its backtest."""
    cube = cube[["cases", "lon", "lat"]].drop_attrs()
    return cube, pyro_stgp.fit(cube, horizons=(1,), **QUICK), pyro_stgp.backtest(cube, 1, **QUICK)


@pytest.fixture(scope="session")
def files(tmp_path_factory, model, cube):
    folder = tmp_path_factory.mktemp("fitted")
    model.save(folder / "model.nc")
    pyro_stgp.save_cube(cube, folder / "cube.nc")
    return [str(folder / "model.nc"), str(folder / "cube.nc")]


@pytest.fixture(scope="session")
def late():
    """A cube with late reports, silent places and an unfinished week; its model; its backtest."""
    cube = with_late_reports(pyro_stgp.simulate(30, 18), every=1, vintages=70, silences=0.1)
    cube = pyro_stgp.as_of(cube, vintage_dates(cube)[-4])
    weeks = cube["time"].values[[-4, -3, -1]]
    rounds = pd.DataFrame({"origin": weeks, "as_of": weeks + pd.Timedelta(days=4)})
    arguments = {"rounds": rounds, "nowcast": 2, "quantiles": 23, "baselines": ["tree"]}
    model = pyro_stgp.fit(cube, horizons=(1,), **QUICK)
    return cube, model, pyro_stgp.backtest(cube, **arguments, **QUICK)


@pytest.fixture(scope="session")
def untrained(cube):
    """A model and a backtest with δ = 0."""
    options = QUICK | {"delta": 0, "epochs": 1}
    return pyro_stgp.fit(cube, horizons=(1,), **options), pyro_stgp.backtest(cube, 1, **options)


@pytest.fixture(scope="session")
def rates(cube):
    """A cube of small percentages, and its model."""
    shares = (cube["cases"] / cube["cases"].max() * 0.4).rename("percent").reset_coords(drop=True)
    table = shares.rename(time="week_end").to_dataframe().reset_index()
    regions = cube[["lon", "lat", "population", "group"]].to_dataframe().reset_index()
    cube = pyro_stgp.prepare(table, regions, rates=True, columns={"cases": "percent"})
    return cube, pyro_stgp.fit(cube, horizons=(1,), **QUICK)


@pytest.fixture(scope="session")
def hub_tasks():
    """Makes a hub's tasks.json for these locations and their total, ALL.

    With the weeks of a `season`, it also asks for categories of change and for the peak.
    """

    def config(locations, season=()):
        dates = pd.date_range("2021-01-02", periods=30, freq="7D").strftime("%Y-%m-%d").tolist()
        ids = {"reference_date": dates, "target": ["wk inc"], "horizon": [-1, 0, 1, 2]}
        ids |= {"location": ["ALL", *locations], "target_end_date": dates}
        paths = {"type": "character", "min_samples_per_task": 20, "max_samples_per_task": 20}
        task = {
            "task_ids": {name: {"required": None, "optional": ids[name]} for name in ids},
            "output_type": {
                "quantile": {
                    "is_required": True,
                    "output_type_id": {"required": [0.05, 0.5, 0.95]},
                    "value": {"type": "double", "minimum": 0},
                },
                "sample": {
                    "is_required": False,
                    "output_type_id_params": paths | {"compound_taskid_set": ["location"]},
                    "value": {"type": "integer", "minimum": 0},
                },
            },
            "target_metadata": [{"target_id": "wk inc", "target_keys": {"target": "wk inc"}}],
        }
        round_ = {"round_id_from_variable": True, "round_id": "reference_date"}
        tasks, classes = (
            [task],
            ["large_decrease", "decrease", "stable", "increase", "large_increase"],
        )
        others = {"wk flu hosp rate change": classes, "peak week inc": season, "peak inc": None}
        for name, classes in others.items() if season else ():
            tasks.append(other := json.loads(json.dumps(task).replace("wk inc", name)))
            del other["output_type"]["sample"]
            if classes:
                pmf = {"output_type_id": {"required": list(classes)}, "value": {"type": "double"}}
                other["output_type"] = {"pmf": pmf}
            if "peak" in name:
                other["task_ids"] |= dict.fromkeys(("horizon", "target_end_date"), {})
        return {"rounds": [round_ | {"model_tasks": tasks}]}

    return config
