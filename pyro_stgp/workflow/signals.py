"""An edition's signals."""

import logging
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.report import figures
from pyro_stgp.report.unusual import Signals
from pyro_stgp.safe_csv import restored, write_csv
from pyro_stgp.signals.findings import Coverage
from pyro_stgp.signals.observations import FEWEST_PERIODS
from pyro_stgp.signals.words import in_words
from pyro_stgp.workflow.editions import CLUSTERS

log = logging.getLogger(__name__)
_PLACES = "signals.csv"
_DRAWN, _CURVE = 3, 12  # clusters with a figure, and the periods in it


def write_signals(
    cube: xr.Dataset,
    recurrence: int | None,
    folder: Path,
    *,
    previous: Path | None = None,
    alert_at: int | None = None,
) -> Signals | None:
    """Of the newest period and the days since, unless the cube is too short.

    A cluster is new if the `previous` edition did not have it. The report tells of any warnings.
    """
    last_told = None if previous is None else read_clusters(previous)
    signals = Signals.of(cube, recurrence, alert_at, last_told)
    if signals is None:
        log.info(
            "Signals begin once there are %d %ss.", FEWEST_PERIODS + 1, calendar_of(cube).period
        )
        return None
    findings = signals.findings
    write_csv(findings.places, folder / _PLACES)
    write_csv(findings.news, folder / CLUSTERS)
    log.info(in_words({"": findings}))

    lately = signals.watch.in_hindsight(_CURVE, findings.news)
    flagged = set(findings.places["cluster"])
    names = [name for name in findings.news["cluster"] if name in flagged]
    for rank, name in enumerate(names[:_DRAWN], 1):
        figure = figures.cluster(cube, lately, name)
        figures.save(figure, folder / f"cluster_{rank}.png", 110)
        plt.close(figure)
    return signals


def read_clusters(folder: Path) -> pd.DataFrame | None:
    """An edition's clusters, or None if it has judged none."""
    if not (folder / CLUSTERS).is_file():
        return None
    texts = dict.fromkeys(("cluster", "locations", "names", "note"), restored)
    return pd.read_csv(folder / CLUSTERS, converters=texts)


def read_coverage(folder: Path) -> Coverage | None:
    """What an edition's signals have judged, or None if it has none."""
    if not (folder / _PLACES).is_file():
        return None
    return Coverage.of(
        pd.read_csv(
            folder / _PLACES, usecols=["date", "location", "score"], converters={"location": str}
        )
    )
