"""One cube's signals. With vintages, each period is judged on the data as they stood then."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import DAYS, calendar_of
from pyro_stgp.cube.contract import holds_rates, until
from pyro_stgp.cube.daily import daily_counts
from pyro_stgp.cube.days import show, to_days
from pyro_stgp.cube.places import texts
from pyro_stgp.cube.vintages import as_of, vintage_dates
from pyro_stgp.errors import StgpError
from pyro_stgp.phrases import counted, some
from pyro_stgp.signals import observations
from pyro_stgp.signals.assessment import Assessment
from pyro_stgp.signals.cluster import Cluster
from pyro_stgp.signals.continuity import continued, open_in
from pyro_stgp.signals.field import ExcessField
from pyro_stgp.signals.findings import Findings
from pyro_stgp.signals.geography import Geography
from pyro_stgp.signals.observations import FEWEST_DAYS, FEWEST_PERIODS, Observations
from pyro_stgp.signals.settings import Settings
from pyro_stgp.signals.tables import CLUSTER_COLUMNS, cluster_rows, place_rows
from pyro_stgp.storage import source_of


class Watch:
    """A period is a position in the newest data: a week, a month, or with `days` a day."""

    def __init__(self, cube: xr.Dataset, settings: Settings, field: ExcessField | None = None):
        self.cube, self.settings = until(cube, None), settings
        self.by_day = settings.days is not None
        self.calendar = DAYS if self.by_day else calendar_of(cube)
        self._check_kind()
        self.data = self._observations(self.cube)
        self.periods = self._periods_to_judge()

        self.geography = Geography.of(cube)
        self._field = field or ExcessField.of(self.geography.points, self.calendar)
        self.newest = self._assess(self.data)
        # Periods are judged in order, so only the last version of the data is needed again.
        self._as_of = lru_cache(maxsize=1)(self._assess_vintage)

    def findings(self, last_told: pd.DataFrame | None = None) -> Findings:
        """`last_told` is an earlier `Findings.news`, from which the news are then counted."""
        open_in_period = {self.periods[0] - 1: self._open_in(self.periods[0] - 1)}
        place_tables, rows = [], []
        for period in self.periods:
            assessment, row = self._as_it_stood(period)
            earlier = open_in_period[period - 1]
            open_in_period[period] = clusters = continued(assessment.clusters(row), earlier)
            place_tables.append(place_rows(assessment, row, clusters))
            rows += cluster_rows(assessment, row, clusters, earlier)

        # What the reader knows already: the last news, or else all before the last whole period.
        if last_told is None:
            told = open_in_period[self.data.whole_periods - 2]
        else:
            told = open_in(last_told, self.geography)
        last = self.periods[-1]
        now = continued(open_in_period[last], told)
        return Findings(
            places=_renamed(self._with_names(place_tables), open_in_period[last], now),
            clusters=pd.DataFrame(rows, columns=CLUSTER_COLUMNS),
            news=pd.DataFrame(cluster_rows(self.newest, last, now, told), columns=CLUSTER_COLUMNS),
            period=self.calendar.period,
            last_whole=show(self.data.days[self.data.whole_periods - 1]),
            last_day=show(self.data.days[last]),
            warnings=list(self._cautions()),
        )

    def in_hindsight(self, periods: int, news: pd.DataFrame) -> pd.DataFrame:
        """The table by place of the last so many periods, by the newest data and with its ids."""
        last = self.periods[-1]
        own = self.newest.clusters(last)
        told = continued(own, open_in(news, self.geography))
        tables = [
            place_rows(self.newest, period, self.newest.clusters(period))
            for period in range(max(last + 1 - periods, 0), last + 1)
        ]
        return _renamed(self._with_names(tables), own, told)

    def _with_names(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        places = pd.concat(tables, ignore_index=True)
        if "name" in self.cube:
            places["name"] = texts(self.cube, "name") * len(tables)
        return places

    def _check_kind(self) -> None:
        name = source_of(self.cube, "cube")
        if self.settings.alert_at is not None and holds_rates(self.cube):
            raise StgpError(f"{name}: holds rates, and alert_at counts cases; leave it out")
        if self.by_day and holds_rates(self.cube):
            raise StgpError(
                f"{name}: holds rates, and only counts are judged by day; use --periods"
            )
        if self.by_day and daily_counts(self.cube) is None:
            period = calendar_of(self.cube).period
            raise StgpError(
                f"{name}: has no counts by day; judge its {period}s with --periods, or prepare it "
                "from daily counts or a line list"
            )

    def _periods_to_judge(self) -> range:
        """The last whole ones that were asked for, and any unfinished one after them."""
        name, period = source_of(self.cube, "cube"), self.calendar.period
        whole, wanted = self.data.whole_periods, self.settings.days or self.settings.periods
        needed = FEWEST_DAYS if self.by_day else FEWEST_PERIODS
        flag = "--days" if self.by_day else "--periods"
        if self.settings.alert_at is not None:  # an alert needs no usual level
            if wanted > whole:
                raise StgpError(
                    f"{name}: has {counted(whole, period)}; give {flag} {whole} or less"
                )
        elif whole <= needed:
            raise StgpError(
                f"{name}: has {counted(whole, period)}, and a usual level needs {needed} before "
                f"the one that is judged; give more {period}s"
                + ("" if holds_rates(self.cube) else ", or a number of cases with --alert-at")
            )
        elif whole - wanted < needed:
            raise StgpError(
                f"{name}: a usual level needs {needed} earlier {period}s; give {flag} "
                f"{whole - needed} or less"
            )
        return range(whole - wanted, len(self.data.days))

    def _observations(self, cube: xr.Dataset) -> Observations:
        read = observations.by_day if self.by_day else observations.by_period
        return read(cube, self.settings.excluded_days())

    def _assess(self, data: Observations) -> Assessment:
        recurrence = self.settings.recurrence or self.calendar.periods(1)
        return Assessment(data, self.geography, self._field, recurrence, self.settings.alert_at)

    def _assess_vintage(self, date: np.datetime64) -> Assessment:
        return self._assess(self._observations(as_of(self.cube, date)))

    def _open_in(self, period: int) -> list[Cluster]:
        if period < 0:
            return []
        assessment, row = self._as_it_stood(period)
        return assessment.clusters(row)

    def _as_it_stood(self, period: int) -> tuple[Assessment, int]:
        """By the last vintage before the next period was whole, or else the first that has it."""
        dates, day = vintage_dates(self.cube), self.data.days[period]
        if period < self.data.whole_periods - 1:
            age = self.calendar.between(day, dates)
            last_in_time, later = dates[age == 0][-1:], dates[age > 0]
            for date in np.concatenate([last_in_time, later]):
                if date == dates[-1]:
                    break
                try:
                    assessment = self._as_of(date)
                except StgpError:  # that vintage had no whole week or month yet
                    continue
                rows = np.flatnonzero(assessment.data.days == day)
                if len(rows):
                    return assessment, int(rows[0])
        return self.newest, period

    def _cautions(self) -> Iterator[str]:
        period, days = self.calendar.period, self.data.days
        first, last = self.periods[0], self.data.whole_periods - 1
        if first < self.calendar.per_year + FEWEST_PERIODS:
            yield "With a year or less to go by, the season is unknown and may raise a signal."

        vintages = to_days(vintage_dates(self.cube))
        if len(vintages) and vintages[0] > self.calendar.shift(days[first], 2):
            yield (
                f"{period.title()}s before the first vintage, {show(vintages[0])}, are judged on "
                "later counts."
            )

        unjudged = self.geography.ids[~self.newest.posterior.judged[last]]
        if len(unjudged):
            when = show(days[last]) if self.by_day else f"The {period} to {show(days[last])}"
            how = "" if self.settings.alert_at is None else ", except by the alert level"
            yield (
                f"{when} is not judged in {counted(len(unjudged), 'location')} "
                f"({some(unjudged)}){how}: the count is unknown or excluded, or too few "
                f"{period}s are known."
            )


def _renamed(places: pd.DataFrame, before: list[Cluster], after: list[Cluster]) -> pd.DataFrame:
    """The table by place, with the ids that `continued` has given to these clusters."""
    new_ids = {old.id: new.id for old, new in zip(before, after, strict=True) if old.id != new.id}
    return places.assign(cluster=places["cluster"].replace(new_ids)) if new_ids else places
