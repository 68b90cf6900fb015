from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
import xarray as xr
from scipy import special, stats

import pyro_stgp
from pyro_stgp import StgpError, to_arviz
from pyro_stgp.diagnostics import subset
from pyro_stgp.diagnostics.programs import program_of

OLD = az.__version__.startswith("0.")
FEW = {"draws": 100, "weeks": 3, "locations": 6}
pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")


def elpd(data, name):
    result = az.loo(data, var_name=name, pointwise=True)
    return result.elpd_loo if OLD else result.elpd


def test_rows_are_the_known_outcomes_under_their_own_names(sound_diagnosis, shocked):
    data = sound_diagnosis.data
    assert data.posterior["f"].dims == data.prior["f"].dims == ("chain", "draw", "time", "location")
    assert data.constant_data["population"].equals(shocked["population"])
    for name in ("cases", "hotspot"):
        rows = data.observed_data[name]
        truth = shocked[name].sel(time=rows[f"{name}_time"], location=rows[f"{name}_location"])
        assert np.array_equal(rows, truth)
        assert rows.size == shocked[name].sel(time=data.posterior["time"]).count()
        for group in ("prior_predictive", "posterior_predictive", "log_likelihood"):
            assert data[group][name].dims == ("chain", "draw", f"{name}_row")
            assert np.isfinite(data[group][name]).all()
        assert (data.posterior_predictive[name] != rows).any()  # drawn, and not echoed


def test_the_posterior_is_the_guide_and_the_prior_is_not(sound_diagnosis, sound, shocked):
    data = sound_diagnosis.data
    exact = sound.latent(data.posterior["time"].values, shocked["lon"], shocked["lat"])
    z = {
        group: (data[group]["f"].values[0] - exact["mean"].values) / exact["sd"].values
        for group in ("posterior", "prior")
    }
    assert abs(z["posterior"].mean(0)).max() < 5 / np.sqrt(200)
    # The draws leave out what is too fine for the inducing points, which `latent` counts.
    assert 0.5 < z["posterior"].std() < 1 < z["prior"].std()


def test_log_likelihood_averages_to_the_forecast_density_under_the_prior(sound, shocked):
    program = program_of(sound, shocked, 1).of_weeks(np.arange(4))
    drawn = program.given_u(program.draw_u(3000, prior=True), 3000, torch.arange(40), score=True)
    forecast = program.stgp.marginal(program.panel)
    exact = forecast.log_prob(program.panel.cases)[..., 0]
    gap = drawn["log_cases"].logsumexp(0) - np.log(3000) - exact
    assert gap.abs().nanmean() < 0.03
    torch.testing.assert_close(
        drawn["expected_cases"].mean(0), forecast.mean[..., 0], rtol=0.05, atol=0
    )


@pytest.mark.parametrize("name", ["model", "as_printed"])
def test_predictions_are_the_issued_draws(name, cube, shocked, request):
    model, cube = request.getfixturevalue(name), cube if name == "model" else shocked
    found = to_arviz(model, cube, draws=100, weeks=2).predictions
    issued = model.forecast(cube, model.config.horizons, samples=100)
    assert found["cases"].dims == found["hotspot"].dims == ("chain", "draw", "horizon", "location")
    np.testing.assert_array_equal(
        found["cases"][0], issued["case_samples"].transpose("sample", ...)
    )


def test_log_likelihood_is_unscaled_and_integrates_the_fields_own_noise(as_printed, shocked):
    """Gaussian cases given u have a closed form. δ is 1e-5 here, and the batch is 3 of 40."""
    program = program_of(as_printed, shocked, 1).of_weeks(np.arange(7, 10))
    program.stgp.log_noise.data.fill_(np.log(3.0))
    u, batch = program.draw_u(5), torch.tensor([2, 7, 30])
    sites = program.run(u, 5, batch)
    f = sites["f"]["fn"].given_u
    program.panel.cases[:, batch] = (sites["mean"]["value"] + 4).where(
        ~program.panel.cases[:, batch].isnan(), torch.nan
    )
    exact = stats.norm(sites["mean"]["value"] + f.loc, (9 + f.scale**2).sqrt())
    found = program.log_likelihood(u, 5, batch)["cases"].numpy()
    assert np.isnan(found[:, 1]).all()  # the missing week
    np.testing.assert_allclose(found, exact.logpdf(program.panel.cases[:, batch]), atol=1e-5)


@pytest.mark.parametrize("model", ["sound", "as_printed", "fieldless"])
def test_arviz_summary_and_loo(model, shocked, request):
    data = to_arviz(request.getfixturevalue(model), shocked, **FEW)
    assert isinstance(data, az.InferenceData if OLD else xr.DataTree)
    assert ("f" in data.posterior) == (model != "fieldless")
    table = az.summary(data, var_names=["hotspot_probability"], kind="stats")
    assert len(table) == 18 and table["mean"].astype(float).between(0, 1).all()
    for name in ("cases", "hotspot"):
        drawn = data.log_likelihood[name].values[0]
        fitted = (special.logsumexp(drawn, 0) - np.log(100)).sum()
        assert fitted - 5 < elpd(data, name) <= fitted + 1e-6


