"""Values that are not counts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pyro_stgp import StgpError, append, as_of, open_cube, prepare, save_cube
from pyro_stgp.cube.changes import without_logs
from pyro_stgp.cube.contract import holds_rates, until
from pyro_stgp.cube.hotspots import RateRule, rule_of
from pyro_stgp.cube.inspection import data_warnings


@pytest.fixture
def shares(regions):
    def build(step=7, dates=40):
        rng, days = (
            np.random.default_rng(0),
            pd.date_range("2021-01-03", periods=dates, freq=f"{step}D"),
        )
        values = 0.01 * np.exp(
            2 * np.sin(np.arange(dates) / 3)[:, None] + rng.normal(0, 0.2, (dates, 3))
        )
        ids = list(regions["id"]) * dates
        return pd.DataFrame({"date": days.repeat(3), "id": ids, "value": values.ravel().round(5)})

    return build


def test_rates_stay_as_they_are(shares, weekly, regions, tmp_path):
    table = shares()
    save_cube(prepare(table.drop(4), regions, rates=True), tmp_path / "cube.nc")
    cube = open_cube(tmp_path / "cube.nc")
    np.testing.assert_array_equal(
        cube["cases"].values.ravel(), table["value"].mask(table.index == 4)
    )
    assert holds_rates(cube) and not holds_rates(prepare(weekly, regions))


@pytest.mark.parametrize(
    ("title", "sign", "units"),
    [("value", "%", "percent"), ("PctVisits", "", "percent"), ("cases_per_100k", "", "1e-5")],
)
def test_the_unit_is_what_the_file_says(title, sign, units, shares, regions):
    table = shares().assign(value=lambda t: t["value"].astype(str) + sign)
    cube = prepare(table.rename(columns={"value": title}), regions, rates=True)
    assert cube["cases"].attrs["units"] == units


@pytest.mark.parametrize("change", [lambda v: v, lambda v: 100 * v, lambda v: v.astype(str) + "%"])
def test_rounding_that_would_spoil_them_is_refused(change, shares, regions):
    with pytest.raises(StgpError, match="line 1.*--rates"):
        prepare(shares().assign(value=lambda t: change(t["value"])), regions, cumulative=False)


def test_large_estimates_are_still_rounded(weekly, regions):
    cube = prepare(weekly.assign(new_cases=weekly["new_cases"] + 100.25), regions)
    assert cube["cases"][0, 0] == 105 and "add --rates" in cube.attrs["history"]


def test_the_rule_knows_no_unit_and_no_later_week(shares, regions):
    table = shares()
    cube = prepare(table, regions, rates=True)
    assert rule_of(cube) == RateRule() and 5 < cube["hotspot"].sum() < 40
    scaled = prepare(table.assign(value=table["value"] * 128), regions, rates=True)
    xr.testing.assert_equal(scaled["hotspot"], cube["hotspot"])
    xr.testing.assert_equal(
        prepare(table[:60], regions, rates=True), until(cube, table["date"][59])
    )
    floored = prepare(table, regions, rates=True, rule={"min_cases": 0.001})
    assert floored["hotspot"].sum() > cube["hotspot"].sum()


def test_daily_rates_are_averaged_and_can_be_appended(shares, regions):
    table = shares(step=1, dates=42)
    whole, early = (prepare(part, regions, rates=True) for part in (table, table[:72]))
    means = table["value"].to_numpy().reshape(6, 7, 3).mean(axis=1)
    np.testing.assert_allclose(whole["cases"], means)
    longer = append(early, table[72:])
    assert holds_rates(longer) and "daily_cases" not in longer
    xr.testing.assert_equal(without_logs(longer), whole)
    xr.testing.assert_equal(as_of(longer, "2021-01-28")["cases"], early["cases"])


@pytest.mark.parametrize(("factor", "start"), [(100, 60), (0.01, 60), (100, 0)])
def test_a_change_of_unit_is_refused(factor, start, shares, regions):
    table = shares()
    cube = prepare(table[:60], regions, rates=True)
    with pytest.raises(StgpError, match="fractions and the other percent"):
        append(cube, table.assign(value=table["value"] * factor)[start:])


def test_a_change_of_unit_within_a_file_is_found(shares, regions):
    table = shares()
    assert "one unit" not in " ".join(data_warnings(prepare(table, regions, rates=True)))
    table.loc[60:, "value"] *= 100
    assert "week to 2021-05-23, as from" in " ".join(
        data_warnings(prepare(table, regions, rates=True))
    )


def test_bad_rates(shares, weekly, regions):
    with pytest.raises(StgpError, match="line 1.*below 0"):
        prepare(shares().assign(value=-0.5), regions, rates=True)
    with pytest.raises(StgpError, match="line 2.*no % sign"):
        prepare(shares()[:3].assign(value=["1%", "0.02", "3%"]), regions, rates=True)
    with pytest.raises(StgpError, match="the cube holds counts"):
        append(prepare(weekly, regions), weekly, rates=True)
