"""Where to look first."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.places import texts
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.report import trend
from pyro_stgp.report.outlook import CONTINUING, NEW, Outlook
from pyro_stgp.report.style import in_passing
from pyro_stgp.report.unit import Unit, chance

_LEADS, _OF_A_KIND = 3, 2


class Lead(NamedTuple):
    place: int
    name: str
    kind: str  # such as "new signal"
    reason: str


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
        return "A rise everywhere"
    if len(others) == 1:
        return f"{names[first]} and {names[others[0]]}"
    return names[first] + f" and {len(others):,} nearby" * bool(others)


def excess(cluster: dict[str, Any], cube: xr.Dataset) -> str:
    """Rates do not add up over places and periods, so only their ratio is told."""
    unit, start = Unit.of(cube), np.datetime64(cluster["start"])
    since = f" since {in_passing(calendar_of(cube), start)}" * bool(start < cube["time"].values[-1])
    if unit.rates:
        return f"{Unit().number(cluster['relative_risk'], True)} times the expected rate{since}"
    seen, expected = unit.number(cluster["cases"]), unit.number(cluster["expected"], True)
    seen += " so far" * (len(vintage_dates(cube)) > 1)
    return f"{seen} against {expected} expected{since}"


def leads(
    cube: xr.Dataset, clusters: list[dict[str, Any]], outlook: Outlook | None, alarms: bool = True
) -> list[Lead]:
    """A few places: new signals, new alarms, continuing ones, and then the largest growth.

    `alarms` is whether those deserve a look. Only new signals take all the room from the rest.
    """
    names = short_names(cube)

    def signals(status: str) -> Iterator[Lead]:
        for cluster in (cluster for cluster in clusters if cluster["status"] == status):
            name, reason = cluster_name(cluster, names), excess(cluster, cube)
            yield Lead(cluster["places"][0], name, f"{status} signal", reason)

    kinds = [signals("new"), signals("continuing")]
    if outlook is not None:
        new, continuing = (
            _alarms(outlook, kind if alarms else -1, names) for kind in (NEW, CONTINUING)
        )
        kinds = [kinds[0], new, kinds[1], continuing, _growing(outlook, names)]
    found: dict[int, tuple[int, Lead]] = {}
    for limit in (_OF_A_KIND, _LEADS):
        for rank, kind in enumerate(kinds):
            most = limit if rank else _LEADS
            while len(found) < _LEADS and sum(k == rank for k, _ in found.values()) < most:
                if (lead := next(kind, None)) is None:
                    break
                found.setdefault(lead.place, (rank, lead))
    return [lead for _, lead in sorted(found.values(), key=lambda pair: pair[0])]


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
