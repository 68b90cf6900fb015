import numpy as np
import pytest
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp import StgpError
from pyro_stgp.cube.contract import until
from pyro_stgp.simulation.reporting import with_late_reports


def hidden(cube, days, places):
    """With these days unknown, and so their weeks."""
    cube = cube.copy(deep=True)
    cube["daily_cases"][days, places] = np.nan
    daily = cube["daily_cases"].values[-7 * cube.sizes["time"] :]
    unknown = np.isnan(daily).reshape(-1, 7, daily.shape[1]).any(1)
    cube["cases"].values[unknown] = cube["hotspot"].values[unknown] = np.nan
    return cube


def at(forecast, horizon, level=0.5):
    return forecast["quantiles"].sel(horizon=horizon, quantile=level).values


def width(forecast, horizon):
    return np.log((at(forecast, horizon, 0.9) + 5) / (at(forecast, horizon, 0.1) + 5))


@pytest.fixture(scope="module")
def late(cube):
    return with_late_reports(cube, delay=4, corrections=0.05)


@pytest.fixture(scope="module")
def late_model(fit, late):
    return fit(late, epochs=10)


def test_late_counts_are_completed_and_forecast_like_final_ones(cube, late, late_model):
    forecast, truth = late_model.forecast(late, nowcast=2), cube["cases"].values[-1]
    assert forecast["horizon"].values.tolist() == [-1, 0, 1]
    assert forecast["reported"].sel(horizon=0).sum() < 0.75 * truth.sum()
    assert at(forecast, 0).sum() == pytest.approx(truth.sum(), rel=0.1)
    assert ((at(forecast, 0, 0.025) <= truth) & (truth <= at(forecast, 0, 0.975))).mean() > 0.85
    assert width(forecast, -1).mean() < width(forecast, 0).mean() < width(forecast, 1).mean()
    as_they_stand = late.drop_vars([k for k in late.variables if k not in cube.variables])
    final, naive = (at(late_model.forecast(c), 1).sum() for c in (cube, as_they_stand))
    assert abs(at(forecast, 1).sum() - final) < 0.4 * abs(naive - final)
    assert forecast["hotspot_probability"].notnull().all()


def test_asking_for_nowcasts_or_reloading_changes_no_forecast(late, late_model, tmp_path):
    late_model.save(tmp_path / "model.nc")
    plain = stgp.load(tmp_path / "model.nc").forecast(late)
    both = late_model.forecast(late, nowcast=6).sel(horizon=[1]).drop_vars("reported")
    xr.testing.assert_identical(both, plain)


def test_the_reporting_layer_is_in_the_pyro_model_at_its_mode(late, late_model):
    import pyro

    program, panel = late_model.program(late)
    trace = pyro.poutine.trace(program.model).get_trace(panel)
    trace.log_prob_sum(lambda name, _: name.startswith(("revision", "reporting."))).backward()
    slopes = [p.grad.abs().max() for p in program.reporting.parameters()]
    program.zero_grad()
    assert 0 < max(slopes) < 0.01 * len(panel.revisions.added)


def test_vintages_without_revisions_do_no_harm(fit, cube):
    steady = with_late_reports(cube, delay=0)
    forecast = fit(steady).forecast(steady, nowcast=1)
    assert (forecast["quantiles"].sel(horizon=0) == cube["cases"][-1]).all()
    assert (forecast["hotspot_probability"].sel(horizon=0) == cube["hotspot"][-1]).all()
    np.testing.assert_array_equal(at(forecast, 1), at(fit(cube).forecast(cube), 1))


@pytest.mark.parametrize("stated", [{"week_completeness": [0.5]}, {"day_completeness": [0.5] * 7}])
def test_a_stated_completeness_is_made_up_for(fit, cube, stated):
    half = cube.copy(deep=True)
    half["daily_cases"][-7:] = np.random.default_rng(0).binomial(
        cube["daily_cases"][-7:].astype(int), 0.5
    )
    half["cases"][-1] = half["daily_cases"][-7:].sum("day")
    forecast = fit(half, **stated).forecast(half, 0, nowcast=2)
    assert at(forecast, 0).sum() == pytest.approx(cube["cases"].values[-1].sum(), rel=0.08)
    assert (at(forecast, 0, 0.025) >= half["cases"][-1]).all() and (width(forecast, -1) == 0).all()


