"""Nowcasts in a backtest: ours, the count as reported, and the chain ladder."""

import numpy as np
import pandas as pd
import pytest

import pyro_stgp as stgp
from pyro_stgp.evaluation.baselines import last_week
from pyro_stgp.evaluation.chain_ladder import chain_ladder
from pyro_stgp.evaluation.results import forecast_table
from pyro_stgp.evaluation.scores import differences
from pyro_stgp.simulation.reporting import with_late_reports

LEVELS = (0.025, 0.5, 0.975)


def test_the_ladder_recovers_fixed_shares_exactly():
    weeks, shares = pd.date_range("2021-01-02", periods=14, freq="7D"), (0.5, 0.8, *[1] * 12)
    final = {"a": 100 * np.arange(1, 15), "b": np.full(14, 500)}
    rows = [
        (weeks[newest] + pd.Timedelta(days=2), weeks[week], place, counts[week] * share)
        for newest in range(6, 14)
        for week, share in zip(range(newest, -1, -1), shares, strict=False)
        for place, counts in final.items()
    ]
    cases = pd.DataFrame(rows, columns=["as_of", "week_end", "id", "new_cases"]).round(
        {"new_cases": 0}
    )
    cube = stgp.prepare(cases, pd.DataFrame({"id": ["a", "b"], "lon": [9, 10], "lat": [45, 46]}))
    for horizon, week in chain_ladder(cube, range(-2, 1), LEVELS).items():
        assert week["quantiles"].tolist() == [[1400 + 100 * horizon, 500]] * 3


def test_the_ladder_beats_the_reports_and_its_intervals_hold():
    final = stgp.simulate(200, 24)
    cube, truth = with_late_reports(final, vintages=10), final["cases"].values[-1]
    low, median, high = chain_ladder(cube, [0], LEVELS)[0]["quantiles"]
    assert abs(median - truth).mean() < 0.5 * abs(cube["cases"].values[-1] - truth).mean()
    assert 0.88 < np.mean((low <= truth) & (truth <= high)) < 1


def test_a_silent_place_is_carried_forward_with_a_spread():
    cube = stgp.simulate(30, 12).copy(deep=True)
    place = int(cube["cases"][-2].argmax("location"))
    cube["cases"][-1, place] = np.nan
    (week,) = last_week(cube, [11], 0, LEVELS)
    np.testing.assert_array_equal(week["reported"], cube["cases"][-1])
    assert week["quantiles"][1, place] == cube["cases"][-2, place]
    assert np.flatnonzero(np.ptp(week["quantiles"], axis=0)).tolist() == [place]


def test_each_model_has_rows_only_at_its_own_horizons(late):
    cube, _, past = late
    made = {"stgp": {-1, 0, 1}, "tree": {1}, "chain-ladder": {-1, 0}}
    table, scores = forecast_table(past), stgp.score(past)
    assert table.groupby("model")["horizon"].agg(set).to_dict() == made
    assert scores.groupby("model")["horizon"].agg(set).to_dict() == made | {"last-week": {-1, 0, 1}}
    assert len(table) == 6 * 3 * 30 and "reported" not in table
    assert table.query("model == 'chain-ladder'")[["alarm", "alarm_kind"]].isna().all(axis=None)
    assert scores.query("model == 'chain-ladder'")[["f1", "precision"]].isna().all(axis=None)
    assert set(differences(past).query("horizon == 0")["baseline"]) == {"chain-ladder", "last-week"}

    week = past.sel(horizon=0, time=cube["time"].values[-4])
    then = stgp.as_of(cube, week["time"].values + np.timedelta64(4, "D"))
    np.testing.assert_array_equal(week["reported"], then["cases"][-1])
    wis = stgp.score(past.sel(horizon=[0], time=[week["time"].values])).set_index("model")["wis"]
    assert wis["stgp"] < wis["last-week"]


def test_nowcasts_alone_of_the_last_weeks(late):
    quick = {"epochs": 1, "update_epochs": 1, "latent_field": False}
    result = stgp.backtest(late[0], 2, 0, nowcast=2, **quick)
    assert result["origin"].notnull().values.tolist() == [[1, 0], [1, 1]]
    assert (result["quantiles"].notnull() == result["origin"].notnull()).all()
    with pytest.raises(stgp.StgpError, match="only --nowcast"):
        stgp.backtest(late[0], 2, baselines=["chain-ladder"])
