"""Local clusters, followed from period to period.

Clusters neither merge nor split, so an id and a start never change.
"""

import numpy as np
from scipy import special

from pyro_stgp.signals.cluster import Cluster, local_id, longest_silence, periods_to_close
from pyro_stgp.signals.evidence import Evidence
from pyro_stgp.signals.field import ExcessField
from pyro_stgp.signals.filtering import Posterior
from pyro_stgp.signals.observations import Observations

_NONE = -1  # the number of a place's cluster, if it is in none


class LocalClusters:
    """Clusters are numbered in the order in which they open."""

    def __init__(
        self,
        data: Observations,
        posterior: Posterior,
        evidence: Evidence,
        field: ExcessField,
        ids: np.ndarray,
    ) -> None:
        self._data, self._evidence, self._ids = data, evidence, ids
        self._expected = np.nan_to_num(posterior.expected)
        self._cases = np.where(posterior.judged, data.cases, 0)
        self._near = field.links()
        self._window = field.periods

        self._opened: list[int] = []  # the period in which each cluster opened
        self._cluster_of = np.full(data.cases.shape, _NONE)
        self._flagged = np.zeros(data.cases.shape, bool)
        self._follow()

    def open_in(self, t: int) -> list[Cluster]:
        numbers = np.unique(self._cluster_of[t])
        return [self._describe(number, t) for number in numbers[numbers != _NONE]]

    def _follow(self) -> None:
        data, evidence = self._data, self._evidence
        cluster_of = np.full(len(self._ids), _NONE)
        periods_back = np.zeros(len(self._ids), int)
        periods_silent = np.zeros(len(self._ids), int)
        for t in range(len(data.days)):
            members = cluster_of != _NONE
            active = evidence.opens[t] | evidence.alerts[t] | (members & evidence.stays[t])
            for place in np.flatnonzero(active):
                active[self._near[place]] |= evidence.joins[t, self._near[place]]
            # A place that reaches the alert level is news, even beside an open cluster.
            for place in np.flatnonzero(evidence.alerts[t] & ~members):
                cluster_of[place] = self._new_cluster(t)
            for places in self._connected(np.flatnonzero(active & (cluster_of == _NONE))):
                cluster_of[places] = self._cluster_for(places, cluster_of, t)

            # A member leaves when it is back. Neither silence nor part of a period shows that.
            silent = np.isnan(data.cases[t])
            back = ~active & ~silent & (t < data.whole_periods)
            periods_back = np.where(active, 0, periods_back + back)
            periods_silent = np.where(silent, periods_silent + 1, 0)
            cluster_of[periods_back >= periods_to_close(data.calendar)] = _NONE
            cluster_of[periods_silent > longest_silence(data.calendar)] = _NONE

            self._cluster_of[t] = cluster_of
            self._flagged[t] = evidence.alerts[t] | (active & evidence.above[t])

    def _connected(self, places: np.ndarray) -> list[list[int]]:
        """The places, in sets that are linked by nearness."""
        left, parts = set(places.tolist()), []
        while left:
            part = [min(left)]
            left.remove(part[0])
            for place in part:  # it grows while it is gone through
                found = left.intersection(self._near[place].tolist())
                part += sorted(found)
                left -= found
            parts.append(part)
        return parts

    def _cluster_for(self, newcomers: list[int], cluster_of: np.ndarray, t: int) -> int:
        """The oldest cluster beside them, or else a new one."""
        beside = cluster_of[np.concatenate([self._near[place] for place in newcomers])]
        if (beside != _NONE).any():
            return int(beside[beside != _NONE].min())
        return self._new_cluster(t)

    def _new_cluster(self, t: int) -> int:
        self._opened.append(t)
        return len(self._opened) - 1

    def _describe(self, number: int, t: int) -> Cluster:
        days, evidence, opened = self._data.days, self._evidence, self._opened[number]
        first_members = self._members(number, opened)
        members = self._members(number, t)
        so_far = slice(opened, t + 1)
        inside = self._cluster_of[so_far] == number
        highest = np.fmax.reduce(evidence.score[so_far][inside], initial=-np.inf)
        return Cluster(
            id=local_id(days[opened], self._ids[first_members[0]]),
            start=int(days[self._start(first_members, opened)]),
            places=members,
            flagged=members[self._flagged[t, members]],
            recurrence=max(evidence.tests.recurrence(highest), 1),
            by_alert=not evidence.opens[so_far][inside].any(),
        )

    def _members(self, number: int, t: int) -> np.ndarray:
        """The most unusual one of the last few periods comes first."""
        places = np.flatnonzero(self._cluster_of[t] == number)
        cases, expected = (values.sum(axis=0) for values in self._lately(places, t))
        return places[np.argsort(-log_likelihood_ratio(cases, expected), kind="stable")]

    def _start(self, places: np.ndarray, t: int) -> int:
        """The recent period from which on the counts of these places are least likely by chance."""
        cases, expected = (values.sum(axis=1)[::-1].cumsum() for values in self._lately(places, t))
        return t - int(log_likelihood_ratio(cases, expected).argmax())

    def _lately(self, places: np.ndarray, t: int) -> tuple[np.ndarray, np.ndarray]:
        """The cases and the expected counts [period, place] in the field's window up to t."""
        recent = slice(max(t + 1 - self._window, 0), t + 1)
        return self._cases[recent, places], self._expected[recent, places]


def log_likelihood_ratio(cases: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Of Poisson counts at their own level against the expected one; 0 without an excess."""
    ratio = special.xlogy(cases, cases / (expected + 1e-9)) - cases + expected
    return np.where(cases > expected, ratio, 0)
