import numpy as np
import pytest
from sklearn.metrics import f1_score

from pyro_stgp import StgpError
from pyro_stgp.alarm_policy import parse_policy
from pyro_stgp.prediction.alarms import location_thresholds, ranked_alarms


def alarms(probability, policy):
    return ranked_alarms(np.asarray(probability), parse_policy(policy))


@pytest.mark.parametrize("seed", range(10))
def test_each_policy_is_the_best_cut_for_its_goal(seed):
    p = np.random.default_rng(seed).beta(0.5, 1.5, 30)
    cuts = [p >= threshold for threshold in np.sort(p)[::-1]]
    best = {
        "f1": max(cuts, key=lambda on: p[on].sum() / (on.sum() + p.sum())),
        "recall:0.8": next(on for on in cuts if p[on].sum() >= 0.8 * p.sum()),
        "precision:0.5": [on for on in cuts if p[on].mean() >= 0.5][-1],
        "top:4": cuts[3],
    }
    for policy, wanted in best.items():
        assert (alarms(p, policy) == wanted).all(), policy


def test_quiet_weeks_and_goals_out_of_reach():
    assert not alarms([0.01, 0.02], "f1").any()
    assert not alarms([0.0, 0.0], "recall:1").any()
    assert not alarms([0.3, 0.2], "precision:0.9").any()
    assert alarms([0.3, 0.2], "top:5").all()


@pytest.mark.parametrize("seed", range(5))
def test_a_locations_threshold_has_its_best_past_f1(seed):
    rng = np.random.default_rng(seed)
    p = rng.random((12, 4)).round(1) * 0.9 + 0.05  # with ties
    label = (rng.random(p.shape) < p).astype(float)
    label[0], label[1] = np.nan, 1
    thresholds = location_thresholds(p, label)
    for past, truth, threshold in zip(p[1:].T, label[1:].T, thresholds, strict=True):
        best = max(f1_score(truth, past >= cut) for cut in past)
        assert f1_score(truth, past > threshold) == pytest.approx(best)


def test_a_location_without_hotspots_needs_a_record_and_even_odds():
    past = np.array([[0.1, 0.2], [0.2, 0.7]])
    assert location_thresholds(past, 0 * past).tolist() == [0.5, 0.7]


@pytest.mark.parametrize("text", ["", "f2", "top:0", "top:1.5", "recall", "recall:nan", "f1:1"])
def test_unknown_policies_are_refused(text):
    with pytest.raises(StgpError, match="give f1"):
        parse_policy(text)
