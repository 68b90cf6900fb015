"""One fit for all horizons: the prior, related series, rates, leading covariates and paths."""

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp import StgpError
from pyro_stgp.cube.building import as_rates
from pyro_stgp.cube.calendar import MONTHS, WEEKS
from pyro_stgp.cube.contract import until
from pyro_stgp.inference.pretraining import simulated_rows, train_prior
from pyro_stgp.model.long_prior import LongPrior
from pyro_stgp.model.prior import PriorNetwork, shipped
from pyro_stgp.prediction.forecasts import to_table
from pyro_stgp.simulation.variety import random_epidemic


def weekly(cube, cases):
    return (
        cube.drop_dims("day")
        .drop_vars(["hotspot", "mobility"])
        .assign(cases=cases)
        .drop_attrs(deep=False)
    )


def medians(forecast):
    return forecast["quantiles"].sel(quantile=0.5).values


def years(cube, count, end, bump):
    """Steady counts that are `bump` times as high in each year's last week."""
    dates = pd.date_range(end=end, periods=count, freq="7D")
    mean = (
        200 * np.where(dates.day_of_year > 358, bump, 1)[:, None] * np.ones(cube.sizes["location"])
    )
    cases = np.random.default_rng(count).poisson(mean).astype(float)
    return (
        cube[["lon", "lat"]].assign_coords(time=dates).assign(cases=(("time", "location"), cases))
    )


@pytest.mark.parametrize("growth", [-0.3, 0.3])
def test_six_weeks_are_enough_to_follow_a_trend(fit, cube, growth):
    mean = 500 * np.exp(growth * np.arange(8))[:, None] * np.ones(40)
    short = cube.isel(time=slice(6))
    short = weekly(
        short, short["cases"].copy(data=np.random.default_rng(0).poisson(mean[:6]) * 1.0)
    )
    forecast = fit(short, horizons=[1, 2, 3, 4]).forecast(short, 4)
    np.testing.assert_allclose(np.log(medians(forecast)[:2] / mean[6:]).mean(1), 0, atol=0.25)
    assert (np.diff(np.ptp(np.log1p(forecast["quantiles"].values), axis=1).mean(1)) > 0).all()
    assert (forecast["growth_probability"][0].mean() > 0.5) == (growth > 0)


def test_no_forecast_explodes_in_simulated_epidemics_that_the_prior_never_saw(fit):
    made = (random_epidemic(seed) for seed in range(10**6, 10**6 + 40))
    small = [cube for cube in made if cube["cases"].size < 4000][:6]
    assert len(small) == 6
    for cube in small:
        steepest = max(int(cube["cases"].sum("location").diff("time").argmax("time")) + 2, 8)
        known = cube.isel(time=slice(steepest))
        found = medians(fit(known, horizons=[1, 4], epochs=1).forecast(known, [1, 4]))
        assert np.isfinite(found).all() and found.sum(1).max() < 30 * known["cases"][-1].sum() + 30


@pytest.mark.parametrize("calendar", [None, WEEKS, MONTHS])
def test_the_prior_is_trained_by_a_seed_into_the_shipped_shape(calendar):
    tables = simulated_rows(3, calendar, progress=False)
    one, again = (train_prior(tables, 21, 0, progress=False).state_dict() for _ in range(2))
    kept = (shipped(LongPrior, calendar.period) if calendar else shipped(PriorNetwork)).state_dict()
    assert all(torch.equal(one[k], again[k]) and one[k].shape == kept[k].shape for k in kept)
    assert not calendar or torch.equal(one["0.terms"], kept["0.terms"])
    assert all(value.any() for name, value in one.items() if name.endswith("output.weight"))


def test_a_history_teaches_the_turn_of_the_year_and_an_update_keeps_it(fit, cube, tmp_path):
    now, past = (
        years(cube, 20, "2021-12-18", 1),
        years(cube.isel(location=slice(12)), 300, "2020-06-06", 2),
    )
    past = as_rates(past.assign(cases=past["cases"] / 1e4), "1")
    alone = medians(fit(now).forecast(now)).mean()
    fit(now, until="2021-12-11", history=past).save(tmp_path / "model.nc")
    taught = medians(stgp.load(tmp_path / "model.nc").update(now).forecast(now)).mean()
    assert alone < 215 and taught > 250


