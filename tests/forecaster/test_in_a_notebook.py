import copy

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
import xarray as xr
from pyro.contrib import gp
from pyro.infer.inspect import get_model_relations
from pyro.nn import PyroSample

import pyro_stgp as stgp
from pyro_stgp import StgpError
from pyro_stgp.config import LIMITS, Config
from pyro_stgp.simulation.reporting import with_late_reports


def own_kernel(reach=None):
    kernel = gp.kernels.Matern32(2, variance=torch.tensor(0.3), lengthscale=torch.tensor(0.5))
    if reach:
        kernel.lengthscale = PyroSample(dist.LogNormal(float(np.log(reach)), 0.01))
    return kernel


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_an_own_kernel_trains_reloads_and_diagnoses(fit, cube, preset, tmp_path):
    given, path = own_kernel(), tmp_path / "model.nc"
    model = fit(cube, preset, kernel=given, until=cube["time"].values[-2]).update(cube)
    assert given.lengthscale == 0.5 != model.program(cube)[0].kernel.spatial.lengthscale
    model.save(path)
    again = stgp.load(path, kernel=own_kernel())
    xr.testing.assert_identical(again.forecast(cube, samples=2), model.forecast(cube, samples=2))
    assert list(again.kernel(cube, "R01").data_vars) == ["correlation"]
    assert stgp.diagnose(again, cube, draws=100, weeks=2).findings
    for wrong in (None, gp.kernels.RBF(2)):
        with pytest.raises(StgpError, match=r"Matern32.*load\(path, kernel="):
            stgp.load(path, kernel=wrong)
    with pytest.raises(StgpError, match="other names or shapes"):
        stgp.load(path, kernel=gp.kernels.Matern32(2, lengthscale=torch.ones(2)))


@pytest.mark.parametrize("reach", [0.2, 2.0])
def test_a_prior_holds_its_parameter(fit, cube, reach):
    kernel = gp.kernels.Sum(own_kernel(reach), gp.kernels.Constant(2, torch.tensor(0.1)))
    learned = fit(cube, kernel=kernel).program(cube)[0].kernel.spatial.kern0
    assert learned.lengthscale.item() == pytest.approx(reach, rel=0.05)


@pytest.mark.parametrize(
    ("kernel", "message"), [("matern", "kernel object"), (gp.kernels.RBF(3), "input_dim=2")]
)
def test_a_kernel_that_cannot_serve_is_refused(fit, cube, kernel, message):
    with pytest.raises(StgpError, match=message):
        fit(cube, kernel=kernel)


def test_pyro_draws_the_model(fit, cube):
    late = with_late_reports(cube)
    model = fit(late, epochs=1)
    program, panel = model.program(late)
    parents = get_model_relations(program.model, (panel,))["sample_sample"]
    assert parents["f"] == parents["z"] == ["u"] and "u" in parents["hotspot"]
    ahead = get_model_relations(program.model, (model.program(cube, ahead=True)[1],))
    assert "z" in ahead["sample_sample"]["cases"] and "z" in ahead["sample_sample"]["hotspot"]
    assert "revision" in pyro.render_model(program.model, (panel,), render_params=True).source


def test_stepping_the_program_changes_the_model_but_a_copy_does_not(fit, cube):
    model = fit(cube, epochs=1)
    (program, panel), before = model.program(cube), model.forecast(cube)
    for stepped in (copy.deepcopy(program), program):
        svi = pyro.infer.SVI(
            stepped.model, stepped.guide, pyro.optim.Adam({}), pyro.infer.Trace_ELBO()
        )
        svi.step(panel)
        assert model.forecast(cube).equals(before) == (stepped is not program)


@pytest.mark.parametrize("dim", ["time", "location"])
def test_a_covariate_on_one_dimension_is_used(fit, cube, dim):
    values = np.random.default_rng(0).normal(size=cube.sizes[dim])
    model = fit(cube.assign(extra=(dim, values)))
    means = [model.forecast(cube.assign(extra=(dim, v)))["mean"] for v in (values, -values)]
    assert not means[0].equals(means[1])


def test_the_help_of_fit_lists_every_option():
    assert [name for name in vars(Config()) if name not in stgp.fit.__doc__] == []


@pytest.mark.parametrize("name", LIMITS)
def test_an_option_above_its_limit_is_refused_by_that_limit(name):
    listed = isinstance(getattr(Config(), name), tuple)
    with pytest.raises(StgpError, match=f"at most {LIMITS[name]:,}"):
        Config.of(**{name: [10**9] if listed else 10**9})


@pytest.mark.parametrize("asked", [{"samples": 10**9}, {"horizon": 10**9}, {"nowcast": 10**9}])
def test_an_absurd_forecast_is_refused_by_a_limit(model, cube, asked):
    with pytest.raises(StgpError, match=" to [0-9]"):
        model.forecast(cube, **asked)


def test_options_that_mislead_are_refused_or_warned_of(fit, cube):
    with pytest.raises(StgpError, match="every probability at 0.5"):
        fit(cube, hotspot_logit="field", latent_field=False)
    assert "untrained" in fit(cube, delta=0, epochs=1).forecast(cube).attrs["warnings"]


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_an_update_takes_in_new_locations(fit, cube, preset, tmp_path):
    model = fit(cube.isel(location=slice(3, None)), preset)
    with pytest.raises(StgpError, match="R01.*stgp update"):
        model.forecast(cube)
    model.update(cube).save(tmp_path / "model.nc")
    forecast = stgp.load(tmp_path / "model.nc").forecast(cube)
    assert forecast["location"][-3:].values.tolist() == ["R01", "R02", "R03"]
    assert np.isfinite(forecast["quantiles"]).all()
