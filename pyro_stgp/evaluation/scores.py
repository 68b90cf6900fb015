"""Scores of a backtest: overall, by week or fold, and as differences with bootstrap intervals.

All come from one function of weights on the weeks: ones for the whole, a single one for a week,
and the number of times that each week was drawn for a bootstrap sample.
"""

import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.errors import StgpError
from pyro_stgp.prediction.forecasts import LEVELS

HOTSPOT_SCORES = ("precision", "recall", "f1", "ap", "onset_ap", "brier", "log_loss")
CASE_SCORES = ("mae", "rmse", "wis", "relative_wis", "cover50", "cover95", "log_score")
LEAST_PROBABILITY = 1e-6  # or one sure and wrong answer would make the log loss infinite
RESAMPLES = 2000
_VALUES_AT_ONCE = 2_000_000
Scores = dict[str, np.ndarray]  # each with a value for every row of weights


def score(backtest: xr.Dataset, by: str | None = None) -> pd.DataFrame:
    """Score a backtest's hotspot and case forecasts.

    Parameters
    ----------
    backtest : xarray.Dataset
        From `backtest`, `tune` or `open_backtest`, or a part that keeps its dimensions.
    by : {"week", "month", "fold"}, optional
        Score each of these apart. For a monthly backtest, "week" means "month" too.

    Returns
    -------
    pandas.DataFrame
        A row for each horizon and each model that forecasts it. Location-weeks without truth are
        left out, and counted. A score is NaN where a model does not make that kind of forecast,
        or where it is undefined, as recall is without hotspots.

    Examples
    --------
    >>> result = stgp.backtest(stgp.simulate(12, 10), weeks=1, epochs=1, progress=False)
    >>> stgp.score(result).set_index("model").loc["last-week", "relative_wis"].item()
    1.0
    """
    _check(backtest)
    if by not in (None, "week", period := calendar_of(backtest).period, "fold"):
        raise StgpError(f"cannot score by {by!r}; give {period} or fold")
    tables = []
    for horizon in backtest["horizon"].values.tolist():
        weeks = made_at(backtest, horizon)
        keys: dict[str, np.ndarray] = {}
        weights = np.ones((1, weeks.sizes["time"]))
        if by:
            values = weeks[by if by == "fold" else "time"].values
            keys[by if by == "fold" else "target_end_date"] = groups = np.unique(values)
            weights = (groups[:, None] == values).astype(float)
        missing = {
            f"missing_{name}": (weights @ weeks[name].isnull().sum("location").values).astype(int)
            for name in ("cases", "hotspot")
            if name in weeks
        }
        for model, scores in _by_model(weeks, weights).items():
            columns = {"model": model, "horizon": horizon, **keys, **scores, **missing}
            tables.append(pd.DataFrame(columns))
    if not tables:
        raise StgpError("this part of the backtest holds no forecast; choose other dates or models")
    return pd.concat(tables, ignore_index=True)


def made_at(backtest: xr.Dataset, horizon: int) -> xr.Dataset:
    """One horizon, with only the weeks and the models that have a forecast at it."""
    one = backtest.sel(horizon=horizon)
    made = one["quantiles"].notnull().any(["quantile", "location"])
    if "hotspot_probability" in one:
        made |= one["hotspot_probability"].notnull().any("location")
    return one.isel(model=made.any("time").values, time=made.any("model").values)


def differences(backtest: xr.Dataset, against: Sequence[str] | None = None) -> pd.DataFrame:
    """Each model's scores minus each baseline's (or those `against`), with a 95% interval."""
    _check(backtest)
    models = backtest["model"].values.tolist()
    against = against or [m for m, b in zip(models, backtest["baseline"].values, strict=True) if b]
    rows = []
    for horizon in backtest["horizon"].values.tolist():
        one = made_at(backtest, horizon)
        weeks = one.sizes["time"]
        scores = _by_model(one, np.vstack([np.ones(weeks), resampled_weeks(weeks, horizon)]))
        others = [other for other in against if other in scores]
        for model, other in ((m, o) for m in scores if m not in against for o in others):
            for name, values in scores[model].items():
                whole, drawn = np.split(values - scores[other][name], [1])
                drawn = drawn[np.isfinite(drawn)]
                if np.isfinite(whole[0]):
                    ends = np.quantile(drawn, [0.025, 0.975]) if len(drawn) else [np.nan] * 2
                    rows.append((model, other, horizon, name, whole[0], *ends))
    columns = ["model", "baseline", "horizon", "score", "difference", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns)


