"""Each check on made-up numbers: it passes the truth and trifles, and names a real fault."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr
from scipy import stats

from pyro_stgp.config import Config
from pyro_stgp.diagnostics import loo
from pyro_stgp.diagnostics.calibration import check_coverage, check_reliability
from pyro_stgp.diagnostics.convergence import check_elbo
from pyro_stgp.diagnostics.predictive import check_cases, check_hotspots
from pyro_stgp.diagnostics.spatial import check_spatial, neighbour_correlation

CONFIG, US = Config(), (42, 3100)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def grid(**arrays):
    weeks, locations = next(iter(arrays.values())).shape
    coords = {
        "time": pd.date_range("2021-01-02", periods=weeks, freq="7D"),
        "location": [f"L{i}" for i in range(locations)],
    }
    return xr.Dataset({k: (("time", "location"), v) for k, v in arrays.items()}, coords)


def assert_says(finding, words):
    assert finding.status == ("problem" if words else "ok"), finding
    assert (words or "") in finding.message and bool(finding.advice) == bool(words)


@pytest.mark.parametrize(
    ("trace", "words"),
    [
        ([-9e5, -6e5, -5.01e5, -5.005e5], None),  # 500 nats are a trifle here
        ([-9e5, -8e5, -7e5, -6e5], "still improving"),
        ([-9e5, -5e5, -6e5, -6e5], "unstable"),
        ([-9e5], "One pass"),
    ],
)
def test_elbo(trace, words):
    assert_says(check_elbo(np.array(trace), 130_000, len(trace)), words)


@pytest.mark.parametrize(
    ("statistic", "factor", "words"),
    [
        ("sum_cases", 1.05, None),
        ("sum_cases", 1.2, "too few cases in all"),
        ("sum_cases", np.where(np.arange(20) == 7, 0.5, [0.7, 1.3] * 10), "week to 2021-02-20"),
        ("sum_zeros", 1.1, None),
        ("sum_zeros", 0.5, "too many counts of 0"),
        ("max_cases", 2, None),
        ("max_cases", 10, "(L5, 2021-01-16)"),
        ("sum_hotspots", 0.95, None),
        ("sum_hotspots", 0.85, "too many hotspots in all"),
        ("sum_new_hotspots", 1.2, "too few new hotspots"),
    ],
)
def test_predictive_checks(rng, statistic, factor, words):
    fitted = grid(cases=np.ones((20, 3000)), hotspot=np.zeros((20, 3000)))
    fitted["cases"][2, 5] = 9000
    for name in ("sum_cases", "sum_zeros", "max_cases", "sum_hotspots", "sum_new_hotspots"):
        fitted[name] = ("copy", "time"), rng.normal(900, 5, (200, 20))
    fitted[statistic][0] *= factor
    check = check_hotspots if "hotspots" in statistic else check_cases
    assert_says(check(fitted, CONFIG), words)


@pytest.mark.parametrize(("one_fit", "cure"), [(True, "one_fit=false"), (False, "more epochs")])
def test_more_epochs_are_offered_only_to_a_fit_that_no_prior_holds(rng, one_fit, cure):
    fitted = grid(cases=np.ones((20, 30)))
    for name in ("sum_cases", "sum_zeros", "max_cases"):
        fitted[name] = ("copy", "time"), rng.normal(900, 5, (200, 20))
    fitted["sum_cases"][0] /= 2
    config = Config(one_fit=one_fit)
    assert cure in check_cases(fitted, config).advice
    assert cure in loo.check_pit(rng.random(2000) / 2, "leave-one-out", config).advice


@pytest.mark.parametrize("weight", [1.0, 0.3])
def test_leave_out_matches_refitting_a_normal_mean(rng, weight):
    y = rng.normal(1, 1, 12)

    def posterior(total, count):
        return weight * total / (1 + weight * count), (1 + weight * count) ** -0.5

    mu = rng.normal(*posterior(y.sum(), 12), 20_000)
    found = loo.leave_out(stats.norm.logpdf(y[:, None], mu), weight)
    mean, sd = posterior(y.sum() - y, 11)
    exact = stats.norm(mean, np.hypot(1, sd))
    np.testing.assert_allclose(found.elpd, exact.logpdf(y), atol=0.02)
    assert (found.k < 0.7).all() and found.penalty.sum() > 0.15
    pit = loo.weighted_pit(y, rng.normal(mu, 1, (12, 20_000)), found.log_weights, 0)
    np.testing.assert_allclose(pit, exact.cdf(y), atol=0.012)


@pytest.mark.parametrize(("spread", "words"), [(0.2, None), (2.0, "cannot be estimated")])
def test_pareto_k(rng, spread, words):
    left_out = loo.leave_out(stats.norm.logpdf(rng.normal(0, spread, (50, 400))), 1)
    coords = {
        "cases_time": ("row", pd.date_range("2021-01-02", periods=50)),
        "cases_location": ("row", ["L"] * 50),
    }
    observed = xr.Dataset({"cases": ("row", np.zeros(50))}, coords)
    assert_says(loo.check_loo({"cases": left_out}, observed, "leave-one-out"), words)


def test_the_pit_of_mostly_zero_counts_is_uniform(rng):
    counts = rng.poisson(0.1, (20_000, 21))
    pit = loo.weighted_pit(counts[:, 0], counts[:, 1:], np.full((20_000, 20), -np.log(20)), 0)
    assert stats.kstest(pit, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("rows", "shift", "scale", "words"),
    [
        (130_000, 0.05, 1.05, None),  # certain, but small
        (20, 0.3, 1, None),  # large, but may be chance
        (2000, 0.4, 1, "too low"),
        (2000, -0.4, 1, "too high"),
        (2000, 0, 1.6, "too narrow"),
        (2000, 0, 0.6, "too wide"),
    ],
)
def test_pit(rng, rows, shift, scale, words):
    pit = stats.norm.cdf(rng.normal(shift, scale, rows))
    assert_says(loo.check_pit(pit, "leave-one-out", CONFIG), words)


@pytest.mark.parametrize(
    ("scale", "words"),
    [
        (1.08, None),
        (1.5, "95% intervals are too narrow where population is 2,480 to 3,099"),
        (0.4, "50% intervals are too wide where population is 2,480 to 3,099"),
    ],
)
def test_coverage_names_the_size_that_fails(rng, scale, words):
    size = np.arange(US[1], dtype=float)
    fitted = grid(pit=stats.norm.cdf(rng.normal(0, np.where(size >= 2480, scale, 1), US)))
    finding = check_coverage(fitted.assign(population=("location", size)), CONFIG)
    assert_says(finding, words)
    assert finding.evidence["coverage_rows"].sum() == np.prod(US)
    assert finding.evidence["size_class"][-1] == "unknown"  # the place of population 0


@pytest.mark.parametrize(
    ("truth", "words"),
    [
        (lambda p: p * 0.93, None),
        (lambda p: p**2, "probabilities are off"),
        (lambda p: p.clip(min=0.08), "says 0.1%, 8.0% of"),
    ],
)
def test_reliability(rng, truth, words):
    stated = rng.beta(0.1, 1.5, US)
    fitted = grid(hotspot_probability=stated, hotspot=1.0 * (rng.random(US) < truth(stated)))
    assert_says(check_reliability(fitted, CONFIG), words)


def test_on_a_ring_the_statistic_is_morans(rng):
    ring = np.roll(np.eye(30), 1, 0) + np.roll(np.eye(30), -1, 0)
    x = rng.normal(size=30).cumsum()
    z = x - x.mean()
    moran, _, _ = neighbour_correlation(x[None], sp.csr_array(ring))
    assert moran == pytest.approx(30 / ring.sum() * (z @ ring @ z) / (z @ z))


@pytest.mark.parametrize(("shared", "words"), [(0.05, None), (-0.3, None), (0.3, "same way")])
def test_spatial(rng, shared, words):
    noise = rng.normal(size=US)
    residual = noise + shared * np.roll(noise, 1, 1)
    residual[rng.random(US) < 0.1] = np.nan
    fitted = grid(cases=noise, cases_residual=residual)
    ids = fitted["location"].values
    fitted = fitted.assign(edge_from=("edge", ids[1:]), edge_to=("edge", ids[:-1]))
    finding = check_spatial(fitted, CONFIG)
    assert_says(finding, words)
    moran = finding.evidence["cases_moran"].mean()
    assert moran == pytest.approx(shared / (1 + shared**2), abs=0.01)
