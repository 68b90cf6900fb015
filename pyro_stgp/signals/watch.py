"""One cube's signals, as a table of places and one of clusters."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import DateLike, until
from pyro_stgp.cube.days import day_number, show, to_days
from pyro_stgp.cube.places import texts
from pyro_stgp.cube.vintages import as_of, vintage_dates
from pyro_stgp.errors import StgpError
from pyro_stgp.features.plane import Plane
from pyro_stgp.features.usual import FEWEST_WEEKS
from pyro_stgp.phrases import counted, some
from pyro_stgp.signals.clusters import Cluster, Judged, follower
from pyro_stgp.signals.evidence import UNIT_YEARS, Evidence
from pyro_stgp.signals.field import ExcessField, first_kernel
from pyro_stgp.storage import source_of

Span = tuple[DateLike, DateLike]
CLUSTER_COLUMNS = (
    *("date", "cluster", "status", "start", "locations", "names", "cases", "expected"),
    *("relative_risk", "risk_low", "risk_high", "recurrence", "note"),
)
_LONGEST_RECURRENCE = 100_000  # periods; the simulation says nothing of rarer things


def points_of(cube: xr.Dataset) -> np.ndarray:
    lon, lat = cube["lon"].values, cube["lat"].values
    return Plane.around(lon, lat).project(lon, lat)


class Watch:
    def __init__(
        self,
        cube: xr.Dataset,
        recurrence: float | None,
        exclude: Sequence[Span] = (),
        field: ExcessField | None = None,
    ) -> None:
        self.cube, self.days, self.calendar = cube, to_days(cube["time"].values), calendar_of(cube)
        self.recurrence = recurrence or self.calendar.periods(1)  # one false cluster a year
        self.ids = cube["location"].values.astype(str)
        self.excluded = np.zeros(len(self.days), bool)
        for first, last in exclude:
            self.excluded |= (self.days >= day_number(first, "exclude")) & (
                self.days <= day_number(last, "exclude")
            )
        points = points_of(cube)
        self.field = field or ExcessField(points, first_kernel(points, calendar=self.calendar))
        self._evidence, self.judged = cache(self._as_it_stood), cache(self._judged)
        self.clusters = follower(self.judged, self.field.near.numpy())

    def last(self, periods: int) -> range:
        """The weeks to judge, if there is enough before them."""
        name, weeks = source_of(self.cube, "cube"), len(self.days)
        period = self.calendar.period
        if weeks <= FEWEST_WEEKS:
            raise StgpError(
                f"{name}: has {counted(weeks, period)}, and a usual level needs {FEWEST_WEEKS} "
                f"before the one that is judged; give more {period}s"
            )
        if weeks - periods < FEWEST_WEEKS:
            raise StgpError(
                f"{name}: a usual level needs {FEWEST_WEEKS} earlier {period}s; give --periods "
                f"{weeks - FEWEST_WEEKS} or less"
            )
        return range(weeks - periods, weeks)

    def cautions(self, weeks: range) -> Iterator[str]:
        dates, end = vintage_dates(self.cube), show(self.days[weeks[-1]])
        period = self.calendar.period
        if weeks[0] < self.calendar.per_year + FEWEST_WEEKS:
            yield "With a year or less to go by, the season is unknown and may raise a signal."
        late = self.calendar.shift(self.days[weeks[0]], 2)
        if len(dates) and (first := to_days(dates)[0]) > late:
            yield (
                f"{period.title()}s before the first vintage, {show(first)}, are judged on later "
                "counts."
            )
        if (unjudged := np.isnan(self.judged(weeks[-1]).score)).any():
            yield (
                f"The {period} to {end} is not judged in {counted(unjudged.sum(), 'location')} "
                f"({some(self.ids[unjudged])}): the count is unknown or excluded, or too few "
                f"{period}s are known."
            )

    def by_location(self, week: int) -> pd.DataFrame:
        judged, clusters = self.judged(week), self.clusters(week)
        label, unit = np.full(len(self.ids), "", object), judged.evidence.unit or 1
        for cluster in sorted(clusters, key=lambda cluster: not cluster.everywhere):
            label[cluster.places] = self._id(cluster)
        everywhere = any(cluster.everywhere for cluster in clusters)
        table = {
            "date": show(self.days[week]),
            "location": self.ids,
            "cases": judged.evidence.cases[week] / unit,
            "expected": judged.expected(slice(week, week + 1), everywhere)[0] / unit,
            "score": judged.score,
            "signal": (label != "").astype(int),
            "cluster": label,
        }
        return pd.DataFrame(
            table | ({"name": texts(self.cube, "name")} if "name" in self.cube else {})
        )

    def by_cluster(self, week: int) -> pd.DataFrame:
        now = self.clusters(week)
        over = [c for c in self.clusters(week - 1) if c.name not in [other.name for other in now]]
        rows = [
            self._row(c, week, "new" if c.name and c.name[0] == week else "continuing") for c in now
        ]
        rows += [self._row(c, week - 1, "over") | {"date": show(self.days[week])} for c in over]
        return pd.DataFrame(rows, columns=CLUSTER_COLUMNS)

    def _row(self, cluster: Cluster, week: int, status: str) -> dict[str, Any]:
        names = np.array(texts(self.cube, "name"), object)[cluster.places]
        return {
            "date": show(self.days[week]),
            "cluster": self._id(cluster),
            "status": status,
            "start": show(self.days[cluster.start]),
            "locations": ";".join(self.ids[cluster.places]),
            "names": ";".join(np.where(names == "", self.ids[cluster.places], names)),
            **self.judged(week).totals(cluster),
            "recurrence": round(min(cluster.recurrence, _LONGEST_RECURRENCE)),
            "note": self._note(cluster, self.judged(week).evidence),
        }

    def _note(self, cluster: Cluster, evidence: Evidence) -> str:
        if cluster.everywhere:
            return "A rise everywhere: an epidemic, or a change in case definition or reporting."
        before = slice(max(cluster.start - 3, 0), cluster.start)
        peak = cluster.places[0]
        reported, usual = (
            np.nansum(evidence.cases[before, peak]),
            np.nansum((evidence.usual.level * evidence.usual.factor)[before, peak]),
        )
        if usual >= 10 and reported < usual / 3:
            period = self.calendar.period
            return f"It follows {period}s with few or no reports, so it may be a backlog."
        return ""

    def _id(self, cluster: Cluster) -> str:
        assert cluster.name
        week, peak = cluster.name
        return f"{show(self.days[week])}_{'all' if cluster.everywhere else self.ids[peak]}"

    def _judged(self, week: int) -> Judged:
        # Final counts are read once, since no row of the evidence depends on a later one.
        early = week < self.calendar.periods(UNIT_YEARS)
        changes = len(vintage_dates(self.cube)) or (early and self._evidence(None).unit)
        evidence = self._evidence(week if changes and week < len(self.days) - 1 else None)
        return Judged(self.field, evidence, week, self.recurrence, abs(int(self.days[week])))

    def _as_it_stood(self, week: int | None) -> Evidence:
        """By the last vintage before the next week was whole, or else the first that has it."""
        cube, dates = self.cube, vintage_dates(self.cube)
        if week is None:
            return Evidence.of(cube, self.excluded)
        end = cube["time"].values[week]
        age = self.calendar.between(end, dates)
        for date in [*dates[age == 0][-1:], *dates[age > 0]]:
            if (then := as_of(cube, date))["time"].values[-1] >= end:
                cube = (
                    then.reindex(time=cube["time"][: week + 1])
                    if then["time"][0] > cube["time"][0]
                    else then
                )
                break
        return Evidence.of(until(cube, end), self.excluded)
