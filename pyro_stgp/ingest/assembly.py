"""Put reports, labels and covariates together as a cube. `prepare` and `append` both end here."""

import json
from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.building import as_rates, build_cube
from pyro_stgp.cube.calendar import MONTHS
from pyro_stgp.cube.changes import ChangeLog, with_logs
from pyro_stgp.cube.contract import check_cube, until
from pyro_stgp.cube.days import show, to_dates, weekday
from pyro_stgp.cube.derivation import aligned, derive
from pyro_stgp.cube.hotspots import (
    DailyRule,
    Rule,
    endemic_advice,
    rule_name,
    rule_to_json,
    thresholds_of,
)
from pyro_stgp.cube.remarks import remarks_on
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.covariates import with_gaps_filled
from pyro_stgp.ingest.series.overlay import Versions
from pyro_stgp.phrases import counted
from pyro_stgp.progress import doing


class Ledger:
    """The newest version of each series, and their logs if the cube is to have vintages."""

    def __init__(self, reading: Reading, date: int | None, several: bool) -> None:
        self.reading = reading
        self.several = several  # whether the cases come in several vintages at once
        self.date = date  # of a version that has none of its own; None keeps no logs
        self.logs: dict[str, ChangeLog] = {}
        self.newest: dict[str, ReportedCounts] = {}

    def follow(self, name: str, versions: Versions) -> ReportedCounts:
        dated = self._dated(name, versions)
        if self.date is None:
            deque(dated, maxlen=0)
        else:
            self.logs[name] = ChangeLog.record(dated, self.logs.get(name))
        return self.newest[name]

    def _dated(self, name: str, versions: Versions) -> Iterator[tuple[int, ReportedCounts]]:
        for date, version in versions:
            if date is None and self.several:
                self.reading.warn(
                    f"The {name} file has no `as_of`, so earlier vintages, and backtests on them, "
                    "see its values as they are now; add that column if they were ever revised."
                )
            self.newest[name] = version
            yield (self.date or 0) if date is None else date, version


def whole_periods(cases: ReportedCounts, start: int | None, table: Table) -> np.ndarray:
    """The last days of the whole periods, from `start` or else from the first."""
    name, reading, calendar = table.name, table.reading, cases.calendar
    period, last = calendar.period, calendar.latest(reading.ending, cases.last)
    first = calendar.end(cases.first_week, last)
    on = "their last days" if calendar == MONTHS else weekday(last)
    if first > last:
        raise StgpError(
            f"{name}: {show(cases.first)} to {show(cases.last)} holds no whole {period} of new "
            f"counts{f' that ends on a {on}' * (calendar != MONTHS)}; give more dates"
        )
    for flag, day in (("--start", start), ("--end", reading.end)):
        if day is not None and (end := calendar.end(day, last)) != day:
            cure = ", or move the weeks with --week-ends" * (cases.daily and calendar != MONTHS)
            raise StgpError(
                f"{flag} {show(day)}: is a {weekday(day)}, and {period}s end on {on}; "
                f"give a {period}'s last day, such as {show(end)}{cure}"
            )
        if day is not None and not first <= day <= last:
            raise StgpError(
                f"{flag} {show(day)}: the whole {period}s of {name} end from {show(first)} to "
                f"{show(last)}; give one of them"
            )
    if start is None and (before := calendar.shift(first, -1)) >= cases.first:
        cure = f"; if it is, add --start {show(before)}" if reading.line_list else ""
        reading.note(f"Left out the {period} to {show(before)}, which is not known in whole{cure}.")
    if last < cases.last:
        reading.note(f"Kept {counted(cases.last - last, 'day')} after the last whole {period}.")
    return calendar.through(first if start is None else start, last)


@doing("building the cube")
def assemble(
    places: pd.DataFrame,
    edges: np.ndarray,
    ends: np.ndarray,
    ledger: Ledger,
    rule: Rule | None,
    covariates: Mapping[str, np.ndarray],
    units: str | None,
) -> xr.Dataset:
    """`units` are those of rates, and None for counts."""
    reading = ledger.reading
    reading.check_columns_found()
    counts = aligned(ledger.newest, int(ends[0]))
    cases, attrs = counts["cases"], {}
    made = derive({**ledger.newest, **counts}, rule)
    # A copy, or an edit of the days would change the reports that it is told from.
    days, calendar = made.pop("daily_cases", None), cases.calendar
    daily = None if days is None or calendar == MONTHS else days.values.copy()
    series = {name: grid.between(ends[0], ends[-1]).values for name, grid in made.items()}
    if np.isnan(series["cases"]).all():
        raise StgpError(
            f"no {calendar.period}'s cases are all known; if absent ones are 0, add --absent zero"
        )
    extras: dict[str, xr.DataArray] = {}
    for name, reports in counts.items():
        reading.account += remarks_on(name, reports, ends, places.index)
        extras |= reports.variables(name, len(ends))
    if rule is not None:
        attrs["hotspot_rule"] = rule_to_json(rule)
        kind = rule_name(rule) + " on daily counts" * isinstance(rule, DailyRule)
        thresholds = ", ".join(
            f"{name}={value:g}"
            for name, value in thresholds_of(rule).items()
            if value or calendar != MONTHS
        )
        reading.note(f"Hotspots are from {kind} ({thresholds}).")
        if advice := endemic_advice(made["cases"].values, rule):
            reading.note(advice)
        if rule.growth and ends[0] - ledger.newest["cases"].first_week < 28:
            reading.note(
                "The rule looks back 30 days, so it fires more readily in the first weeks."
            )
    for name, means in covariates.items():
        extras |= with_gaps_filled(name, means, calendar)
    index, later = pd.DatetimeIndex(to_dates(ends)), cases.last - cases.last_end
    cube = build_cube(index, places, edges, series, daily, later, calendar).assign(extras)
    if reading.recode:
        attrs["recode"] = json.dumps(reading.recode, ensure_ascii=False)
    cube = as_rates(cube, units) if units else cube
    cube = until(with_logs(cube, ledger.logs), None)
    return check_cube(cube.assign_attrs(attrs, history="\n".join(reading.account)))
