"""What each count says about an outbreak in its place.

It takes a rare score to open a cluster, and far less to keep it open: a place stays in as long as
the model finds it in excess.
"""

from dataclasses import dataclass

import numpy as np

from pyro_stgp.signals import recurrence
from pyro_stgp.signals.field import ExcessField
from pyro_stgp.signals.filtering import Posterior
from pyro_stgp.signals.negative_binomial import normal_scores
from pyro_stgp.signals.observations import Observations
from pyro_stgp.signals.wander import least_rise

_JOIN = 3.0  # the score from which a place joins a cluster beside it, or stays in one
_STAY = 0.8  # the probability of an excess from which a place stays in its cluster


@dataclass(frozen=True)
class Evidence:
    """Arrays are [T, I]."""

    score: np.ndarray  # NaN where the count is not judged
    opens: np.ndarray  # rare enough to open a cluster
    joins: np.ndarray  # high enough to join one
    stays: np.ndarray  # enough for a member to stay in
    above: np.ndarray  # high enough for a member to be flagged in this period
    alerts: np.ndarray  # at or over the user's own threshold
    tests: recurrence.Tests

    @classmethod
    def of(
        cls,
        data: Observations,
        posterior: Posterior,
        field: ExcessField,
        wanted_recurrence: float,
        alert_at: int | None,
    ) -> "Evidence":
        expected = posterior.expected
        z = normal_scores(data.cases, expected, posterior.variance(expected), data.steps)
        score = field.score(z)
        tests = recurrence.Tests(data.cases.shape[1], recurrence.PLACES)
        threshold = tests.thresholds(data, wanted_recurrence)[:, None]

        # A high score may be borrowed from neighbours, so a member needs an excess of its own.
        least_ratio = 1 + least_rise(posterior.wander)[:, None]
        sustained = (posterior.recent_ratio > least_ratio) & (data.cases > expected)
        sudden = (data.cases > least_ratio * expected + 1) & (z > threshold)
        own_excess = sustained | sudden

        alerts = data.cases >= (np.inf if alert_at is None else alert_at)
        opens = own_excess & (score > threshold)
        joins = opens | (own_excess & (score > _JOIN))
        stays = joins | (posterior.judged & (posterior.in_excess > _STAY))
        above = joins | (data.cases >= expected + 1)
        return cls(score, opens, joins, stays, above, alerts, tests)