@pytest.mark.parametrize("days", [slice(-7, None), slice(-3, None), slice(-12, -9)])
def test_an_unknown_day_is_not_zero(cube, model, days):
    largest = np.argsort(cube["cases"].values[-1])[-6:]
    whole, gaps = (at(model.forecast(c), 1)[largest] for c in (cube, hidden(cube, days, largest)))
    assert np.abs(np.log(gaps / whole)).mean() < 0.25


def test_a_silent_place_follows_those_that_report(fit, cube):
    shocks = np.random.default_rng(0).normal(0, 0.3, (cube.sizes["time"], 1))
    weekly = cube.drop_dims("day").drop_vars("hotspot")
    weekly["cases"] = (weekly["cases"] * np.exp(shocks)).round()
    model, totals = fit(weekly, epochs=10), []
    weekly["cases"][-1, :8] = np.nan
    for factor in (1, 1.5):
        weekly["cases"][-1] = (weekly["cases"][-1] * factor).round()
        totals.append(at(model.forecast(weekly, 0, nowcast=1), 0)[:8].sum())
    assert 1.25 < totals[1] / totals[0] < 1.6


def test_intervals_widen_with_the_silence_and_stay_finite(fit, cube, model):
    widths, place = [], cube["cases"].values[-1].argmax()
    for days in (0, 7, 21, 100, 1000):
        gaps = hidden(cube, slice(-days, None) if days else slice(0), place)
        forecast = (model if days < 1000 else fit(gaps)).forecast(gaps, nowcast=1)
        widths.append(width(forecast, 1)[place])
        assert np.isfinite(forecast["quantiles"]).all() and at(forecast, 1, 0.975)[place] > 20
    assert widths[:4] == sorted(widths[:4]) and widths[4] > 2 * widths[0]


def test_more_days_of_an_unfinished_week_give_a_sharper_forecast(fit, cube):
    truth, errors, widths = cube["cases"].values[-1], [], []
    model = fit(cube, until=cube["time"].values[-2], epochs=10)
    for lacking in (7, 4, 1):
        begun = cube.isel(time=slice(-1), day=slice(-lacking))
        forecast = model.forecast(begun, samples=50)
        errors.append(np.abs(at(forecast, 1) - truth).sum())
        widths.append(width(forecast, 1).mean())
        assert (at(forecast, 1, 0.025) <= truth).mean() > 0.85
    assert errors == sorted(errors, reverse=True) and widths == sorted(widths, reverse=True)
    assert (forecast["case_samples"] >= forecast["reported"]).all()
    assert "reported" not in model.forecast(until(begun, begun["time"].values[-1]))


def test_draws_of_a_nowcast_have_its_quantiles(late, late_model):
    gaps = hidden(late, slice(-7, None), slice(8))
    forecast = late_model.forecast(gaps, 0, nowcast=1, samples=1000).sel(horizon=0)
    inside = forecast["case_samples"] <= forecast["quantiles"].sel(quantile=0.75)
    assert 0.72 < inside.mean() < 0.8
    drawn = forecast["hotspot_samples"].mean("sample")
    np.testing.assert_allclose(drawn, forecast["hotspot_probability"], atol=0.06)


def test_what_cannot_be_nowcast_says_why(fit, cube, model):
    single = with_late_reports(cube, vintages=1)
    assert "taken as final" in model.forecast(single).attrs["warnings"]
    with pytest.raises(StgpError, match="no two vintages.*week_completeness"):
        model.forecast(single, nowcast=1)
    with pytest.raises(StgpError, match="nowcasting=true"):
        fit(cube, nowcasting=False, epochs=1).forecast(cube, nowcast=1)
    with pytest.raises(StgpError, match="--nowcast 20 or less"):
        model.forecast(cube, nowcast=21)
    with pytest.raises(StgpError, match="set week_completeness"):
        fit(cube.drop_dims("day"), day_completeness=[0.5])


@pytest.mark.parametrize(
    "options", [{"latent_field": False}, {"preset": "paper", "nowcasting": True}]
)
def test_other_models_nowcast_every_week_too(fit, late, options):
    gaps = hidden(hidden(late, slice(-3, None), slice(4)), slice(None), slice(4, 6))
    forecast = fit(gaps, **options).forecast(gaps, nowcast=20, samples=3)
    assert all(
        np.isfinite(forecast[k]).all() for k in ("quantiles", "hotspot_probability", "case_samples")
    )
