"""Months, and weeks beyond the present course."""

import numpy as np
import pytest

import pyro_stgp as stgp
from pyro_stgp.cube.calendar import MONTHS
from pyro_stgp.prediction.paths import Paths
from pyro_stgp.simulation.endemic import endemic

QUICK = {"epochs": 2, "update_epochs": 1, "components": 1, "width": 8, "progress": False}


def total_median(forecast):
    return forecast["quantiles"].sel(quantile=0.5).sum("location").values


def log_error(forecast, cube):
    truth = cube["cases"].sel(time=forecast["target_end_date"]).sum("location").values
    return abs(np.log(total_median(forecast) / truth))


@pytest.fixture(scope="module")
def weeks():
    return endemic(10, 320, mean=200, season=1.2, shape=30)


@pytest.fixture(scope="module")
def year_ahead(weeks):
    known = weeks.isel(time=slice(260))
    return known, stgp.fit(known, horizons=[52], **QUICK)


@pytest.fixture(scope="module")
def months():
    return endemic(10, 108, mean=200, season=1.2, shape=30, calendar=MONTHS)


def test_weeks_follow_the_season_and_their_spread_levels_off(weeks, year_ahead):
    known, model = year_ahead
    forecast = model.forecast(known, 52)
    assert log_error(forecast, weeks)[8:].max() < 0.3  # a flat one would be off by 1.2
    width = np.log(forecast["quantiles"].isel(quantile=[0, -1])).diff("quantile").mean("location")
    assert width.sel(horizon=52) < 1.3 * width.sel(horizon=26) < 2.5
    assert "warnings" not in forecast.attrs


def test_a_departure_fades_toward_the_normal(weeks, year_ahead):
    known, model = year_ahead
    raised = known.copy(deep=True)
    raised["cases"][-8:] *= 3
    ratio = total_median(model.forecast(raised, 52)) / total_median(model.forecast(known, 52))
    assert ratio[0] > 2.3 and ratio[-1] < ratio[0] ** 0.7


def test_a_stored_model_gives_the_same_paths_and_can_be_checked_between_knots(year_ahead, tmp_path):
    known, model = year_ahead
    model.save(tmp_path / "model.nc")
    made = [m.forecast(known, 52, samples=3) for m in (model, stgp.load(tmp_path / "model.nc"))]
    assert made[0].equals(made[1])
    draws = stgp.to_arviz(model, known, horizon=7, weeks=3, draws=100)
    assert draws.observed_data["cases"][-10:].values.tolist() == known["cases"][-1].values.tolist()


def test_a_related_series_lends_its_season_to_a_short_cube(weeks):
    short = weeks.isel(time=slice(240, 260))
    other = endemic(4, 230, seed=1, mean=900, season=1.2, shape=30)
    alone, lent = (
        stgp.fit(short, horizons=[40], history=history, **QUICK).forecast(short, [20, 30, 40])
        for history in ([], [other])
    )
    assert log_error(lent, weeks).mean() < log_error(alone, weeks).mean() / 2
    assert "under two years" in alone.attrs["warnings"] and "warnings" not in lent.attrs


def test_rounds_of_months_need_no_vintages_and_see_nothing_later(months, tmp_path):
    (rounds := tmp_path / "rounds.csv").write_text("origin\n2022-06\n2022-09-30\n")
    changed = months.copy(deep=True)
    changed["cases"].loc["2022-10-01":] *= 5
    one, other = (stgp.backtest(x, rounds=rounds, horizon=6, **QUICK) for x in (months, changed))
    assert one["quantiles"].equals(other["quantiles"])
    assert one["time"].dt.is_month_end.all() and one.sizes["time"] == 9
    assert stgp.score(one).query("model == 'stgp' and horizon > 2")["relative_wis"].max() < 0.5


def test_weather_acts_months_later_as_a_departure_from_its_season():
    cube, rng = (
        endemic(10, 200, mean=200, season=0.5, shape=30, calendar=MONTHS),
        np.random.default_rng(0),
    )
    wet = rng.normal(size=(203, 1))
    effect = np.exp(0.2 * (wet[:-3] + wet[1:-2] + wet[2:-1]))
    rain = 100 + 80 * np.cos(np.arange(200) * np.pi / 6)[:, None] + 10 * wet[3:]
    cube = cube.assign(cases=(cube["cases"] * effect).round())
    cube["rain"] = cube["cases"] * 0 + rain
    model = stgp.fit(cube, horizons=[3], **QUICK)
    wetter = cube.copy(deep=True)
    wetter["rain"][-1] += 20
    # Two standard deviations raise the truth by a half.
    assert total_median(model.forecast(wetter, [2])) > 1.15 * total_median(
        model.forecast(cube, [2])
    )


def test_weeks_and_months_are_not_mixed(months, weeks, year_ahead):
    with pytest.raises(stgp.StgpError, match="counts by month, and the model was fitted to weeks"):
        year_ahead[1].forecast(months)
    with pytest.raises(stgp.StgpError, match="counts by week, and the cube by month"):
        stgp.fit(months, history=weeks, **QUICK)


def test_far_alarms_by_location_share_their_past_paths(monkeypatch):
    cube = stgp.simulate(4, 30)
    model = stgp.fit(cube, horizons=range(1, 41), **QUICK)
    reaches, drawn = [], Paths._past_paths
    monkeypatch.setattr(Paths, "_past_paths", lambda *a: reaches.append(a[1]) or drawn(*a))
    made = model.forecast(cube, [9, 10, 11], alarm="location")
    assert reaches == [14]  # half of the past, which is under 16
    assert model.forecast(cube, [10], alarm="location")["alarm"][0].equals(made["alarm"][1])
    with pytest.raises(stgp.StgpError, match="at horizon 40.*another --alarm"):
        model.forecast(cube, [40], alarm="location")


def test_a_place_without_cases_stays_so_and_its_first_outbreak_is_believed(months):
    spared = months.copy(deep=True)
    spared["cases"][:, 0] = 0
    model = stgp.fit(spared, horizons=[3], **QUICK)
    assert not model.forecast(spared, 3)["quantiles"].sel(quantile=0.5)[:, 0].any()
    spared["cases"][-1, 0] = 300
    assert model.forecast(spared)["quantiles"][0, -1, 0] > 300
