import numpy as np
import pytest
import xarray as xr

from pyro_stgp import StgpError
from pyro_stgp.cube.hotspots import DailyRule, WeeklyRule, make_rule, rule_of, rule_to_json


def window(counts, day, length, lag=0):
    return sum(counts[k] for k in range(day - lag - length + 1, day - lag + 1) if k >= 0)


@pytest.mark.parametrize("seed", range(3))
def test_the_daily_rule_against_its_definition(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(18 * np.exp(rng.normal(0, 0.9, 400))) - 20 * (rng.random(400) < 0.05)
    expected = []
    for day in range(400):
        s7, s3, s30 = (window(counts, day, length) for length in (7, 3, 30))
        p7, p3 = window(counts, day, 7, 7), window(counts, day, 3, 3)
        rising = s7 > 100 and s7 > p7 and s3 > 0.4 * p3 and s7 > 0.31 * s30
        expected.append(rising and (s3 > 1.6 * p3 or s7 > 1.6 * p7))
    assert 10 < sum(expected) < 390
    assert DailyRule().fires(counts).tolist() == expected
    assert DailyRule().weeks(counts).tolist() == [
        any(expected[k : k + 7]) for k in range(1, 400, 7)
    ]


@pytest.mark.parametrize(
    ("weeks", "fires"),
    [([0, 10], False), ([0, 11], True), ([10, 16], False), ([10, 17], True), ([90, 5, 20], False)],
)
def test_each_condition_of_the_weekly_rule(weeks, fires):
    assert WeeklyRule().weeks(np.array(weeks))[-1] == fires


def test_a_rule_is_stored_and_checked():
    rule = make_rule("daily", {"growth": 2})
    assert rule_of(xr.Dataset(attrs={"hotspot_rule": rule_to_json(rule)})) == DailyRule(growth=2)
    with pytest.raises(StgpError, match="damaged"):
        rule_of(xr.Dataset(attrs={"hotspot_rule": "[]"}))
    with pytest.raises(StgpError, match="no threshold 'three_day_floor'"):
        make_rule("weekly", {"three_day_floor": 1})
    with pytest.raises(StgpError, match="0 or more"):
        make_rule("daily", {"growth": np.nan})
