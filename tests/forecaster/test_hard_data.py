"""Odd but real data give sane forecasts, and data that cannot work give one clear error."""

import logging

import numpy as np
import pytest
import torch

import pyro_stgp as stgp
from pyro_stgp import StgpError
from pyro_stgp.cube.contract import until


def assert_sane(forecast):
    assert all(np.isfinite(values).all() for values in forecast.data_vars.values())
    assert (forecast["quantiles"] >= 0).all()
    assert (forecast["quantiles"].diff("quantile") >= 0).all()


def median(forecast):
    return forecast["quantiles"].sel(quantile=0.5, horizon=1)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_no_people_no_cases_a_dump_and_a_missing_last_week(fit, cube, preset):
    odd = cube.copy(deep=True)
    empty, silent, dumped, late = np.argsort(-cube["cases"].values[-1])[:4]
    odd["population"].values[empty] = 0
    for name, last in (("cases", 1), ("daily_cases", 7)):
        odd[name][:, silent] = 0
        odd[name][-1, dumped] += 100_000
        odd[name][-last:, late] = np.nan
    odd["hotspot"][:, silent], odd["hotspot"][-1, late] = 0, np.nan
    forecast = fit(odd, preset, epochs=10).forecast(odd)
    assert_sane(forecast)
    if preset == "default":  # the paper's mean is linear in the counts, dumps and all
        usual = cube["cases"][-3:].mean("time")
        ratio = median(forecast) / usual
        assert (ratio[[empty, dumped, late]] > 1 / 4).all() and median(forecast)[silent] <= 2
        # The dump is 400 times a usual week. It might be an outbreak, but only where it happened.
        assert ratio[dumped] < 10
        assert np.delete((median(forecast) < 4 * usual + 5).values, dumped).all()


def test_a_week_that_nobody_reported(model, cube):
    blank = cube.copy(deep=True)
    blank["cases"][-1], blank["hotspot"][-1], blank["daily_cases"][-7:] = np.nan, np.nan, np.nan
    forecast = model.update(blank, progress=False).forecast(blank)
    assert_sane(forecast)
    assert 0.5 < median(forecast).sum() / cube["cases"][-2].sum() < 2


@pytest.mark.parametrize("updated", [False, True])
def test_a_wave_far_beyond_the_training_data_is_followed_and_does_not_explode(fit, cube, updated):
    wave, weeks = cube.copy(deep=True), 6
    factor = 3.0 ** (np.arange(1, 7 * weeks + 1) / 7)  # to 729 times the level
    days = wave["daily_cases"].values[-7 * weeks :]
    days[:] = ((days + 1) * factor[:, None]).round()
    wave["cases"][-weeks:] = days.reshape(weeks, 7, -1).sum(1)
    model = fit(wave, until=wave["time"].values[-weeks - 1], horizons=[1, 4], epochs=10)
    if updated:
        model = model.update(wave, progress=False)
    forecast, latest = model.forecast(wave, [1, 4]), wave["cases"][-1]
    assert_sane(forecast)
    continued = latest * 3.0 ** forecast["horizon"]
    assert (forecast["mean"] < 3 * continued).all()
    assert (median(forecast) < 3 * continued).all() and (
        forecast["quantiles"] < 20 * continued
    ).all()
    assert median(forecast).sum() > latest.sum() / 2


def test_cases_alone_are_enough(fit, cube, caplog):
    bare = cube[["cases", "lon", "lat"]].drop_attrs()
    with caplog.at_level(logging.WARNING):
        forecast = fit(bare).forecast(bare)
    assert_sane(forecast)
    assert "alarm" not in forecast and "only cases" in caplog.text


def test_one_location_with_no_hotspots(fit, cube, caplog):
    quiet = cube.isel(location=[0]).assign(hotspot=lambda one: one["hotspot"] * 0)
    with caplog.at_level(logging.WARNING):
        forecast = fit(quiet).forecast(quiet)
    assert_sane(forecast)
    assert not forecast["alarm"].any() and "Only 0 hotspots" in caplog.text


REFUSED_FITS = {
    "needs 5; give more weeks": lambda cube: (cube.isel(time=slice(4)), {}),
    "no case counts": lambda cube: (cube.assign(cases=cube["cases"] * np.nan), {}),
    "nothing to fit": lambda cube: (cube.drop_vars("hotspot"), {"delta": 0}),
    "no week ends on 2021-01-10": lambda cube: (cube, {"until": "2021-01-10"}),
    "expected a cube": lambda cube: (cube["cases"], {}),
    "no option epoch": lambda cube: (cube, {"epoch": 1}),
    "option delta is -1": lambda cube: (cube, {"delta": -1}),
    "option epochs is 1.5": lambda cube: (cube, {"epochs": 1.5}),
    "give rising numbers": lambda cube: (cube, {"horizons": [2, 1]}),
    "default or paper": lambda cube: (cube, {"preset": "papers"}),
    "alarm policy": lambda cube: (cube, {"alarm": "recall:2"}),
    "auto, cpu or cuda": lambda cube: (cube, {"device": "gpu"}),
}


@pytest.mark.parametrize("message", REFUSED_FITS)
def test_a_fit_that_cannot_work_says_why(fit, cube, message):
    data, options = REFUSED_FITS[message](cube)
    with pytest.raises(StgpError, match=message):
        fit(data, **options)


WRONG_CUBES = {
    "only in the cube or only in the model": lambda cube: cube.isel(location=slice(1, None)),
    "its weeks end on Sunday": lambda cube: cube.assign(time=cube["time"] + np.timedelta64(1, "D")),
    "has already seen": lambda cube: until(cube, cube["time"].values[-2]),
    "has no mobility": lambda cube: cube.drop_vars("mobility"),
    "hotspot rule": lambda cube: cube.assign_attrs(
        hotspot_rule=cube.attrs["hotspot_rule"].replace("100", "50")
    ),
}


@pytest.mark.parametrize("message", WRONG_CUBES)
def test_a_cube_that_does_not_match_the_model_is_refused(model, cube, message):
    for use in (model.forecast, model.update):
        with pytest.raises(StgpError, match=message):
            use(WRONG_CUBES[message](cube))


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("no horizon 3", {"horizon": 3}),
        ("no horizon 0", {"horizon": 0}),
        ("between 0 and 1", {"quantiles": [50]}),
        ("give 0 to", {"samples": -1}),
    ],
)
def test_a_forecast_that_cannot_be_made_says_why(model, cube, message, arguments):
    with pytest.raises(StgpError, match=message):
        model.forecast(cube, **arguments)


def test_cuda_is_refused_where_there_is_none(cube, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(StgpError, match="--device cpu"):
        stgp.fit(cube, device="cuda")
