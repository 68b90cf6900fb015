"""Files of format version 1, which every release must open. Never write them again.

They come from `simulate(8, 107, seed=1)`. Its first 106 weeks went through `prepare`, so that the
cube has daily counts, deaths, a covariate, groups, outlines and two seasons.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pyro_stgp as stgp

FILES = Path(__file__).with_name("v1")
OPEN = {"cube": stgp.open_cube, "forecast": stgp.open_forecast, "backtest": stgp.open_backtest}


@pytest.fixture(scope="module")
def cube():
    return stgp.open_cube(FILES / "cube.nc")


@pytest.mark.parametrize("kind", OPEN)
def test_a_file_opens_whole(kind):
    plain = xr.load_dataset(FILES / f"{kind}.nc")
    assert plain.attrs["stgp_format_version"] == 1
    xr.testing.assert_identical(OPEN[kind](FILES / f"{kind}.nc"), plain)


@pytest.mark.parametrize("suffix", ["", "_paper"])
def test_a_model_still_gives_its_forecast(cube, suffix):
    stored = stgp.open_forecast(FILES / f"forecast{suffix}.nc")
    made = stgp.load(FILES / f"model{suffix}.nc").forecast(cube, stored.sizes["horizon"])
    exact = ["hotspot_probability", "mean", "drivers", "alarm", "was_hotspot"]
    xr.testing.assert_allclose(made[exact], stored[exact], rtol=1e-3, atol=1e-3)
    # Quantiles come from draws, which another torch may make differently.
    width = stored["quantiles"].max("quantile") - stored["quantiles"].min("quantile")
    assert (abs(made["quantiles"] - stored["quantiles"]) <= 1 + 0.2 * width).all()


@pytest.mark.parametrize("suffix", ["", "_paper"])
def test_a_cube_and_a_model_take_a_new_week(cube, suffix):
    week = pd.read_csv(FILES / "next_week.csv")
    longer = stgp.append(cube, week, cumulative=False)
    np.testing.assert_array_equal(longer["cases"][-1], week.groupby("id")["new_cases"].sum())
    model = stgp.load(FILES / f"model{suffix}.nc").update(longer, progress=False)
    assert model.until == longer["time"][-1] and model.forecast(longer)["mean"].notnull().all()


def test_a_backtest_is_still_scored():
    backtest = stgp.open_backtest(FILES / "backtest.nc")
    median = backtest["quantiles"].sel(model="stgp", quantile=0.5)
    error = abs(median - backtest["cases"]).mean().item()
    assert stgp.score(backtest).set_index("model").loc["stgp", "mae"] == pytest.approx(error)
