"""Where to look first."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.places import texts
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.report import trend
from pyro_stgp.report.outlook import CONTINUING, NEW, Outlook
from pyro_stgp.report.style import day_in_passing, in_passing
from pyro_stgp.report.unit import Unit, chance
from pyro_stgp.signals.words import rise_name

_LEADS, _OF_A_KIND = 3, 2
_KINDS = ("new signal", "new alarm", "continuing signal", "continuing alarm", "growing")


class Lead(NamedTuple):
    place: int
    name: str
    kind: str  # such as "new signal"
    reason: str
    everywhere: bool = False  # then `place` is the one with the largest excess


def short_names(cube: xr.Dataset) -> list[str]:
    """A name has its area after it only where another place has the same."""
    ids, names, groups = (texts(cube, name) for name in ("location", "name", "group"))
    _, inverse, counts = np.unique(names, return_inverse=True, return_counts=True)
    return [
        id if not name else f"{name}, {group or id}" if shared else name
        for id, name, group, shared in zip(ids, names, groups, counts[inverse] > 1, strict=True)
    ]


def cluster_name(cluster: dict[str, Any], names: list[str]) -> str:
    first, *others = cluster["places"]
    if cluster["everywhere"]:
        return f"A {rise_name(cluster['cluster'])}"
    if len(others) == 1:
        return f"{names[first]} and {names[others[0]]}"
    return names[first] + f" and {len(others):,} nearby" * bool(others)


def excess(cluster: dict[str, Any], cube: xr.Dataset) -> str:
    """Rates do not add up over places and periods, so only their ratio is told."""
    unit, when = Unit.of(cube), _when(cluster, cube)
    if unit.rates:
        return f"{Unit().number(cluster['relative_risk'], True)} times the expected rate{when}"
    seen = unit.number(cluster["cases"]) + " so far" * (len(vintage_dates(cube)) > 1)
    if np.isnan(cluster["expected"]):  # an alert, without a usual level
        return f"{seen} reported{when}"
    return f"{seen} against {unit.number(cluster['expected'], True)} expected{when}"


def _when(cluster: dict[str, Any], cube: xr.Dataset) -> str:
    """Nothing, if its figures are just those of the report's own period."""
    start, last_whole = np.datetime64(cluster["start"]), cube["time"].values[-1]
    if start > last_whole:
        return f" in the days after {day_in_passing(last_whole)}"
    if start == last_whole == np.datetime64(cluster["date"]):
        return ""
    calendar = calendar_of(cube)
    return f" since {in_passing(calendar, calendar.end(start, last_whole))}"


def leads(
    cube: xr.Dataset, clusters: list[dict[str, Any]], outlook: Outlook | None, alarms: bool = True
) -> list[Lead]:
    """A few places: new signals, new alarms, continuing ones, and then the largest growth.

    `alarms` is whether those deserve a look. The strongest continuing cluster always has room, so
    that small new signals do not push an epidemic off the list.
    """
    names = short_names(cube)

    def of_cluster(cluster: dict[str, Any]) -> Lead:
        name, kind = cluster_name(cluster, names), f"{cluster['status']} signal"
        return Lead(cluster["places"][0], name, kind, excess(cluster, cube), cluster["everywhere"])

    continuing = [of_cluster(one) for one in clusters if one["status"] == "continuing"]
    candidates = [of_cluster(one) for one in clusters if one["status"] == "new"] + continuing
    strongest = [lead for lead in continuing if not lead.everywhere][:1]
    if outlook is not None:
        others = [_alarms(outlook, kind, names) for kind in (NEW, CONTINUING) if alarms]
        for kind in (*others, _growing(outlook, names)):
            candidates += islice(kind, 2 * _LEADS)  # enough, if some of their places are taken
    candidates.sort(key=lambda lead: _KINDS.index(lead.kind))

    chosen = {(lead.place, lead.everywhere): lead for lead in strongest}
    for most in (_OF_A_KIND, _LEADS):  # a second round fills any room that is left
        for lead in candidates:
            of_its_kind = sum(other.kind == lead.kind for other in chosen.values())
            if len(chosen) < _LEADS and (of_its_kind < most or lead.kind == "new signal"):
                chosen.setdefault((lead.place, lead.everywhere), lead)
    return sorted(chosen.values(), key=candidates.index)


def _alarms(outlook: Outlook, kind: int, names: list[str]) -> Iterator[Lead]:
    """Only those that are more likely than not, or come with clear growth."""
    if not (raised := (outlook.alarms[0] == kind) & ~outlook.doubtful[0] & ~outlook.unheard).any():
        return
    order, likely = outlook.priority(0), outlook.ahead["hotspot_probability"].values[0]
    raised &= (likely >= 0.5) | (outlook.places.trend[0] == trend.GROWING)
    for place in order[raised[order]].tolist():
        reason = f"{_move(outlook, place)}; hotspot {chance(likely[place])}"
        yield Lead(place, names[place], "new alarm" if kind == NEW else "continuing alarm", reason)


def _growing(outlook: Outlook, names: list[str]) -> Iterator[Lead]:
    growing = (outlook.places.trend[0] == trend.GROWING) & ~outlook.unheard
    order = np.argsort(-outlook.places.extra[0], kind="stable")
    for place in order[growing[order]].tolist():
        yield Lead(place, names[place], "growing", _move(outlook, place))


def _move(outlook: Outlook, place: int) -> str:
    unit, places = Unit.of(outlook.cube), outlook.places
    now = "≈ " * bool(places.estimated[place]) + unit.number(places.last[place])
    return f"{now} → {unit.number(places.mean[0, place], True)}"
