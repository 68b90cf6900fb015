"""What is issued is what the Pyro program draws, and the warnings follow the cases."""

import copy
import logging
from dataclasses import replace

import numpy as np
import pyro
import pytest
import xarray as xr
from pyro.infer import Predictive

import pyro_stgp as stgp
from pyro_stgp.config import Config
from pyro_stgp.cube.building import as_rates
from pyro_stgp.cube.hotspots import DailyRule, RateRule, WeeklyRule, rule_to_json
from pyro_stgp.features.feature_set import FeatureSet
from pyro_stgp.features.weekly import features
from pyro_stgp.prediction.starts import surprise
from pyro_stgp.simulation.reporting import with_late_reports


def with_days(cube, mean):
    """Poisson days about `mean`, under CDC's rule."""
    cube = cube.drop_vars(["mobility", "deaths"], errors="ignore").copy(deep=True)
    days = np.random.default_rng(0).poisson(np.broadcast_to(mean, cube["daily_cases"].shape))
    weeks = cube.sizes["time"]
    cube["daily_cases"][:] = days
    cube["cases"][:] = days[-7 * weeks :].reshape(weeks, 7, -1).sum(1)
    cube["hotspot"][:] = DailyRule().weeks(days)[-weeks:]
    return cube


def under(rule, cube):
    cube = cube.drop_dims("day")
    cube = as_rates(cube, "1") if isinstance(rule, RateRule) else cube
    labels = cube["hotspot"].copy(data=rule.weeks(cube["cases"].values) * 1.0)
    return cube.assign(hotspot=labels).assign_attrs(hotspot_rule=rule_to_json(rule))


@pytest.mark.parametrize("state", ["final", "late", "unfinished"])
@pytest.mark.parametrize("parallel", [True, False])
def test_predictive_draws_the_issued_forecast(fit, cube, state, parallel):
    if state == "late":
        cube = with_late_reports(cube, silences=0.1)
    elif state == "unfinished":
        cube = cube.isel(time=slice(-1), day=slice(-3))
    model, count = fit(cube, horizons=[1, 2, 3], epochs=1), 2000 if parallel else 3
    program, panel = model.program(cube, ahead=True)
    drawn = Predictive(program.model, guide=program.guide, num_samples=count, parallel=parallel)(
        panel
    )
    assert drawn["cases"].shape == drawn["hotspot"].shape == (count, 3, 40)
    if parallel:
        issued = model.forecast(cube, 3)
        np.testing.assert_allclose(
            drawn["hotspot"].mean(0), issued["hotspot_probability"], atol=0.08
        )
        bar = issued["quantiles"].sel(quantile=0.75).values
        cases = drawn["cases"].numpy()
        assert (cases < bar).mean(0).max() < 0.79 and (cases <= bar).mean(0).min() > 0.71
        assert (drawn["f"].std(0) > 0.1).all()


@pytest.mark.parametrize("rule", [WeeklyRule(), RateRule()], ids=["counts", "rates"])
def test_a_weekly_rule_is_the_rule_on_each_path_nowcasts_included(fit, cube, rule):
    cube = under(rule, cube).copy(deep=True)
    if not isinstance(rule, RateRule):  # whose floor leaves unknown weeks out
        cube["cases"][-1, :9] = cube["hotspot"][-1, :9] = np.nan
    made = fit(cube, horizons=[1, 2, 3], epochs=1).forecast(cube, 3, nowcast=1, samples=200)
    past = np.repeat(cube["cases"].values[:-1, None], 200, 1)
    fired = rule.weeks(np.concatenate([past, made["case_samples"]]))[-4:]
    assert fired[1:].any()
    np.testing.assert_array_equal(made["hotspot_samples"], fired)


def test_a_first_wave_is_warned_of_before_any_hotspot_was_seen(fit, cube):
    days = np.arange(cube.sizes["day"] + 28) - cube.sizes["day"]
    mean = 2 + 9 * 2 ** (days / 7)[:, None]
    wave = with_days(cube, mean[:-28])
    assert not wave["hotspot"].any() and DailyRule().weeks(mean)[-4:].all()
    rising, flat = (
        fit(x, horizons=[1, 2, 3], epochs=10).forecast(x, 3)["hotspot_probability"].mean("location")
        for x in (wave, with_days(cube, 8))
    )
    assert (rising[1:] > 0.5).all() and (rising > 3 * flat).all()


