"""Scores against scikit-learn and against their definitions, on made-up forecasts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn import metrics

from pyro_stgp import StgpError, score
from pyro_stgp.evaluation import scores
from pyro_stgp.evaluation.scores import differences, resampled_weeks
from pyro_stgp.prediction.forecasts import LEVELS


def made_up(seed=0, weeks=6, locations=50, gaps=0.1):
    rng = np.random.default_rng(seed)
    grid, dims = (weeks, locations), ("model", "horizon", "time", "location")
    probability = rng.integers(1, 20, (2, 1, *grid)) / 20  # with many ties
    hotspot, cases = rng.random(grid) < probability[0, 0], rng.poisson(8, grid)
    quantiles = np.sort(rng.poisson(8, (2, 1, *grid, len(LEVELS)))).astype(float)
    return xr.Dataset(
        {
            "hotspot_probability": (dims, probability),
            "alarm": (dims, (probability > 0.6).astype(np.int8)),
            "mean": (dims, quantiles.mean(-1)),
            "log_probability": (dims, -rng.random(probability.shape)),
            "quantiles": ((*dims, "quantile"), quantiles),
            "was_hotspot": (dims[1:], rng.integers(2, size=(1, *grid))),
            "hotspot": (dims[2:], np.where(rng.random(grid) < gaps, np.nan, hotspot)),
            "cases": (dims[2:], np.where(rng.random(grid) < gaps, np.nan, cases)),
        },
        {
            "model": ["stgp", "last-week"],
            "baseline": ("model", [0, 1]),
            "horizon": [1],
            "time": pd.date_range("2021-01-02", periods=weeks, freq="7D"),
            "fold": ("time", np.arange(weeks) // 2 + 1),
            "quantile": list(LEVELS),
        },
    )


@pytest.mark.parametrize("seed", range(3))
def test_hotspot_scores_equal_scikit_learn_on_the_known_labels(seed):
    backtest = made_up(seed)
    rows = backtest.sel(model="stgp").drop_dims("quantile").to_dataframe().dropna(subset="hotspot")
    y, p, onset = rows["hotspot"], rows["hotspot_probability"], rows["was_hotspot"] == 0
    expected = {
        "precision": metrics.precision_score(y, rows["alarm"]),
        "recall": metrics.recall_score(y, rows["alarm"]),
        "f1": metrics.f1_score(y, rows["alarm"]),
        "ap": metrics.average_precision_score(y, p),
        "onset_ap": metrics.average_precision_score(y[onset], p[onset]),
        "brier": metrics.brier_score_loss(y, p),
        "log_loss": metrics.log_loss(y, p),
        "missing_hotspot": 300 - len(rows),
    }
    assert len(rows) < 300
    assert score(backtest).loc[0, list(expected)].to_dict() == pytest.approx(expected)


def test_case_scores_equal_their_definitions():
    backtest = made_up()
    one = backtest.sel(model="stgp", horizon=1)
    known = one["cases"].notnull().values
    y, q = one["cases"].values[known], one["quantiles"].values[known].T
    # WIS as a weighted sum of interval scores, where the product sums pinball losses.
    total = abs(y - q[3]) / 2
    for alpha, low, high in ((0.05, q[0], q[6]), (0.2, q[1], q[5]), (0.5, q[2], q[4])):
        outside = (low - y).clip(min=0) + (y - high).clip(min=0)
        total += alpha / 2 * (high - low + 2 / alpha * outside)
    table = score(backtest)
    expected = {
        "wis": total.mean() / 3.5,
        "relative_wis": total.mean() / 3.5 / table["wis"][1],
        "mae": metrics.mean_absolute_error(y, q[3]),
        "rmse": metrics.root_mean_squared_error(y, one["mean"].values[known]),
        "cover50": pd.Series(y).between(q[2], q[4]).mean(),
        "cover95": pd.Series(y).between(q[0], q[6]).mean(),
        "log_score": -one["log_probability"].values[known].mean(),
        "missing_cases": (~known).sum(),
    }
    assert table.loc[0, list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(("by", "weeks"), [("week", [1]), ("fold", [2, 3])])
def test_the_second_group_scores_as_it_would_alone(by, weeks):
    backtest = made_up()
    alone = score(backtest.isel(time=weeks))
    second = score(backtest, by).groupby("model").nth(1).reset_index(drop=True)
    pd.testing.assert_frame_equal(second[alone.columns], alone)


def test_an_interval_is_that_of_really_resampled_weeks(monkeypatch):
    monkeypatch.setattr(scores, "RESAMPLES", 12)
    monkeypatch.setattr(scores, "_VALUES_AT_ONCE", 50)
    backtest, gaps = made_up(), []
    for times in resampled_weeks(6, 1).astype(int):
        table = score(backtest.isel(time=np.repeat(np.arange(6), times))).select_dtypes(float)
        gaps.append(table.iloc[0] - table.iloc[1])
    found, whole = differences(backtest).set_index("score"), score(backtest)[table.columns]
    np.testing.assert_allclose(found["difference"], whole.iloc[0] - whole.iloc[1], atol=1e-12)
    ends = pd.DataFrame(gaps).quantile([0.025, 0.975]).T
    np.testing.assert_allclose(found[["lower", "upper"]], ends, atol=1e-12)
    assert found.loc["ap", "lower"] > 0  # the labels were drawn from the first model


@pytest.mark.parametrize(("weeks", "horizon"), [(2, 1), (15, 1), (15, 4), (104, 2)])
def test_every_week_is_equally_likely_to_be_drawn(weeks, horizon):
    drawn = resampled_weeks(weeks, horizon)
    assert (drawn.sum(1) == weeks).all() and (drawn.std(0) > 0.5).all()
    np.testing.assert_allclose(drawn.mean(0), 1, atol=0.1)


@pytest.mark.filterwarnings("error")
def test_undefined_scores_are_blank():
    backtest = made_up(weeks=2, gaps=0)
    backtest["hotspot"][0], backtest["hotspot"][1], backtest["cases"][1] = 0, np.nan, np.nan
    quiet, unknown = (row for _, row in score(backtest, "week").iloc[:2].iterrows())
    assert quiet[["recall", "ap"]].isna().all() and quiet["f1"] == 0
    assert unknown[[*scores.HOTSPOT_SCORES, *scores.CASE_SCORES]].isna().all()
    assert differences(made_up(weeks=1))[["lower", "upper"]].isna().all(axis=None)


def test_bad_arguments_are_refused():
    with pytest.raises(StgpError, match="select with a list"):
        score(made_up().sel(horizon=1))
    with pytest.raises(StgpError, match="week or fold"):
        score(made_up(), by="month")