def test_arviz_predictive_plots(sound, shocked):
    plt.switch_backend("agg")
    data = to_arviz(sound, shocked, **FEW)
    for name in ("cases", "hotspot"):
        if OLD:
            az.plot_ppc(data, var_names=[name], kind="cumulative", num_pp_samples=3)
        elif name == "cases":
            az.plot_ppc_dist(data, var_names=[name], kind="ecdf", num_samples=3)
        else:
            az.plot_ppc_pava(data, var_names=[name])
        assert plt.gcf().axes[0].has_data()
        plt.close("all")


def test_the_manuals_forecast_snippet_runs(sound, shocked, capsys):
    page = (Path(__file__).parents[2] / "docs/diagnostics.md").read_text("utf-8")
    plt.switch_backend("Agg")
    snippet = page.split("```python\n")[2].partition("```")[0]
    exec(snippet, {"pyro_stgp": pyro_stgp, "model": sound, "cube": shocked})
    plt.close("all")
    assert "cases[1, " in capsys.readouterr().out


def test_draws_depend_on_the_seed_alone(sound, shocked):
    state = torch.get_rng_state()
    first, other = (to_arviz(sound, shocked, **FEW, seed=seed) for seed in (3, 4))
    again = to_arviz(sound, shocked.isel(location=slice(None, None, -1)), **FEW, seed=3)
    for group, name in (("posterior", "f"), ("observed_data", "cases"), ("constant_data", "lon")):
        assert first[group][name].identical(again[group][name])
        assert not np.array_equal(first[group][name], other[group][name])
    assert torch.equal(state, torch.get_rng_state())


def test_named_subset_at_a_longer_horizon(small_fit, shocked):
    model = small_fit(shocked, horizons=(2,), epochs=1, until=shocked["time"].values[-3])
    dates, ids = ["2021-04-10", "2021-02-06"], ["R31", "R04"]
    data = to_arviz(model, shocked, 2, weeks=dates, locations=ids, draws=100)
    truth = shocked.sel(time=sorted(dates), location=sorted(ids))
    assert data.posterior["location"].values.tolist() == sorted(ids)
    assert np.array_equal(data.observed_data["cases"], truth["cases"].to_series().dropna())
    origin = shocked["hotspot"].sel(
        time=truth["time"] - np.timedelta64(14, "D"), location=ids[::-1]
    )
    np.testing.assert_array_equal(data.constant_data["was_hotspot"], origin)


@pytest.mark.parametrize(("weeks", "locations"), [(40, 3142), (414, 140), (520, 20), (500, 31_000)])
def test_the_default_subset_is_small_and_recent(weeks, locations):
    known = xr.Dataset(coords={"time": np.arange(weeks), "location": np.arange(locations)})
    rows, columns = subset.choose(known, None, None, 400, 0)
    assert 0.9 * subset.USUAL_CELLS < len(rows) * len(columns) <= subset.USUAL_CELLS
    assert rows[-1] == weeks - 1 and len(rows) >= min(weeks, 52)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 99}, "draws is 99"),
        ({"draws": 10**7}, "ask for fewer"),
        ({"seed": -1}, "seed is -1"),
        ({"horizon": 3}, "no horizon 3"),
        ({"weeks": 0}, "weeks is 0"),
        ({"weeks": []}, "no dates"),
        ({"weeks": ["2021-02-07"]}, "no fitted week ends on 2021-02-07.*Saturdays"),
        ({"weeks": "soon"}, "no fitted week ends on soon"),
        ({"weeks": ["2021-03-20"]}, "no reports"),
        ({"locations": 2.5}, "locations is 2.5"),
        ({"locations": []}, "no ids"),
        ({"locations": ["R01", "Atlantis"]}, "no location Atlantis"),
    ],
)
def test_bad_arguments(sound, shocked, options, message):
    with pytest.raises(StgpError, match=message):
        to_arviz(sound, shocked, **options)


def test_cubes_that_do_not_suit(sound, shocked):
    with pytest.raises(StgpError, match="only in the cube or only in the model"):
        pyro_stgp.diagnose(sound, shocked.isel(location=slice(1, None)))
    later = shocked.isel(time=slice(-2, None))
    with pytest.raises(StgpError, match="none of the weeks"):
        pyro_stgp.diagnose(sound, later)
    with pytest.raises(StgpError, match="expected a fitted model"):
        pyro_stgp.diagnose(shocked, sound)
