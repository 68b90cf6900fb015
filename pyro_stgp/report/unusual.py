"""The signals of a cube's last period, and the usual levels that they are judged by."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr
from scipy import stats

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import until
from pyro_stgp.errors import StgpError
from pyro_stgp.inference.seeding import one_thread
from pyro_stgp.progress import doing
from pyro_stgp.report.outlook import Outlook
from pyro_stgp.signals.evidence import Evidence
from pyro_stgp.signals.watch import Watch

SEASONED = 2  # years, from which a usual level knows the season
_ENDS = np.array([0.025, 0.975])


@dataclass(frozen=True)
class Signals:
    """Judged once, for a job's tables, its figures and its report (`write_page(signals=)`)."""

    watch: Watch
    places: pd.DataFrame  # as `detect` gives them, like the next
    clusters: pd.DataFrame
    warnings: list[str]

    @staticmethod
    @doing("detecting")
    @one_thread()
    @torch.no_grad()
    def of(cube: xr.Dataset, recurrence: float | None = None) -> "Signals | None":
        """None if the cube is too short to have a usual level."""
        watch = Watch(until(cube, None), recurrence)
        try:
            last = watch.last(1)
        except StgpError:
            return None
        tables = watch.by_location(last[0]), watch.by_cluster(last[0])
        return Signals(watch, *tables, list(watch.cautions(last)))

    @one_thread()
    @torch.no_grad()
    def lately(self, periods: int) -> pd.DataFrame:
        """The table by location of up to so many of the last periods."""
        judged = np.flatnonzero(~np.isnan(self.evidence.usual.level).all(1))
        return pd.concat(map(self.watch.by_location, judged[-periods:].tolist()), ignore_index=True)

    def usual_ranges(self, periods: int) -> np.ndarray:
        """[2, T, I]: the 95% range of a whole period's count, on the terms of `expected`."""
        evidence, rows = self.evidence, slice(-periods, None)
        usual, unit, so_far = evidence.usual, evidence.unit, evidence.expected(rows)
        factor = usual.factor[rows].copy()
        for start in self.clusters["start"][is_everywhere(self.clusters) & _is_live(self.clusters)]:
            factor[self.watch.cube["time"].values[rows] >= np.datetime64(start)] = 1
        mean = usual.level[rows] * factor
        # The scatter beyond that of counting, which a silent period takes from the one before.
        beyond = (usual.variance[rows] - so_far * (not unit)) / so_far**2
        shape = 1 / pd.DataFrame(beyond).ffill().to_numpy().clip(min=1e-4)
        if unit:
            return stats.gamma.ppf(_ENDS[:, None, None], shape) * mean / shape / unit
        return stats.nbinom.ppf(_ENDS[:, None, None], shape, shape / (shape + mean))

    @property
    def evidence(self) -> Evidence:
        return self.watch.judged(self.watch.cube.sizes["time"] - 1).evidence


def usual_of_whole(outlook: Outlook, signals: Signals | None) -> np.ndarray | None:
    """[3, T]: the low end of its 95% range, its usual level, and the high end."""
    if signals is None or not is_seasoned(outlook.cube):
        return None
    usual, unit = signals.evidence.usual, signals.evidence.unit or 1
    score = np.where(usual.whole_score == 0, np.nan, usual.whole_score)
    sd = pd.Series(np.log(usual.rise) / score).ffill().to_numpy()
    z = stats.norm.ppf([_ENDS[0], 0.5, _ENDS[1]])
    found = outlook.together(usual.level / unit) * np.exp(z[:, None] * sd)
    return (
        found
        if signals.evidence.unit
        else np.stack([np.floor(found[0]), found[1], np.ceil(found[2])])
    )


def is_seasoned(cube: xr.Dataset) -> bool:
    """Without that, a new disease is far above its "usual" level for as long as it spreads."""
    return cube.sizes["time"] >= calendar_of(cube).periods(SEASONED)


def is_everywhere(clusters: pd.DataFrame) -> pd.Series:
    return clusters["cluster"].astype(str).str.fullmatch(r"[\d-]+_all")


def _is_live(clusters: pd.DataFrame) -> pd.Series:
    return clusters["status"] != "over"


def told_clusters(clusters: pd.DataFrame | None, cube: xr.Dataset) -> list[dict[str, Any]]:
    """Those that a reader is told of, the new ones first. `places` are positions in the cube."""
    if clusters is None:
        return []
    told = clusters.assign(everywhere=is_everywhere(clusters))
    told["note"] = ["" if pd.isna(note) else note for note in told["note"]]
    told = told[_is_live(told) if is_seasoned(cube) else told["status"] == "new"]
    told = told.sort_values(["status", "recurrence"], ascending=False, kind="stable")
    ids = pd.Index(cube["location"].values.astype(str))
    return [
        row | {"number": number, "places": _positions(str(row["locations"]), ids)}
        for number, row in enumerate(told.to_dict("records"), 1)
    ]


def _positions(joined: str, ids: pd.Index) -> list[int]:
    """An id may itself hold the semicolon that joins them."""
    found, begun = [], ""
    for part in joined.split(";"):
        if (begun := f"{begun};{part}" if begun else part) in ids:
            found.append(int(ids.get_loc(begun)))
            begun = ""
    return found