def test_a_surge_in_an_unfinished_week_reaches_the_weeks_after_it(fit, cube):
    mean = np.full(cube["daily_cases"].shape, 100.0)
    mean[-7:, 0] *= 4
    whole = with_days(cube, mean)
    begun = whole.isel(time=slice(-1), day=slice(-1))
    model = fit(begun, horizons=[1, 2, 3])
    made, later = model.forecast(begun, 3), model.forecast(whole, 2)
    medians, known = (x["quantiles"].sel(quantile=0.5).values / 700 for x in (made, later))
    assert medians[0, 0] == pytest.approx(4, rel=0.1) and (medians[1:, 0] > 1.4).all()
    np.testing.assert_allclose(medians[1:], known, rtol=0.12)
    assert made["hotspot_probability"][0, 0] > 0.95


def test_a_path_goes_on_from_its_own_draw_of_a_silent_week(model, cube):
    silent, place = cube.copy(deep=True), cube["cases"].values[-1].argmax()
    silent["cases"][-2:, place] = silent["daily_cases"][-14:, place] = np.nan
    paths = model.forecast(silent, 2, nowcast=1, samples=500)["case_samples"][..., place]
    assert (paths.to_pandas().T.corr("spearman")[0] > 0.2).all()


def test_the_order_of_places_does_not_move_a_forecast_from_nowcasts(fit, cube):
    late = with_late_reports(cube, silences=0.1)
    model = fit(late, epochs=1)
    turned = copy.deepcopy(model)
    frame, order = model._fit.frame, np.roll(np.arange(40), 1)
    turned._fit.frame = replace(frame, locations=frame.locations[order], places=frame.places[order])
    one, other = (each.forecast(late, nowcast=1)["mean"] for each in (model, turned))
    xr.testing.assert_allclose(one.isel(location=order), other, rtol=2e-3)


def test_a_total_and_a_probability_do_not_depend_on_the_samples_kept(model, cube):
    cube = cube.assign_attrs(total_location="ALL")
    none, one = (model.forecast(cube, 2, samples=count) for count in (0, 1))
    xr.testing.assert_identical(one.drop_dims("sample"), none)
    assert one.sizes["sample"] == 1 and (one["total_quantiles"].diff("quantile") > 0).all()


def test_the_spread_answers_to_the_newest_errors(model, cube):
    program, panel = model.program(cube)
    wild = panel.cases.clone()
    wild[-2:] *= 3
    calm, shaken = (surprise(program, replace(panel, cases=x)) for x in (panel.cases, wild))
    assert calm[-1] < 1.5 and shaken[-1] > 2 * calm[-1]
    assert (shaken[:-2] == calm[:-2]).all()  # no origin knows of a later error


def test_the_documented_svi_recipe_hardly_moves_a_fit(cube):
    model = stgp.fit(cube, horizons=[1, 2], inducing_points=8, layers=1, progress=False)
    (program, panel), before = model.program(cube), model.forecast(cube, 2)
    svi = pyro.infer.SVI(program.model, program.guide, pyro.optim.Adam({}), pyro.infer.Trace_ELBO())
    for _ in range(100):
        svi.step(panel)
    after = model.forecast(cube, 2)
    assert abs(np.log(after["mean"] / before["mean"])).mean() < 0.03
    assert abs(after["hotspot_probability"] - before["hotspot_probability"]).mean() < 0.02


@pytest.mark.parametrize("option", [{"forecast_weight": 0}, {"mean": "source"}])
def test_an_option_that_needs_the_other_program_says_so(option, caplog):
    with caplog.at_level(logging.WARNING):
        assert not Config.of(one_fit=False, **option).one_fit and not caplog.text
        assert not Config.of(**option).one_fit and "one_fit=false" in caplog.text


def test_a_covariates_lead_has_its_sign_except_in_a_stored_model(cube):
    def lead(value, feature_set):
        mobility = cube["mobility"] * 0 + 1
        mobility[-1] = value
        return features(cube.assign(mobility=mobility), feature_set)[-1, 0].sel(
            feature="lead.mobility"
        )

    now = FeatureSet.of(cube, Config())
    stored = replace(now, signed_leads=False)
    assert lead(5, now) > lead(-5, now) and lead(5, stored) == lead(-5, stored) == lead(5, now)
