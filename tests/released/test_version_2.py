"""Files of format version 2, which every release must open. Never write them again.

All are simulated. The job was run once on late daily reports that end within a week, with the cube
of rates as its history.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp.cli import main

FILES = Path(__file__).with_name("v2")
EDITION = "weeks/2021-04-10"
OPEN = {
    f"{EDITION}/cube.nc": stgp.open_cube,
    f"{EDITION}/forecast.nc": stgp.open_forecast,
    "rates.nc": stgp.open_cube,
    "forecast_rates.nc": stgp.open_forecast,
    "backtest.nc": stgp.open_backtest,
}


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "job"))


@pytest.mark.parametrize("name", OPEN)
def test_a_file_opens_whole(name):
    plain = xr.load_dataset(FILES / name)
    assert plain.attrs["stgp_format_version"] == 2
    opened = OPEN[name](FILES / name)
    assert opened.attrs == plain.attrs
    for key in set(plain.variables) - {"time_bounds"}:  # which are only for other CF readers
        xr.testing.assert_equal(opened.variables[key], plain.variables[key])


def test_a_cube_still_gives_its_first_vintage():
    table = pd.read_csv(FILES / "cases.csv")
    first = table[table["as_of"] == table["as_of"].min()]
    then = stgp.as_of(stgp.open_cube(FILES / EDITION / "cube.nc"), first["as_of"].iloc[0])
    np.testing.assert_array_equal(
        then["daily_cases"], first.pivot(index="date", columns="id", values="new_cases")
    )


@pytest.mark.parametrize(
    "names",
    [
        [f"{EDITION}/{kind}.nc" for kind in ("cube", "model", "forecast")],
        ["rates.nc", "model_rates.nc", "forecast_rates.nc"],
    ],
    ids=["late counts", "rates"],
)
def test_a_model_still_gives_its_forecast(names):
    cube, model, stored = (
        read(FILES / name)
        for read, name in zip((stgp.open_cube, stgp.load, stgp.open_forecast), names, strict=True)
    )
    asked = {"nowcast": int((stored["horizon"] < 1).sum()), "quantiles": stored.sizes["quantile"]}
    made = model.forecast(cube, 2, alarm=stored.attrs["alarm_policy"], **asked)
    # Hotspots now follow the paths, and weeks that have begun are summed over a finer grid.
    begun = stored.get("reported", stored["mean"] * np.nan).notnull().any("location")
    change = abs(made["mean"] / stored["mean"] - 1)
    assert (change <= xr.where(begun, 0.08, 0.02 if begun.any() else 0.001)).all()
    assert made["was_hotspot"].equals(stored["was_hotspot"])
    # Quantiles come from draws, which another torch may make differently.
    width = stored["quantiles"].max("quantile") - stored["quantiles"].min("quantile")
    assert (abs(made["quantiles"] - stored["quantiles"]) <= 0.2 * width).all()


def test_a_job_goes_on_from_its_edition(job, capsys):
    assert main(["run", "job.toml", "--expect-new"]) == 3
    shutil.copyfile("next_week.csv", "cases.csv")
    assert main(["run", "job.toml"]) == 0 and "Updating the model" in capsys.readouterr().err
    assert pd.read_csv("weeks/2021-04-17/forecasts.csv")["mean"].notna().all()


def test_an_edition_of_a_later_release_is_refused(job, capsys):
    record = Path(EDITION, "edition.json")
    record.write_text(record.read_text().replace('"format_version": 2', '"format_version": 99'))
    assert main(["run", "job.toml"]) == 1 and "upgrade pyro-stgp" in capsys.readouterr().err


def test_a_backtest_of_rounds_is_still_scored():
    backtest = stgp.open_backtest(FILES / "backtest.nc")
    median = backtest["quantiles"].sel(model="stgp", horizon=0, quantile=0.5)
    scores = stgp.score(backtest).set_index(["model", "horizon"])
    error = abs(median - backtest["cases"]).mean().item()
    assert scores.loc[("stgp", 0), "mae"] == pytest.approx(error)
