"""Files of format version 3, which every release must open. Never write them again.

All are simulated. The job was run once, on two series: months with a covariate, and late weekly
reports with a history, forecast ten weeks ahead.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp.cli import main

FILES = Path(__file__).with_name("v3")
EDITIONS = ["out/monthly/2020-01-31", "out/weekly/2017-04-15"]
OPEN = {"backtest.nc": stgp.open_backtest}
OPEN |= {f"{edition}/cube.nc": stgp.open_cube for edition in EDITIONS}
OPEN |= {f"{edition}/forecast.nc": stgp.open_forecast for edition in EDITIONS}


@pytest.mark.parametrize("name", OPEN)
def test_a_file_opens_whole(name):
    plain, opened = xr.load_dataset(FILES / name), OPEN[name](FILES / name)
    assert (plain.attrs["stgp_format_version"], plain.attrs["stgp_version"]) == (3, "0.3.0")
    assert opened.attrs == plain.attrs
    for key in set(plain.variables) - {"time_bounds"}:  # which are only for other CF readers
        xr.testing.assert_equal(opened.variables[key], plain.variables[key])


@pytest.mark.parametrize("edition", EDITIONS)
def test_a_model_still_gives_its_forecast(edition):
    folder = FILES / edition
    cube, stored = stgp.open_cube(folder / "cube.nc"), stgp.open_forecast(folder / "forecast.nc")
    horizons = stored["horizon"].values
    made = stgp.load(folder / "model.nc").forecast(
        cube, int(horizons[-1]), nowcast=int((horizons < 1).sum())
    )
    assert (made["target_end_date"] == stored["target_end_date"]).all()
    assert (abs(made["mean"] / stored["mean"] - 1) < 0.001).all()
    assert (abs(made["quantiles"] - stored["quantiles"]) <= 1).all()


def test_a_job_goes_on_from_its_editions(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "job"))
    for name in ("months.csv", "weeks.csv"):
        shutil.copyfile(f"next_{name}", name)
    assert main(["run", "job.toml"]) == 0
    assert capsys.readouterr().err.count("Updating the model") == 2
    for edition in ("monthly/2020-02-29", "weekly/2017-04-22"):
        assert pd.read_csv(f"out/{edition}/forecasts.csv")["mean"].notna().all()
