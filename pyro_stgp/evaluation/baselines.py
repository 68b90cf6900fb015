"""The forecasts to beat: last week again, the paper's six classifiers, and LightGBM."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pyro_stgp.alarm_policy import Policy, parse_policy
from pyro_stgp.config import Config
from pyro_stgp.cube.contract import until
from pyro_stgp.errors import require
from pyro_stgp.features.feature_set import FeatureSet
from pyro_stgp.features.normals import Normals
from pyro_stgp.features.series import counts
from pyro_stgp.features.units import in_unit
from pyro_stgp.features.weekly import features, recent_level
from pyro_stgp.prediction.alarms import ranked_alarms
from pyro_stgp.prediction.forecasts import LEVELS

LAST_WEEK, CHAIN_LADDER, LIGHTGBM = "last-week", "chain-ladder", "lightgbm"
CLASSIFIERS = ("perceptron", "logistic", "linear-svm", "knn", "rbf-svm", "tree")
BASELINES = (*CLASSIFIERS, LIGHTGBM)
Week = dict[str, np.ndarray]  # by location; `quantiles` has the levels first

# An SVM's fit is quadratic in the rows, and every query of k-NN is linear in them.
MOST_ROWS = {"rbf-svm": 20_000, "knn": 200_000}
_FEWEST_OF_A_CLASS = 5
_TREES, _RATE = 300, 0.03
_STRIDE = 3  # the outer quantiles take a third as many steps, each three times as long
_BOOSTING = {
    "min_data_in_leaf": 50,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


def require_baselines(names: Sequence[str]) -> None:
    for name in names:
        require("lightgbm" if name == LIGHTGBM else "sklearn", "baselines")


def last_week(
    cube: xr.Dataset, origins: Sequence[int], horizon: int, levels: Sequence[float] = LEVELS
) -> Iterator[Week]:
    """The latest known label and count, with the location's past changes, mirrored, as spread.

    Its nowcast is the count as reported, with no spread unless the place is silent.
    """
    cases, latest = cube["cases"].values.astype(float).clip(min=0), counts(cube, "cases")
    labels = counts(cube, "hotspot") if "hotspot" in cube else None
    gap = max(horizon, 1)
    changes = cases[gap:] - cases[:-gap]
    for origin in origins:
        past, row = changes[: origin + 1 - gap], origin + min(horizon, 0)
        reported = cases[row] if horizon < 1 else np.full(cases.shape[1], np.nan)
        spread = _known_quantiles(np.concatenate([past, -past]), levels) * np.isnan(reported)
        week = {"mean": latest[row], "quantiles": (latest[row] + spread).clip(min=0)}
        if labels is not None:
            week |= {"hotspot_probability": labels[row], "alarm": labels[row].astype(np.int8)}
            week["was_hotspot"] = labels[origin].astype(np.int8)
        yield week | {"reported": reported}


def refitted(
    name: str, cube: xr.Dataset, origins: Sequence[int], config: Config, levels: Sequence[float]
) -> Iterator[Week]:
    """A learned baseline's forecast from each origin, fitted afresh to what was known there."""
    (horizon,), dates = config.horizons, cube["time"].values
    feature_set = FeatureSet.of(until(cube, dates[origins[0]]), config)
    cube = in_unit(until(cube, dates[origins[-1]]), unit := feature_set.unit)
    # No row of these depends on a later week, so one table serves every origin.
    table, level = features(cube, feature_set).values, recent_level(cube)
    if feature_set.normals:
        normals = Normals(cube, np.isnan(cube["cases"].values))
        later = normals.of_targets(level, np.arange(len(level)), [horizon])[:, :, 0]
        table = np.concatenate([table, later], -1)
    policy = parse_policy(config.alarm)
    policy = Policy("f1") if policy.kind == "location" else policy
    for origin in origins:
        rows = slice(config.memory - 1, origin + 1 - horizon)
        targets = slice(rows.start + horizon, origin + 1)
        seed = int(np.random.default_rng([config.seed, origin]).integers(2**31))
        week: Week = {}
        if "hotspot" in cube:
            x, y = _known_rows(table[rows], cube["hotspot"].values[targets])
            probability = _hotspots(name, x, y, table[origin], seed).astype(np.float32)
            week["hotspot_probability"] = probability
            week["alarm"] = ranked_alarms(probability, policy).astype(np.int8)
        if name == LIGHTGBM and levels:
            growth = np.log1p(cube["cases"].values[targets].clip(min=0)) - level[rows]
            goals = [{"objective": "quantile", "alpha": alpha} for alpha in levels]
            grown = _boosted(goals, *_known_rows(table[rows], growth), table[origin], seed)
            # Each level has its own trees, so they may cross.
            week["quantiles"] = np.sort(np.expm1(level[origin] + grown).clip(min=0), 0)
            week["quantiles"] = week["quantiles"] / unit if unit else week["quantiles"].round()
        yield week


