import numpy as np
import pytest
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp.config import Config
from pyro_stgp.cube.contract import until
from pyro_stgp.cube.hotspots import DailyRule
from pyro_stgp.features.feature_set import FeatureSet
from pyro_stgp.features.margins import REACH, LinearRule
from pyro_stgp.features.weekly import features, lagged_covariates


@pytest.mark.parametrize("seed", range(3))
def test_a_week_is_finite_and_blind_to_later_ones(seed):
    cube, rng = stgp.simulate(20, 12, seed), np.random.default_rng(seed)
    for name in ("cases", "deaths", "hotspot", "mobility", "daily_cases", "population"):
        cube[name] = cube[name].where(rng.random(cube[name].shape) > 0.2)
    cube["daily_cases"] *= rng.choice([1, 1, 1, -1], cube["daily_cases"].shape)
    feature_set = FeatureSet.of(cube, Config(mean="source"))
    whole, lagged = features(cube, feature_set), lagged_covariates(cube, feature_set)
    assert np.isfinite(whole).all() and np.isfinite(lagged).all()
    for weeks in (1, 4, 9):
        known = until(cube, cube["time"].values[weeks - 1])
        xr.testing.assert_allclose(features(known, feature_set), whole[:weeks], atol=1e-5)
        np.testing.assert_allclose(lagged_covariates(known, feature_set), lagged[:weeks], rtol=1e-6)


@pytest.fixture
def days():
    rng = np.random.default_rng(0)
    level = rng.lognormal(3.5, 1, 2000)
    return (level * rng.gamma(3, 1 / 3, (REACH + 7, 2000))).astype(np.float32)


def fires_next_week(days, growth):
    return DailyRule().fires(np.vstack([days[:REACH], days[REACH:] * growth]))[-7:].any(0)


def test_a_margin_is_positive_exactly_where_the_rule_fires(days):
    now, *ahead = LinearRule(DailyRule()).margins(days[:REACH], days[REACH:], (1.0, 1.4))
    assert ((now > 0) == DailyRule().fires(days[:REACH])[-3:].any(0)).all()
    for margin, growth in zip(ahead, (1.0, 1.4), strict=True):
        assert ((margin > 0) == fires_next_week(days, growth)).all()


def test_the_rule_fires_just_above_the_critical_growth_and_not_just_below(days):
    (critical,) = LinearRule(DailyRule()).critical_growth(days[:REACH], days[None, REACH:])
    inside = (critical > 0.7) & (critical < 7)
    assert inside.mean() > 0.5
    assert fires_next_week(days, critical * 1.001)[inside].all()
    assert not fires_next_week(days, critical * 0.998)[inside].any()
