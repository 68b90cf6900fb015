"""Every period of one version of the data, each judged by the counts up to it."""

import numpy as np

from pyro_stgp.signals import recurrence
from pyro_stgp.signals.cluster import Cluster
from pyro_stgp.signals.evidence import Evidence
from pyro_stgp.signals.field import ExcessField
from pyro_stgp.signals.filtering import forward_filter
from pyro_stgp.signals.geography import Geography
from pyro_stgp.signals.local import LocalClusters
from pyro_stgp.signals.observations import Observations
from pyro_stgp.signals.rises import area_rises, expected_by_season
from pyro_stgp.signals.seasons import Season


class Assessment:
    def __init__(
        self,
        data: Observations,
        geography: Geography,
        field: ExcessField,
        wanted_recurrence: float,
        alert_at: int | None,
    ) -> None:
        self.data, self.geography, self.alert_at = data, geography, alert_at
        self.posterior = forward_filter(data, geography)
        evidence = Evidence.of(data, self.posterior, field, wanted_recurrence, alert_at)
        self.score = evidence.score
        self._local = LocalClusters(data, self.posterior, evidence, field, geography.ids)

        whole_map, *groups = geography.areas
        season = Season.of(data, self.posterior, whole_map, groups)
        tests = recurrence.Tests(1, recurrence.WHOLE_MAP)
        self.rises = [area_rises(data, self.posterior, whole_map, season, tests, wanted_recurrence)]
        tests = recurrence.Tests(len(groups), recurrence.GROUPS)
        for group in groups:
            own = Season.of(data, self.posterior, group, whole_map=season)
            self.rises.append(
                area_rises(data, self.posterior, group, own, tests, wanted_recurrence)
            )

    def clusters(self, period: int) -> list[Cluster]:
        """Those that are open: a rise on the whole map, those in groups, and the local ones."""
        rises = [rises.clusters[period] for rises in self.rises if period in rises.clusters]
        return rises + self._local.open_in(period)

    def expected(self, rows: slice, area: int | None = None) -> np.ndarray:
        """The usual counts [row, I]; NaN where not judged.

        They follow the level in the other places. For a rise in an `area` they follow the area's
        earlier years, and are NaN outside it.
        """
        local = self.posterior.expected[rows]
        if area is None:
            return local
        where, usual = self.geography.areas[area], self.rises[area].usual[rows]
        seasonal = np.full(local.shape, np.nan)
        seasonal[:, where.places] = expected_by_season(
            self.data, self.posterior, where, usual, rows
        )
        return seasonal

    def counts(self, cluster: Cluster, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Its cases and expected counts [row, I]; NaN elsewhere. A rise has all of its area."""
        expected = self.expected(rows, cluster.area)
        if cluster.area is None:
            members = np.zeros(expected.shape[1], bool)
            members[cluster.places] = True
            expected = np.where(members, expected, np.nan)
        return np.where(np.isnan(expected), np.nan, self.data.cases[rows]), expected

    def since_start(self, cluster: Cluster, period: int) -> slice:
        first = int(np.searchsorted(self.data.days, cluster.start))
        return slice(min(first, period), period + 1)
