"""One page for a job with many diseases, ranked by what needs attention."""

from collections.abc import Sequence
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import is_simulated
from pyro_stgp.report import trend
from pyro_stgp.report.attention import leads
from pyro_stgp.report.brief import no_signal
from pyro_stgp.report.cautions import incomplete
from pyro_stgp.report.outlook import CONTINUING, NEW, Outlook
from pyro_stgp.report.rendering import write_html
from pyro_stgp.report.style import period_name
from pyro_stgp.report.unit import Unit
from pyro_stgp.report.unusual import told_clusters
from pyro_stgp.signals.findings import Coverage
from pyro_stgp.storage import PathLike

_KINDS = ("new signal", "new alarm", "continuing signal", "continuing alarm", "growing place")
_WIDTH, _HEIGHT = 120, 36  # of a disease's little curve


class Entry(NamedTuple):
    """A disease, from what its newest edition keeps. One without any has only a `problem`."""

    name: str
    link: str = ""  # its report's path from the index, with forward slashes
    cube: xr.Dataset | None = None
    forecast: xr.Dataset | None = None  # with any nowcasts; it needs no draws
    signals: pd.DataFrame | None = None  # by cluster; from a CSV file, read `locations` as text
    problem: str = ""  # why this run brought nothing for it
    coverage: Coverage | None = None  # what its signals have judged


def write_index(path: PathLike, entries: Sequence[Entry], title: str = "") -> None:
    """New signals come first, then new alarms, diseases that failed, and what continues."""
    rows = sorted(map(_row, entries), key=lambda row: (row["rank"], row["name"].casefold()))
    simulated = any(entry.cube is not None and is_simulated(entry.cube) for entry in entries)
    write_html("index.html", path, {}, rows=rows, title=title, simulated=simulated)


def _row(entry: Entry) -> dict[str, Any]:
    row: dict[str, Any] = {"name": entry.name, "link": quote(entry.link), "problem": entry.problem}
    counts, rarest = [0] * len(_KINDS), 0
    if (cube := entry.cube) is not None:
        clusters = told_clusters(entry.signals, cube)
        outlook = None if entry.forecast is None else Outlook(entry.forecast, cube)
        statuses = [cluster["status"] for cluster in clusters]
        counts[0], counts[2] = statuses.count("new"), statuses.count("continuing")
        rarest = max((one["recurrence"] for one in clusters if one["status"] == "new"), default=0)
        row["period"] = period_name(calendar_of(cube), cube["time"].values[-1])
        row["leads"] = leads(cube, clusters, outlook)
        row["judged"] = entry.coverage is not None and entry.coverage.until is not None
        row["quiet"] = no_signal(entry.coverage) if row["judged"] else "Not checked for signals."
        if outlook is not None:
            alarms = outlook.alarms[0][~outlook.doubtful[0]]
            counts[1], counts[3] = int((alarms == NEW).sum()), int((alarms == CONTINUING).sum())
            counts[4] = int((outlook.places.trend[0] == trend.GROWING).sum())
            row |= _course(outlook) | {"doubtful": int(outlook.doubtful[0].sum())}
    news = (0, 0, 0) if entry.problem else (rarest, *counts[:2])  # an old edition has none
    rank = (*news, bool(entry.problem), *counts[2:])
    found = [(count, kind) for count, kind in zip(counts, _KINDS, strict=True) if count]
    return row | {"counts": found, "new": any(news), "rank": tuple(-x for x in rank)}


def _course(outlook: Outlook) -> dict[str, Any]:
    """The whole's last year and its forecast, in words and as the points of two lines."""
    unit, places = Unit.of(outlook.cube), outlook.places
    *past, last = outlook.curve[-outlook.calendar.periods(1) :]
    ahead = outlook.together(places.mean)
    values = np.r_[past, last, ahead]
    x = np.r_[np.arange(len(past) + 1), len(past) + np.array(outlook.horizons)]
    y = _HEIGHT * (1 - values / max(np.nanmax(values), 1e-12))
    points = [f"{a:.1f},{b:.1f}" * bool(b == b) for a, b in zip(x * _WIDTH / x[-1], y, strict=True)]
    about = "≈ " * bool((places.estimated | np.isnan(places.reported)).any())
    size, unsettled = about + unit.number(last), incomplete(outlook.made, outlook.cube)
    return {
        "now": f"Average {unit.noun} {size}" if unit.rates else f"{size} {unit.name}",
        "incomplete": not about and outlook.cube["time"].values[-1] in unsettled,
        "next": unit.number(ahead[0], True),
        "lines": [" ".join(points[: len(past) + 1]), " ".join(points[len(past) :])],
    }
