"""Each study script, on a tiny simulated cube."""

import logging
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

import pyro_stgp as stgp
from pyro_stgp.cube.contract import covariate_names
from pyro_stgp.evaluation import baselines

ANALYSIS = Path(__file__).parents[2] / "analysis"
QUICK = ["--weeks=1", "--folds=1", "--set=epochs=1", "--set=inducing_points=8"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, cube = (
        tmp_path_factory.mktemp("studies"),
        stgp.simulate(60, 24).isel(location=slice(30)),
    )
    stgp.save_cube(cube, folder / "mobility.nc")
    stgp.save_cube(cube.drop_vars(covariate_names(cube)), folder / "cube.nc")
    return folder


@pytest.fixture
def study(folder, monkeypatch):
    monkeypatch.syspath_prepend(ANALYSIS)
    monkeypatch.chdir(folder)
    monkeypatch.setattr(baselines, "_TREES", 3)

    def run(name, *flags):
        monkeypatch.setattr(sys, "argv", [name, "cube.nc", *flags, *QUICK, "-o", "."])
        runpy.run_path(str(ANALYSIS / f"{name}.py"), run_name="__main__")
        return pd.read_csv(f"{name}.csv")

    return run


def test_table_one(study):
    table = study("table_one")
    assert table["model"].tolist() == ["stgp", "stgp-paper", *baselines.BASELINES, "last-week"]
    assert table.notna().all(axis=None)


def test_delta(study):
    table = study("delta", "--values", "1e-5", "0")
    assert table["delta"].tolist() == [0, 1e-5] and table.notna().all(axis=None)
    assert Path("delta.png").read_bytes().startswith(b"\x89PNG")


def test_a_study_prints_our_messages_and_not_a_librarys(study, monkeypatch, capsys, caplog):
    def compare(*args):
        logging.getLogger("pyro_stgp.evaluation").info("ours")
        logging.getLogger("a_library").info("theirs")
        raise KeyboardInterrupt

    monkeypatch.setattr("study.compare", compare)
    caplog.set_level(logging.INFO, "a_library")  # as Dask sets its own
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(logging.root, "handlers", [])  # as outside pytest
        study("delta")
    said = capsys.readouterr().err.splitlines()
    assert "ours" in said and "theirs" not in said


def test_components(study):
    table = study("components", "--values", "1", "2")
    assert table["components"].tolist() == [1, 2] and (table["cpu_seconds"] > 0).all()


def test_networks(study):
    table = study("networks", "--layers", "1", "--widths", "4", "16")
    weights = [4 * ((2 + 1) * width + (width + 1) * 3) / 1000 for width in (4, 16)]
    assert table["weights_kb"].tolist() == pytest.approx(weights)
    assert table["training_kb"].diff()[1] >= 4 * 30 * 12 / 1000  # 12 more activations a location


def test_ablation(study):
    table = study("ablation", "--mobility", "mobility.nc")
    assert len(table) == 10 and table["model"][8] == "with mobility"
    assert table["brier"].is_unique  # so every change took effect
    with pytest.raises(SystemExit, match="a covariate more"):
        study("ablation", "--mobility", "cube.nc")
