"""The signals of a cube's last period and the days since, as a report tells of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import holds_rates
from pyro_stgp.inference.seeding import one_thread
from pyro_stgp.progress import doing
from pyro_stgp.report.outlook import Outlook
from pyro_stgp.signals import usual_range
from pyro_stgp.signals.cluster import is_on_whole_map, is_rise
from pyro_stgp.signals.findings import Findings
from pyro_stgp.signals.geography import positions
from pyro_stgp.signals.observations import FEWEST_PERIODS
from pyro_stgp.signals.settings import Settings
from pyro_stgp.signals.watch import Watch
from pyro_stgp.signals.words import without_repeats

SEASONED = 2  # years, from which a usual range is shown


@dataclass(frozen=True)
class Signals:
    """Judged once, for a job's tables, its figures and its report (`write_page(signals=)`)."""

    watch: Watch
    findings: Findings

    @staticmethod
    @doing("detecting")
    @one_thread()
    @torch.no_grad()
    def of(
        cube: xr.Dataset,
        recurrence: float | None = None,
        alert_at: int | None = None,
        last_told: pd.DataFrame | None = None,
    ) -> "Signals | None":
        """None if the cube is too short to be judged. `last_told` is as in `Watch.findings`."""
        if cube.sizes["time"] <= FEWEST_PERIODS and alert_at is None:
            return None
        watch = Watch(cube, Settings(recurrence=recurrence, alert_at=alert_at))
        return Signals(watch, watch.findings(last_told))

    @property
    def places(self) -> pd.DataFrame:
        """In the last whole period."""
        return self.findings.in_last_whole

    @property
    def clusters(self) -> pd.DataFrame:
        return self.findings.news

    def usual_ranges(self, periods: int) -> np.ndarray:
        """[2, period, I]: the ends of each place's usual range."""
        low, _, high = usual_range.of_places(self.watch.newest, periods)
        return np.stack([low, high])


def usual_of_whole(outlook: Outlook, signals: Signals | None) -> np.ndarray | None:
    """[3, T]: the low end of its usual range, its usual level, and the high end."""
    if signals is None or not is_seasoned(outlook.cube):
        return None
    assessment = signals.watch.newest
    totals = np.stack(usual_range.of_whole_map(assessment))
    if not holds_rates(outlook.cube):
        return totals
    # The report's whole is an average of the rates, and not their sum.
    return totals * outlook.together(assessment.posterior.share[: totals.shape[1]])


def is_seasoned(cube: xr.Dataset) -> bool:
    """One earlier year alone gives no range."""
    return cube.sizes["time"] >= calendar_of(cube).periods(SEASONED)


def told_clusters(clusters: pd.DataFrame | None, cube: xr.Dataset) -> list[dict[str, Any]]:
    """The open ones in a table of one date: a rise on the whole map, the new ones, and the rest.

    `places` are positions in the cube.
    """
    if clusters is None:
        return []
    told = without_repeats(clusters[clusters["status"] != "over"])
    told = told.sort_values("status", ascending=False, kind="stable")
    told = told.sort_values(
        "cluster", key=lambda ids: ~ids.map(is_on_whole_map).astype(bool), kind="stable"
    )
    ids = pd.Index(cube["location"].values.astype(str))
    return [
        row
        | {"number": number, "everywhere": is_rise(row["cluster"])}
        | {"note": "" if pd.isna(row["note"]) else row["note"]}
        | {"places": positions(str(row["locations"]), ids)}
        for number, row in enumerate(told.to_dict("records"), 1)
    ]
