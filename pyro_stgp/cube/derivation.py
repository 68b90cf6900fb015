"""From reports to a cube's counts and labels, and the edits that a user has made to those."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import DAYS, calendar_of
from pyro_stgp.cube.days import to_days
from pyro_stgp.cube.hotspots import DailyRule, Rule
from pyro_stgp.cube.labels import rule_labels
from pyro_stgp.cube.reported import ReportedCounts, differ

Grids = Mapping[str, ReportedCounts]
COUNTS = ("cases", "deaths")
DERIVED = ("daily_cases", *COUNTS, "hotspot")  # each follows from those before it
EDITED = "edited_"  # before a variable's name, for a grid that is NaN wherever it has no edit
_UNKNOWN = np.finfo(float).min  # an edit that made a value NaN


def aligned(series: Grids, ending: int) -> dict[str, ReportedCounts]:
    """Cases and deaths on the same dates, up to the cases' last. Weeks end like `ending`."""
    counts = {name: replace(series[name], ending=ending) for name in COUNTS if name in series}
    first, cases = min(reports.first for reports in counts.values()), counts["cases"]
    for name, reports in counts.items():
        # Deaths that stop within an earlier period leave that one unknown, not short.
        if reports.last < cases.last_end:
            reports = reports.between(first, reports.last_end)
        counts[name] = reports.between(first, cases.last)
    return counts


def derive(series: Grids, rule: Rule | None) -> dict[str, ReportedCounts]:
    """The cube's variables, from aligned reports, the user's own labels and any edits."""
    made = {}
    for name in COUNTS:
        if name in series:
            new = new_counts(series, name)
            if name == "cases" and new.daily:
                made["daily_cases"] = new
            made[name] = _edited(new.on_periods(new.per_period().clip(min=0)), series, name)
    if rule is not None:
        by_day = isinstance(rule, DailyRule)
        counts = made["daily_cases" if "daily_cases" in made and by_day else "cases"]
        made["hotspot"] = _edited(counts.on_periods(rule_labels(rule, counts)), series, "hotspot")
    elif "hotspot" in series:
        made["hotspot"] = series["hotspot"]
    return made


def new_counts(series: Grids, name: str = "cases") -> ReportedCounts:
    """New counts on the dates of the reports, with the edits made at that step."""
    new = replace(series[name], values=series[name].new, cumulative=False)
    if not new.daily:
        return _edited(replace(new, values=new.values.clip(min=0)), series, name)
    return _edited(new, series, f"daily_{name}")


def find_edits(cube: xr.Dataset, series: Grids, rule: Rule | None) -> dict[str, ReportedCounts]:
    """Where the cube holds what follows neither from its reports nor from its other edits."""
    edits: dict[str, ReportedCounts] = {}
    plain = derive(series, rule)
    for name in DERIVED:
        if name not in cube or name not in plain or (name == "hotspot" and rule is None):
            continue
        held = grid_of(cube, name)
        changed = differ(held.values, plain[name].like(held))
        if edits and changed.any():
            changed &= differ(held.values, derive({**series, **edits}, rule)[name].like(held))
        if changed.any():
            values = np.where(changed, np.nan_to_num(held.values, nan=_UNKNOWN), np.nan)
            edits[EDITED + name] = replace(held, values=values)
    return edits


def grid_of(cube: xr.Dataset, name: str) -> ReportedCounts:
    along, step = ("day", DAYS) if "day" in cube[name].dims else ("time", calendar_of(cube))
    values = cube[name].transpose(along, "location").values.astype(float, copy=False)
    return ReportedCounts(int(to_days(cube[along].values)[0]), step, values, False)


def _edited(grid: ReportedCounts, series: Grids, name: str) -> ReportedCounts:
    if EDITED + name not in series:
        return grid
    edits = series[EDITED + name].like(grid)
    values = np.where(np.isnan(edits), grid.values, np.where(edits == _UNKNOWN, np.nan, edits))
    return replace(grid, values=values)
