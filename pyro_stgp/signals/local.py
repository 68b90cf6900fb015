"""Local clusters, followed from period to period.

It takes a rare score to open a cluster, and far less to keep it open: a place stays in as long as
the model finds it in excess. Clusters neither merge nor split, so an id and a start never change.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy import special
from scipy.sparse.csgraph import connected_components

from pyro_stgp.signals import recurrence
from pyro_stgp.signals.cluster import Cluster, local_id, longest_silence, periods_to_close
from pyro_stgp.signals.field import ExcessField
from pyro_stgp.signals.filtering import Posterior
from pyro_stgp.signals.observations import Observations
from pyro_stgp.signals.scores import normal_scores
from pyro_stgp.signals.wander import least_rise

_JOIN = 3.0  # the score from which a place joins a cluster beside it, or stays in one
_STAY = 0.8  # the probability of an excess from which a place stays in its cluster
_NONE = -1  # the number of a place's cluster, if it is in none


@dataclass(frozen=True)
class Evidence:
    """What each count [T, I] says about an outbreak in its place."""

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
        sudden = (data.cases > least_ratio * expected) & (z > threshold)
        own_excess = sustained | sudden

        alerts = data.cases >= (np.inf if alert_at is None else alert_at)
        opens = own_excess & (score > threshold)
        joins = opens | (own_excess & (score > _JOIN))
        stays = joins | (posterior.judged & (posterior.in_excess > _STAY))
        above = joins | (data.cases >= expected + 1)
        return cls(score, opens, joins, stays, above, alerts, tests)


def local_clusters(
    data: Observations,
    posterior: Posterior,
    evidence: Evidence,
    field: ExcessField,
    ids: np.ndarray,
) -> list[list[Cluster]]:
    """The open clusters of each period."""
    tracker = _Tracker(data, posterior, evidence, field, ids)
    return [tracker.step(period) for period in range(len(data.days))]


class _Tracker:
    def __init__(
        self,
        data: Observations,
        posterior: Posterior,
        evidence: Evidence,
        field: ExcessField,
        ids: np.ndarray,
    ) -> None:
        self.data, self.evidence, self.ids = data, evidence, ids
        self.judged = posterior.judged
        self.expected = np.nan_to_num(posterior.expected)
        self.cases = np.where(self.judged, data.cases, 0)
        self.near: sp.csr_array = field.links()
        self.window = field.periods

        self.clusters: list[Cluster] = []  # all that were ever opened, as they were last
        self.cluster_of = np.full(len(ids), _NONE)
        self.periods_back = np.zeros(len(ids), int)
        self.periods_silent = np.zeros(len(ids), int)

    def step(self, t: int) -> list[Cluster]:
        evidence = self.evidence
        members = self.cluster_of != _NONE
        active = evidence.opens[t] | evidence.alerts[t] | (members & evidence.stays[t])
        active |= evidence.joins[t] & (self.near @ active > 0)

        self._admit(t, np.flatnonzero(active & ~members))
        self._release(t, active)
        flagged = evidence.alerts[t] | (active & evidence.above[t])
        numbers = np.unique(self.cluster_of[self.cluster_of != _NONE])
        for number in numbers:
            self.clusters[number] = self._updated(t, number, flagged)
        return [self.clusters[number] for number in numbers]

    def _admit(self, t: int, newcomers: np.ndarray) -> None:
        """Newcomers that are near each other join the oldest cluster beside them, or open one."""
        if not len(newcomers):
            return
        count, part = connected_components(self.near[newcomers][:, newcomers], directed=False)
        for places in (newcomers[part == k] for k in range(count)):
            beside = self.cluster_of[self.near[places].indices]
            if (beside != _NONE).any():
                self.cluster_of[places] = beside[beside != _NONE].min()
            else:
                self.cluster_of[places] = len(self.clusters)
                self.clusters.append(self._opened(t, places))

    def _release(self, t: int, active: np.ndarray) -> None:
        """Members leave when they are back. Neither silence nor part of a period shows that."""
        silent = np.isnan(self.data.cases[t])
        back = ~active & ~silent & (t < self.data.whole_periods)
        self.periods_back = np.where(active, 0, self.periods_back + back)
        self.periods_silent = np.where(silent, self.periods_silent + 1, 0)
        calendar = self.data.calendar
        self.cluster_of[self.periods_back >= periods_to_close(calendar)] = _NONE
        self.cluster_of[self.periods_silent > longest_silence(calendar)] = _NONE

    def _opened(self, t: int, places: np.ndarray) -> Cluster:
        places = self._most_unusual_first(t, places)
        name = local_id(self.data.days[t], self.ids[places[0]])
        start = int(self.data.days[self._start(t, places)])
        return Cluster(name, start, places, places, recurrence=1, by_alert=True)

    def _updated(self, t: int, number: int, flagged: np.ndarray) -> Cluster:
        cluster = self.clusters[number]
        places = self._most_unusual_first(t, np.flatnonzero(self.cluster_of == number))
        highest = np.nan_to_num(self.evidence.score[t, places], nan=-np.inf).max()
        return replace(
            cluster,
            places=places,
            flagged=places[flagged[places]],
            recurrence=max(cluster.recurrence, self.evidence.tests.recurrence(highest)),
            by_alert=cluster.by_alert and not self.evidence.opens[t, places].any(),
        )

    def _most_unusual_first(self, t: int, places: np.ndarray) -> np.ndarray:
        recent = slice(max(t + 1 - self.window, 0), t + 1)
        cases = self.cases[recent, places].sum(axis=0)
        expected = self.expected[recent, places].sum(axis=0)
        return places[np.argsort(-log_likelihood_ratio(cases, expected), kind="stable")]

    def _start(self, t: int, places: np.ndarray) -> int:
        """The recent period from which on the counts of these places are least likely by chance."""
        recent = slice(max(t + 1 - self.window, 0), t + 1)
        cases = self.cases[recent, places].sum(axis=1)[::-1].cumsum()
        expected = self.expected[recent, places].sum(axis=1)[::-1].cumsum()
        return t - int(log_likelihood_ratio(cases, expected).argmax())


def log_likelihood_ratio(cases: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Of Poisson counts at their own level against the expected one; 0 without an excess."""
    ratio = special.xlogy(cases, cases / (expected + 1e-9)) - cases + expected
    return np.where(cases > expected, ratio, 0)