def _known_quantiles(values: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """`np.nanquantile` of each column without its loop over them, and 0 where all is NaN."""
    ranked, known = np.sort(values, axis=0), (~np.isnan(values)).sum(0)
    found = np.zeros((len(levels), len(known)))
    for size in np.unique(known[known > 0]):
        found[:, known == size] = np.quantile(ranked[:size, known == size], levels, axis=0)
    return found


def _known_rows(table: np.ndarray, outcome: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = ~np.isnan(outcome)
    return table[known], outcome[known]


def _hotspots(name: str, x: np.ndarray, y: np.ndarray, now: np.ndarray, seed: int) -> np.ndarray:
    if len(y) > MOST_ROWS.get(name, len(y)):
        chosen = np.random.default_rng(seed).choice(len(y), MOST_ROWS[name], replace=False)
        x, y = x[chosen], y[chosen]
    if min(y.sum(), len(y) - y.sum()) < _FEWEST_OF_A_CLASS:
        return np.full(len(now), y.sum() / max(len(y), 1))
    if name == LIGHTGBM:
        return _boosted([{"objective": "binary"}], x, y, now, seed)[0]
    return _classifier(name, seed).fit(x, y.astype(int)).predict_proba(now)[:, 1]


def _boosted(
    goals: list[dict[str, Any]], x: np.ndarray, y: np.ndarray, now: np.ndarray, seed: int
) -> np.ndarray:
    lightgbm, settings = require("lightgbm", "baselines"), {**_BOOSTING, "seed": seed}
    if len(y) < 2:
        return np.zeros((len(goals), len(now)))
    rows = lightgbm.Dataset(x, y, params=settings, free_raw_data=False)  # binned once for all
    predictions = []
    for goal in goals:
        stride = 1 if goal.get("alpha", 0.5) == 0.5 else _STRIDE
        goal = {**settings, **goal, "learning_rate": _RATE * stride}
        predictions.append(lightgbm.train(goal, rows, _TREES // stride).predict(now))
    return np.stack(predictions)


def _classifier(name: str, seed: int) -> Any:
    from sklearn import calibration, linear_model, neighbors, pipeline, preprocessing, svm, tree
    from sklearn.model_selection import StratifiedShuffleSplit

    classifier = {
        "perceptron": linear_model.Perceptron(random_state=seed),
        "logistic": linear_model.LogisticRegression(max_iter=1000),
        "linear-svm": svm.LinearSVC(dual=False, tol=1e-3),
        "knn": neighbors.KNeighborsClassifier(5, algorithm="brute"),
        "rbf-svm": svm.SVC(gamma="scale"),
        "tree": tree.DecisionTreeClassifier(max_depth=4, random_state=seed),
    }[name]
    if not hasattr(classifier, "predict_proba"):
        # The alarm policy needs probabilities, so Platt's sigmoid is fitted to held-out margins.
        split = StratifiedShuffleSplit(1, test_size=0.2, random_state=seed)
        classifier = calibration.CalibratedClassifierCV(classifier, cv=split, ensemble=True)
    return pipeline.make_pipeline(preprocessing.StandardScaler(), classifier)
