"""Clusters of places with an excess, followed from week to week."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch
from scipy import stats
from scipy.sparse.csgraph import connected_components

from pyro_stgp.features.usual import CAP
from pyro_stgp.signals.evidence import Evidence
from pyro_stgp.signals.field import PERIODS, ExcessField
from pyro_stgp.signals.recurrence import GAP, Recurrence

_MEMBER = 2.0  # the score from which a place joins the cluster beside it
_EVERYWHERE = 0.2  # the share of the false signals that is allowed to a rise everywhere
_WHOLE_TAIL = 10  # degrees of freedom of the whole's errors


@dataclass(frozen=True)
class Cluster:
    places: np.ndarray  # positions, with the most unusual first
    recurrence: float
    start: int  # the week in which its excess began
    everywhere: bool = False
    name: tuple[int, int] | None = None  # its first week as a signal, and its peak then; -1 for all


class Judged:
    """One week, by what was known then."""

    def __init__(
        self, field: ExcessField, evidence: Evidence, week: int, recurrence: float, seed: int
    ) -> None:
        self.field, self.evidence, self.week = field, evidence, week
        self._wanted, self._seed = recurrence, seed
        z = evidence.scores(slice(max(week + 1 - field.weeks, 0), week + 1))
        z = torch.cat([z.new_zeros(field.weeks - len(z), z.shape[1]), z])
        self.score = field.score(z)[0].detach().numpy().astype(float)

    def expected(self, rows: slice, everywhere: bool) -> np.ndarray:
        """A rise everywhere is over the usual level, and any other over that of its week."""
        return self.evidence.expected(rows) / (
            self.evidence.usual.factor[rows] if everywhere else 1
        )

    @cached_property
    def clusters(self) -> list[Cluster]:
        now = slice(self.week, self.week + 1)
        cases, whole = self.evidence.cases[self.week], self.evidence.usual.whole_score[self.week]
        if np.isnan(self.score).all():
            return []
        found = []
        rare = _EVERYWHERE / max(stats.t.sf(whole, _WHOLE_TAIL), 1e-12)
        if rare >= self._wanted and len(cases) > 1:
            risen = cases > self.expected(now, everywhere=True)[0]
            found.append(self._cluster(risen, rare, everywhere=True))
        chance = Recurrence(self.field, self.evidence, self.week, self._seed)
        rarity = chance(np.nan_to_num(self.score, nan=-9)) * (1 - _EVERYWHERE)
        signal = rarity >= self._wanted
        usual = self.evidence.usual
        if found or (whole > CAP and len(cases) > 1):  # then it must be above the risen others
            above = (
                cases * usual.factor[self.week] / usual.rise[self.week]
                - self.evidence.expected(now)[0]
            )
            signal &= above > 2 * _MEMBER * np.sqrt(usual.variance[self.week])
        recent = slice(max(self.week - 1, 0), self.week + 1)
        excess = np.nansum(self.evidence.cases[recent] - self.evidence.expected(recent), 0)
        members = signal | ((self.score > _MEMBER) & (excess > 0) & (not found))
        near = self.field.near.numpy()
        rows = np.repeat(near[:, 0], near.shape[1])
        links = (members[rows] & members[near.ravel()], (rows, near.ravel()))
        graph = sp.csr_array(links, shape=(len(near), len(near)))
        graph.eliminate_zeros()
        labels = connected_components(graph, directed=False)[1]
        for label in np.unique(labels[signal]):
            found.append(self._cluster(labels == label, rarity[labels == label].max()))
        return sorted(found, key=lambda cluster: (not cluster.everywhere, -cluster.recurrence))

    def totals(self, cluster: Cluster) -> dict[str, Any]:
        """Since its start. The interval allows for the usual scatter, but not for the search."""
        rows = slice(cluster.start, self.week + 1)
        expected = self.expected(rows, cluster.everywhere)[:, cluster.places]
        cases, variance, usual = (
            np.nansum(x[:, cluster.places] + 0 * expected)
            for x in (
                self.evidence.cases[rows],
                self.evidence.usual.variance[rows],
                self.evidence.expected(rows),
            )
        )
        total, scatter = np.nansum(expected) + 1e-9, variance / (usual + 1e-9) + 1e-9
        low, high = stats.gamma.ppf([0.025, 0.975], cases / scatter + 0.5) * scatter / total
        unit = self.evidence.unit or 1
        risks = {"relative_risk": cases / total, "risk_low": low, "risk_high": high}
        return {"cases": cases / unit, "expected": total / unit, **risks}

    def start(self, places: np.ndarray, everywhere: bool, earliest: int) -> int:
        """The week from which these places' counts since are least likely by chance."""
        rows = slice(max(min(earliest, self.week + 1 - PERIODS), 0), self.week + 1)
        expected = self.expected(rows, everywhere)[:, places]
        cases, expected = (
            np.nansum(x, 1)[::-1].cumsum() + 1e-9
            for x in (self.evidence.cases[rows, places] + 0 * expected, expected)
        )
        ratio = (cases * np.log(cases / expected) - cases + expected) * (cases > expected)
        return self.week - int(ratio.argmax())

    def _cluster(self, members: np.ndarray, recurrence: float, everywhere: bool = False) -> Cluster:
        places = np.flatnonzero(members)
        places = places[np.argsort(-self.score[places], kind="stable")]
        return Cluster(
            places, float(recurrence), self.start(places, everywhere, self.week), everywhere
        )


def follower(judged: Callable[[int], Judged], near: np.ndarray) -> Callable[[int], list[Cluster]]:
    """Each week's clusters with their names. A name does not depend on where the asking began."""
    named: dict[int, list[Cluster]] = {}

    def sharing(cluster: Cluster, earlier: list[Cluster]) -> list[Cluster]:
        around = near[cluster.places]
        return [
            other
            for other in earlier
            if other.everywhere == cluster.everywhere and np.isin(other.places, around).any()
        ]

    def before(week: int) -> range:
        return range(week - 1, max(week - GAP, 0) - 1, -1)

    def follow(week: int) -> list[Cluster]:
        pending = [week]
        while week not in named:  # back to where its clusters began, without recursion
            now, clusters = pending[-1], judged(pending[-1]).clusters
            linked = [
                t for t in before(now) if any(sharing(c, judged(t).clusters) for c in clusters)
            ]
            if unnamed := [t for t in linked if t not in named]:
                pending.append(unnamed[0])
                continue
            made = named.setdefault(pending.pop(), [])
            for cluster in clusters:
                free = [c for t in linked for c in named[t] if c.name not in [m.name for m in made]]
                if old := sharing(cluster, free):
                    start = judged(now).start(cluster.places, cluster.everywhere, old[0].start)
                    made.append(replace(cluster, name=old[0].name, start=start))
                else:
                    peak = -1 if cluster.everywhere else int(cluster.places[0])
                    made.append(replace(cluster, name=(now, peak)))
        return named[week]

    return follow
