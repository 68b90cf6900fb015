import arviz as az
import numpy as np
import pytest

import pyro_stgp
from pyro_stgp import diagnose
from pyro_stgp.cli import main
from pyro_stgp.storage import FORMAT_VERSION

CHECKS = ["elbo", "cases", "hotspots", "loo", "pit", "coverage", "reliability", "spatial"]
CHECKS += ["totals"]


def test_a_sound_fit_passes_every_check(sound_diagnosis):
    found = {name: finding.status for name, finding in sound_diagnosis.findings.items()}
    assert found == dict.fromkeys(CHECKS, "ok"), sound_diagnosis
    text = str(sound_diagnosis)
    assert "coverage (in-sample)" in text and "pit (leave-one-out)" in text
    assert "None of 9 checks" in text and "What to do" not in text


def test_an_update_with_the_default_passes_is_not_blamed_for_them(sound, shocked):
    updated = sound.update(shocked, progress=False)
    diagnosis = diagnose(updated, shocked, draws=100, weeks=2)
    assert diagnosis.findings["elbo"].status == "skipped"
    assert np.array_equal(diagnosis.data.checks["elbo"], updated.elbo())


def test_a_short_gaussian_fit_is_flagged(as_printed, shocked):
    diagnosis = diagnose(as_printed, shocked, draws=100, weeks=8)
    assert {"elbo", "cases", "pit", "coverage"} <= set(diagnosis.problems), diagnosis
    assert "default preset" in diagnosis.findings["coverage"].advice
    assert str(diagnosis).count("What to do") == len(diagnosis.problems)


def test_a_fit_without_the_field_leaves_spatial_correlation(fieldless, shocked):
    findings = diagnose(fieldless, shocked, draws=100, weeks=2).findings
    assert findings["spatial"].status == "problem"
    assert "latent_field=true" in findings["spatial"].advice
    assert findings["loo"].basis == findings["pit"].basis == "in-sample"


def test_totals_are_flagged_where_places_err_together_more_than_the_model_has_it(
    small_fit, shocked
):
    shocks = np.random.default_rng(0).lognormal(0, 0.5, (shocked.sizes["time"], 1))
    shaken = shocked.assign(cases=(shocked["cases"] * shocks).round())
    tied, apart = (
        diagnose(small_fit(shaken, latent_field=field), shaken, draws=100, weeks=2)
        for field in (True, False)
    )
    assert "totals" in apart.problems and "latent_field=true" in apart.findings["totals"].advice
    assert (tied.data.checks["total_coverage"] > apart.data.checks["total_coverage"] + 0.15).all()


def test_a_bare_cube_and_no_case_term(small_fit, shocked):
    bare = shocked[["cases", "lon", "lat"]].assign_coords(location=np.arange(40))
    model = small_fit(bare, epochs=1, until=bare["time"].values[-2])
    diagnosis = diagnose(model, bare, draws=100, weeks=2)
    skipped = [name for name, found in diagnosis.findings.items() if found.status == "skipped"]
    assert skipped == ["hotspots", "reliability", "spatial"]
    assert list(diagnosis.data.log_likelihood.data_vars) == ["cases"]
    assert "usual count" in diagnosis.findings["coverage"].message
    assert "Later weeks are not checked" in " ".join(str(diagnosis).split())

    checks = diagnose(
        small_fit(shocked, epochs=1, delta=0), shocked, draws=100, weeks=2
    ).data.checks
    assert np.isfinite(checks["cases_elpd"]).all() and checks["cases_pareto_k"].isnull().all()


def test_the_command_writes_what_arviz_opens(sound, shocked, tmp_path, capsys):
    model, cube, output = (str(tmp_path / f"{name}.nc") for name in ("model", "cube", "out"))
    sound.save(model)
    pyro_stgp.save_cube(shocked, cube)
    flags = ["--weeks", "2", "--locations", "9", "--draws", "100", "-o", output]
    assert main(["diagnose", model, cube, *flags]) == 0
    assert "spatial (in-sample)" in capsys.readouterr().out
    stored, made = (
        az.from_netcdf(output),
        pyro_stgp.to_arviz(sound, shocked, weeks=2, locations=9, draws=100),
    )
    assert stored.attrs["stgp_kind"] == "diagnostics"
    assert stored.attrs["stgp_format_version"] == FORMAT_VERSION
    for group in ("posterior_predictive", "prior_predictive", "log_likelihood", "observed_data"):
        assert stored[group]["cases"].equals(made[group]["cases"])
    assert stored.checks["check"].values.tolist() == CHECKS
    assert np.array_equal(stored.checks["elbo"], sound.elbo())
    assert az.loo(stored, var_name="cases").n_data_points == stored.observed_data["cases"].size

    assert main(["diagnose", output, cube]) == 1
    assert "is a diagnostics file" in capsys.readouterr().err


@pytest.mark.parametrize(("level", "check"), [(0.0, "cases"), (1e5, "coverage")])
def test_constant_counts_give_no_nan(sound, shocked, level, check):
    flat = shocked.assign(cases=shocked["cases"] * 0 + level, hotspot=shocked["hotspot"] * 0)
    diagnosis = diagnose(sound, flat, draws=100, weeks=1)
    assert check in diagnosis.problems
    assert not {"nan", "nan%", "inf"} & {w.strip(".,;()") for w in str(diagnosis).split()}


def test_later_horizons_have_a_field_too(model, cube):
    diagnosis = diagnose(model, cube, 2, draws=100, weeks=2)
    assert diagnosis.findings["spatial"].status != "skipped"
    assert (diagnosis.data.posterior["f"].std("draw") > 0).all()


def test_rates_are_checked_and_their_unit_is_told(rates):
    diagnosis = diagnose(rates[1], rates[0], draws=100, weeks=2)
    assert "model's own unit" in " ".join(str(diagnosis).split())
    assert diagnosis.findings["coverage"].status != "skipped"