def resampled_weeks(weeks: int, horizon: int) -> np.ndarray:
    """How often each week is drawn, [sample, week], in a circular block bootstrap.

    Errors persist from week to week, and those of forecasts h weeks ahead overlap for h weeks.
    """
    if weeks < 2:
        return np.zeros((0, weeks))
    length = max(min(max(round(weeks ** (1 / 3)), horizon), weeks // 3), 1)
    starts = np.random.default_rng(0).integers(weeks, size=(RESAMPLES, math.ceil(weeks / length)))
    drawn = (starts[..., None] + np.arange(length)).reshape(RESAMPLES, -1)[:, :weeks] % weeks
    return np.array([np.bincount(sample, minlength=weeks) for sample in drawn], float)


def _check(backtest: xr.Dataset) -> None:
    needed = {"model", "horizon", "time", "location", "quantile"}
    if not isinstance(backtest, xr.Dataset) or not needed <= set(backtest.dims):
        raise StgpError(
            "expected a backtest on (model, horizon, time, location), as `backtest` returns it; "
            "to choose a part, select with a list, such as .sel(horizon=[1])"
        )


def _by_model(horizon: xr.Dataset, weights: np.ndarray) -> dict[str, Scores]:
    horizon = horizon.transpose("model", "quantile", "time", "location")
    found: dict[str, Scores] = {}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # 0 / 0 is NaN
        for model in horizon["model"].values.tolist():
            one = horizon.sel(model=model)
            hotspots = _hotspot_scores(one, weights) if "hotspot" in one else ()
            found[model] = dict([*hotspots, *_case_scores(one, weights)])
        naive = found["last-week"]["wis"] if "last-week" in found else np.nan
        for scores in found.values():
            scores["relative_wis"] = np.where(naive > 0, scores["wis"] / naive, np.nan)
    order = HOTSPOT_SCORES + CASE_SCORES
    return {model: {k: s[k] for k in order if k in s} for model, s in found.items()}


def _total(values: np.ndarray, known: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return weights @ np.where(known, values, 0).sum(1, dtype=float)


def _hotspot_scores(one: xr.Dataset, weights: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    label, alarm, p = (
        one[k].values.astype(float) for k in ("hotspot", "alarm", "hotspot_probability")
    )
    known = ~np.isnan(label + p)
    rows, hits, alarms, hotspots = (
        _total(values, known, weights) for values in (known, alarm * label, alarm, label)
    )
    yield "precision", np.where(rows > 0, hits / alarms.clip(min=1), np.nan)
    yield "recall", hits / hotspots
    yield "f1", 2 * hits / (alarms + hotspots)
    yield "ap", _average_precision(label, p, known, weights)
    yield (
        "onset_ap",
        _average_precision(label, p, known & (one["was_hotspot"].values == 0), weights),
    )
    yield "brier", _total((label - p) ** 2, known, weights) / rows
    right = np.where(label == 1, p, 1 - p).clip(min=LEAST_PROBABILITY)
    yield "log_loss", _total(-np.log(right), known, weights) / rows


def _average_precision(
    label: np.ndarray, probability: np.ndarray, known: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The mean, over hotspots, of the precision among all that are ranked at least as high."""
    positive = known & (label == 1)
    cuts = np.unique(-probability[positive])  # precision matters only where recall rises

    def reached(chosen: np.ndarray) -> np.ndarray:  # [week, cut]
        weeks = zip(probability, chosen, strict=True)
        return np.array([np.searchsorted(np.sort(-p[c]), cuts, "right") for p, c in weeks], float)

    found, flagged, parts = reached(positive), reached(known), []
    for part in np.array_split(weights, 1 + len(weights) * len(cuts) // _VALUES_AT_ONCE):
        hits = part @ found
        precision = hits / (part @ flagged).clip(min=1)
        parts.append((np.diff(hits, prepend=0) * precision).sum(1))
    return np.concatenate(parts) / (weights @ positive.sum(1))


def _case_scores(one: xr.Dataset, weights: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    cases, quantiles, levels = (one[name].values for name in ("cases", "quantiles", "quantile"))
    at = dict.fromkeys(LEVELS, cases * np.nan) | dict(zip(levels.tolist(), quantiles, strict=True))
    known = ~np.isnan(cases)

    def mean(values: np.ndarray) -> np.ndarray:
        return _total(values, known, weights) / _total(known, known, weights)

    def covered(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return mean(np.where(np.isnan(low + high), np.nan, (low <= cases) & (cases <= high)))

    error, level = cases - quantiles, levels[:, None, None]
    yield "mae", mean(abs(cases - at[0.5]))
    yield "rmse", np.sqrt(mean((cases - one["mean"].values) ** 2))
    yield "wis", mean(2 * np.maximum(level * error, (level - 1) * error).mean(0))
    yield "cover50", covered(at[0.25], at[0.75])
    yield "cover95", covered(at[0.025], at[0.975])
    yield "log_score", mean(-one["log_probability"].values)
