"""Policies that turn one week's hotspot probabilities into alarms."""

import numpy as np

from pyro_stgp.alarm_policy import Policy


def ranked_alarms(probability: np.ndarray, policy: Policy) -> np.ndarray:
    """Alarm in the most probable places, as many as the policy's expected scores call for."""
    order = np.argsort(-probability, kind="stable")
    hits = np.cumsum(probability[order], dtype=float)  # expected, among the first k
    k = np.arange(1, len(order) + 1)
    if policy.kind == "top":
        count = int(policy.target)
    elif policy.kind == "recall":
        count = int(np.searchsorted(hits, policy.target * hits[-1])) + 1 if hits[-1] else 0
    elif policy.kind == "precision":
        count = int((hits >= policy.target * k).sum())
    else:
        f1 = 2 * hits / (k + hits[-1])
        # Silence is the perfect answer in a week without hotspots.
        count = int(f1.argmax()) + 1 if f1.max() > np.prod(1.0 - probability) else 0
    alarm = np.zeros(len(order), bool)
    alarm[order[:count]] = True
    return alarm


def location_thresholds(probability: np.ndarray, hotspot: np.ndarray) -> np.ndarray:
    """Each location's threshold with the best F1 over past weeks (rows); NaN labels are skipped.

    F1 cannot choose for a location that never had a hotspot. There a hotspot must be more likely
    than not, and likelier than in any past week.
    """
    known = ~np.isnan(hotspot)
    probability, label = np.where(known, probability, 0), np.nan_to_num(hotspot)
    fallback = probability.max(axis=0).clip(min=0.5)
    return np.where(label.any(axis=0), _best_thresholds(probability, label), fallback)


def _best_thresholds(probability: np.ndarray, label: np.ndarray) -> np.ndarray:
    order = np.argsort(-probability, axis=0, kind="stable")
    ranked = np.take_along_axis(probability, order, axis=0)
    following = np.vstack([ranked[1:], np.zeros_like(ranked[:1])])
    hits = np.take_along_axis(label, order, axis=0).cumsum(axis=0)
    f1 = 2 * hits / (np.arange(1, len(hits) + 1)[:, None] + hits[-1])
    best = np.where(ranked > following, f1, -1).argmax(axis=0)  # a cut cannot split a tie
    return np.take_along_axis((ranked + following) / 2, best[None], axis=0)[0]
