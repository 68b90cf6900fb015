import numpy as np
import pytest
import torch
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp.cube.contract import until

PRESETS = ["default", "paper"]


def scrambled_after(cube, origin):
    """The same cube, with other values in everything that is dated after `origin`."""
    rng, changed = np.random.default_rng(0), cube.copy(deep=True)
    for variable in changed.data_vars.values():
        for dim in {"time", "day"} & set(variable.dims):
            later = variable[dim].values > origin
            noise = rng.integers(0, 5000, variable.values[later].shape)
            variable.values[later] = noise % 2 if variable.name == "hotspot" else noise
    return changed


@pytest.mark.parametrize("preset", PRESETS)
def test_nothing_after_the_origin_changes_a_forecast(fit, cube, preset):
    origin = cube["time"].values[-5]
    known = until(cube, origin)
    made = [
        fit(data, preset, until=origin).forecast(until(data, origin))
        for data in (known, scrambled_after(cube, origin))
    ]
    xr.testing.assert_identical(*made)
    earlier = scrambled_after(cube, cube["time"].values[-6])
    assert not fit(earlier, preset, until=origin).forecast(known).equals(made[0])


@pytest.mark.parametrize("preset", PRESETS)
def test_a_seed_fixes_the_forecast_and_spares_the_callers_generator(fit, cube, preset):
    before = torch.get_rng_state()
    first, again, other = (fit(cube, preset, seed=seed).forecast(cube) for seed in (1, 1, 2))
    assert first.identical(again) and not first.equals(other)
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"preset": "paper"},
        {"latent_field": False},
        {"case_likelihood": "gaussian", "spatial_kernel": "stationary"},
        {"temporal_kernel": "gaussian", "inducing_points": 4, "delta": 0},
        {"mean": "source", "inducing": "free", "hidden": ()},
        {"hotspot_logit": "field", "daily_features": False, "memory": 1},
    ],
    ids=str,
)
def test_any_options_update_and_reload_to_the_same_forecast(fit, cube, options, tmp_path):
    model = fit(cube, until=cube["time"].values[-3], **options).update(cube, progress=False)
    model.save(tmp_path / "model.nc")
    forecast = model.forecast(cube, samples=3)
    xr.testing.assert_identical(
        stgp.load(tmp_path / "model.nc").forecast(cube, samples=3), forecast
    )
    assert model.until == cube["time"].values[-1]
    assert all(np.isfinite(values).all() for values in forecast.data_vars.values())


def test_an_update_leaves_the_old_model_as_it_was(fit, cube):
    old = fit(cube, until=cube["time"].values[-2])
    before = old.forecast(cube)
    assert not old.update(cube, progress=False).forecast(cube).equals(before)
    assert old.forecast(cube).identical(before)


def test_the_order_of_locations_does_not_matter(model, cube):
    turned = cube.isel(location=slice(None, None, -1))
    xr.testing.assert_identical(model.forecast(turned), model.forecast(cube))


def test_joint_samples_have_the_marginals_and_rise_together(fit, cube):
    shocks = np.random.default_rng(0).lognormal(0, 0.4, (cube.sizes["time"], 1))  # of whole weeks
    shaken = cube.assign(cases=(cube["cases"] * shocks).round())
    week = fit(shaken, epochs=10).forecast(shaken, samples=4000).sel(horizon=1)
    samples, middle = week["case_samples"], week["quantiles"].sel(quantile=0.5)
    assert abs(week["hotspot_samples"].mean("sample") - week["hotspot_probability"]).max() < 0.04
    assert (abs(samples.median("sample") - middle) <= 1 + 0.06 * middle).all()
    ranks = samples.argsort(axis=0).argsort(axis=0)
    assert ranks.sum("location").var() > 1.5 * ranks.var("sample").sum()


def test_drivers_add_up_to_the_log_odds_over_one_baseline(model, cube):
    week = model.forecast(cube).sel(horizon=1)
    chance, usual = week["hotspot_probability"], cube["hotspot"].mean().item()
    odds = np.exp(week["drivers"].sum("driver")) * usual / (1 - usual)
    assert abs(odds / (1 + odds) - chance).max() < 0.01
    assert week["drivers"].sel(driver="neighbours").any()


def test_the_field_returns_to_its_prior_far_from_the_data(model, cube):
    lon, lat = cube["lon"].values[:2], cube["lat"].values[:2]
    field = model.latent([cube["time"].values[-2], "2030-01-01"], lon, lat)
    program, panel = model.program(cube)
    rows = torch.cat([torch.zeros(2, 1), panel.places[:2]], 1)
    prior = program.kernel(rows, diag=True).sqrt().detach().numpy()
    assert (field["sd"][0] < prior).all() and field["mean"][0].any()
    np.testing.assert_allclose(field["sd"][1], prior, rtol=1e-3)
    np.testing.assert_allclose(field["mean"][1], 0, atol=1e-6)


def test_it_beats_last_week_on_a_simulated_epidemic():
    result = stgp.backtest(stgp.simulate(120, 30), 5, progress=False, epochs=10, inducing_points=16)
    ours, last_week = (row for _, row in stgp.score(result).iterrows())
    assert ours["brier"] < 0.8 * last_week["brier"] and ours["wis"] < 0.9 * last_week["wis"]
    assert ours["cover95"] > 0.88


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")
@pytest.mark.parametrize("preset", PRESETS)
def test_a_model_fitted_on_cuda_forecasts_alike_on_the_cpu(fit, cube, preset, tmp_path):
    model = fit(cube, preset, device="cuda")
    model.save(tmp_path / "model.nc")
    on_cpu = stgp.load(tmp_path / "model.nc", device="cpu").forecast(cube)
    name = "hotspot_probability"
    xr.testing.assert_allclose(model.forecast(cube)[name], on_cpu[name], atol=1e-3)


def test_shocks_of_a_whole_group_tie_its_samples_together(fit, cube):
    # These groups are scattered over the map, so the field cannot hold their shocks.
    groups = np.arange(cube.sizes["location"]) % 4
    shocks = np.random.default_rng(0).lognormal(0, 0.6, (cube.sizes["time"], 4))[:, groups]
    shaken = cube.assign(cases=(cube["cases"] * shocks).round(), group=("location", groups))
    samples = fit(shaken, epochs=10).forecast(shaken, samples=2000)["case_samples"][0]
    ties = samples.to_pandas().corr("spearman").to_numpy() - np.eye(len(groups))
    same = groups[:, None] == groups
    assert ties[same].mean() > ties[~same].mean() + 0.15
