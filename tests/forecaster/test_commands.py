"""fit, update and forecast from the command line, and fits that are interrupted."""

import itertools

import pandas as pd
import pytest
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp.cli import main
from pyro_stgp.inference import checkpoint
from pyro_stgp.inference.training import Trainer

FIT = "fit cube.nc --horizon 2 --seed 3 --set epochs=4 --set inducing_points=8 --set layers=1"


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_cube(cube, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stgp.save_cube(cube, "cube.nc")


def run(command):
    return main(command.split())


def test_fit_update_and_forecast(cube):
    dates = cube.get_index("time")
    assert run(f"{FIT} --until {dates[-2]:%F} -o model.nc") == 0
    assert run("update model.nc cube.nc -o model.nc") == 0
    assert run("forecast model.nc cube.nc --horizon 2 --alarm top:3 -o out.csv") == 0
    table = pd.read_csv("out.csv", dtype={"location": str})
    columns = "model location target_end_date horizon hotspot_probability alarm mean"
    columns += " q0.025 q0.1 q0.25 q0.5 q0.75 q0.9 q0.975 alarm_kind growth_probability name"
    assert list(table) == columns.split() and len(table) == 2 * cube.sizes["location"]
    assert table["target_end_date"].max() == f"{dates[-1] + pd.Timedelta(weeks=2):%F}"
    alarms = table.query("alarm == 1")
    was_hot = cube["hotspot"][-1].sel(location=alarms["location"].to_numpy(str)).values == 1
    assert len(alarms) == 6 and ((alarms["alarm_kind"] == "continuing") == was_hot).all()

    assert run("forecast model.nc cube.nc --samples 5 -o out.nc") == 0
    expected = stgp.load("model.nc").forecast(cube, samples=5)
    xr.testing.assert_equal(stgp.open_forecast("out.nc"), expected)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_ctrl_c_exits_cleanly_and_the_fit_resumes_to_the_same_model(
    preset, monkeypatch, tmp_path, capsys
):
    command = f"{FIT} --preset {preset} -o"
    assert run(f"{command} whole.nc") == 0
    state, passes = Trainer.state, itertools.count(1)

    def interrupted_once(trainer):
        if trainer.elbo and next(passes) == 6:  # at the end of a pass of the second stage
            raise KeyboardInterrupt
        return state(trainer)

    monkeypatch.setattr(Trainer, "state", interrupted_once)
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 0)
    assert run(f"{command} resumed.nc") == 130
    assert capsys.readouterr().err.endswith("stgp: interrupted\n")
    assert run(f"{command} resumed.nc") == 0
    assert next(passes) <= 12  # afresh it would be 13 or more
    xr.testing.assert_identical(xr.load_dataset("resumed.nc"), xr.load_dataset("whole.nc"))
    assert {path.name for path in tmp_path.iterdir()} == {"cube.nc", "whole.nc", "resumed.nc"}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit absent.nc -o m.nc", "absent.nc: no such file"),
        ("fit cube.nc --set delta -o m.nc", "such as delta=0.1"),
        ("fit cube.nc --set latent_field=maybe -o m.nc", "true or false"),
        ("fit cube.nc --horizon 30 --set prior=none -o m.nc", "cube.nc: has 20 weeks"),
        ("fit cube.nc -o .", "is a folder"),
        ("forecast cube.nc cube.nc -o f.csv", "cube.nc: is a cube file"),
        ("forecast m.nc cube.nc --samples 5 -o f.csv", "write a .nc file"),
    ],
)
def test_a_mistake_gets_one_line(command, message, capsys):
    assert run(command) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("stgp: error: ") and message in line