def test_nothing_in_a_history_after_the_origin_is_used(fit, cube):
    other = stgp.simulate(10, 30, seed=5)
    changed = other.copy(deep=True)
    changed["cases"][20:] *= 9
    runs = [
        stgp.backtest(cube, 1, history=h, epochs=1, inducing_points=4) for h in (other, changed, ())
    ]
    assert runs[0]["mean"].equals(runs[1]["mean"]) and not runs[0]["mean"].equals(runs[2]["mean"])


def test_a_history_with_nothing_to_teach_is_refused(fit, cube, model, tmp_path):
    model.save(tmp_path / "model.nc")
    for history, message in (
        (cube.assign(cases=cube["cases"] * 0 + 3), "never changes"),
        (cube.assign(cases=cube["cases"] * np.nan), "is empty"),
        (years(cube, 20, "2030-01-05", 1), "up to the origin"),
        (tmp_path / "model.nc", "is a model file"),
    ):
        with pytest.raises(StgpError, match=message):
            fit(cube, history=history)
    with pytest.raises(StgpError, match="one fit for all horizons"):
        fit(cube, "paper", history=cube)


def test_rates_are_forecast_alike_in_any_unit_and_another_unit_is_refused(fit, cube):
    rates = cube["cases"] / cube["population"]
    rates[:12, :5] = 0
    cubes = [as_rates(weekly(cube, rates * scale), "1") for scale in (1, 128)]
    model = fit(cubes[0])
    small, large = model.forecast(cubes[0], samples=3), fit(cubes[1]).forecast(cubes[1], samples=3)
    np.testing.assert_allclose(128 * small["mean"], large["mean"], rtol=1e-3)
    assert 0.6 < medians(small).sum() / rates[-1].sum() < 1.8 and small["case_samples"].max() < 0.1
    for wrong, message in ((cubes[1], "same unit"), (weekly(cube, cube["cases"]), "holds counts")):
        with pytest.raises(StgpError, match=message):
            model.forecast(wrong)


def test_a_covariate_that_leads_the_cases_moves_the_forecast(fit, cube):
    rng = np.random.default_rng(0)
    level = 300 * np.exp((rng.normal(0, 0.2, (21, 40)) + rng.normal(0, 0.15, (21, 1))).cumsum(0))
    plain = weekly(cube, cube["cases"].copy(data=rng.poisson(level[:-1]) * 1.0))
    errors = [
        abs(np.log(medians(fit(c, epochs=12).forecast(c))[0] / level[-1])).mean()
        for c in (plain, plain.assign(visits=(("time", "location"), level[1:] / 50)))
    ]
    assert errors[1] < 0.6 * errors[0]


def test_a_day_without_reports_is_less_of_a_decline_than_a_low_week(fit, cube):
    days = np.random.default_rng(0).poisson(100, cube["daily_cases"].shape).astype(np.float32)
    holiday, lower = days.copy(), days.copy()
    holiday[-3] = 0
    lower[-7:] *= holiday[-7:].sum(0) / days[-7:].sum(0)
    weeks = holiday[-7 * cube.sizes["time"] :].reshape(-1, 7, 40).sum(1)
    plain = weekly(cube, cube["cases"].copy(data=weeks))
    cubes = [plain.assign(daily_cases=cube["daily_cases"].copy(data=x)) for x in (holiday, lower)]
    model = fit(cubes[0])
    after_holiday, after_decline = (medians(model.forecast(c)).mean() for c in cubes)
    assert after_holiday > 1.05 * after_decline


def test_paths_are_joint_over_weeks_and_a_total_is_their_sum(model, cube):
    forecast = model.forecast(cube.assign_attrs(total_location="US"), 2, samples=1000)
    drawn = forecast["case_samples"]
    assert (
        xr.corr(drawn[0].drop_vars("horizon"), drawn[1].drop_vars("horizon"), "sample").mean() > 0.3
    )
    assert drawn[0].sum("location").var() > 1.2 * drawn[0].var("sample").sum()
    xr.testing.assert_equal(forecast["total_samples"], drawn.sum("location"))
    total = to_table(forecast).query("location == 'US'")
    np.testing.assert_allclose(total["q0.5"], drawn.sum("location").median("sample"), rtol=0.01)
    higher = (drawn > until(cube, None)["cases"][-1].drop_vars("time")).mean("sample")
    np.testing.assert_allclose(higher, forecast["growth_probability"], atol=0.05)
