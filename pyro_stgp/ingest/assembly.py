"""Put reports, labels and covariates together as a cube. `prepare` and `append` both end here."""

import json
from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.building import as_rates, build_cube
from pyro_stgp.cube.changes import ChangeLog, with_logs
from pyro_stgp.cube.contract import check_cube, until
from pyro_stgp.cube.days import show, to_index, weekday
from pyro_stgp.cube.derivation import aligned, derive
from pyro_stgp.cube.hotspots import DailyRule, Rule, endemic_advice, rule_name, rule_to_json
from pyro_stgp.cube.remarks import remarks_on
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.covariates import with_gaps_filled
from pyro_stgp.ingest.series.versions import Versions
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


def whole_weeks(cases: ReportedCounts, start: int | None, table: Table) -> np.ndarray:
    """The last days of the whole weeks, from `start` or else from the first."""
    name, reading, ending = table.name, table.reading, table.reading.ending
    first = cases.first_week + (ending - cases.first_week) % 7
    last = cases.last - (cases.last - ending) % 7
    if first > last:
        raise StgpError(
            f"{name}: {show(cases.first)} to {show(cases.last)} holds no whole week of new counts "
            f"that ends on a {weekday(ending)}; give more dates"
        )
    for flag, day in (("--start", start), ("--end", reading.end)):
        if day is not None and (day - ending) % 7:
            cure = ", or move the weeks with --week-ends" if cases.step == 1 else ""
            raise StgpError(
                f"{flag} {show(day)}: is a {weekday(day)}, and weeks end on {weekday(ending)}; "
                f"give a week's last day, such as {show(day + (ending - day) % 7)}{cure}"
            )
        if day is not None and not first <= day <= last:
            raise StgpError(
                f"{flag} {show(day)}: the whole weeks of {name} end from {show(first)} to "
                f"{show(last)}; give one of them"
            )
    if start is None and first - 7 >= cases.first:
        cure = f"; if it is, add --start {show(first - 7)}" if reading.line_list else ""
        reading.note(f"Left out the week to {show(first - 7)}, which is not known in whole{cure}.")
    if last < cases.last:
        reading.note(f"Kept {counted(cases.last - last, 'day')} after the last whole week.")
    return np.arange(first if start is None else start, last + 1, 7)


@doing("building the cube")
def assemble(
    places: pd.DataFrame,
    edges: np.ndarray,
    weeks: np.ndarray,
    ledger: Ledger,
    rule: Rule | None,
    covariates: Mapping[str, np.ndarray],
    units: str | None,
) -> xr.Dataset:
    """`units` are those of rates, and None for counts."""
    reading = ledger.reading
    reading.check_columns_found()
    counts = aligned(ledger.newest, int(weeks[0]))
    cases, attrs = counts["cases"], {}
    made = derive({**ledger.newest, **counts}, rule)
    # A copy, or an edit of the days would change the reports that it is told from.
    daily = made.pop("daily_cases").values.copy() if cases.step == 1 else None
    weekly = {name: grid.between(weeks[0], weeks[-1]).values for name, grid in made.items()}
    if np.isnan(weekly["cases"]).all():
        raise StgpError("no week's cases are all known; if absent ones are 0, add --absent zero")
    extras: dict[str, xr.DataArray] = {}
    for name, reports in counts.items():
        reading.account += remarks_on(name, reports, weeks, places.index)
        extras |= reports.variables(name, len(weeks))
    if rule is not None:
        attrs["hotspot_rule"] = rule_to_json(rule)
        kind = rule_name(rule) + " on daily counts" * isinstance(rule, DailyRule)
        thresholds = ", ".join(f"{name}={value:g}" for name, value in vars(rule).items())
        reading.note(f"Hotspots are from {kind} ({thresholds}).")
        if advice := endemic_advice(made["cases"].values, rule):
            reading.note(advice)
        if rule.growth and weeks[0] - ledger.newest["cases"].first_week < 28:
            reading.note(
                "The rule looks back 30 days, so it fires more readily in the first weeks."
            )
    for name, means in covariates.items():
        extras |= with_gaps_filled(name, means)
    index, later = to_index(weeks[0], len(weeks), 7), cases.last - cases.last_week
    cube = build_cube(index, places, edges, weekly, daily, later).assign(extras)
    if reading.recode:
        attrs["recode"] = json.dumps(reading.recode, ensure_ascii=False)
    cube = as_rates(cube, units) if units else cube
    cube = until(with_logs(cube, ledger.logs), None)
    return check_cube(cube.assign_attrs(attrs, history="\n".join(reading.account)))
