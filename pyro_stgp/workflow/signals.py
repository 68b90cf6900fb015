"""An edition's signals."""

import logging
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.features.usual import FEWEST_WEEKS
from pyro_stgp.report import figures
from pyro_stgp.report.unusual import Signals
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.signals.words import in_words
from pyro_stgp.workflow.editions import CLUSTERS

log = logging.getLogger(__name__)
_DRAWN, _CURVE = 3, 12  # clusters with a figure, and the periods in it


def write_signals(cube: xr.Dataset, recurrence: int | None, folder: Path) -> Signals | None:
    """Of the newest period, unless the cube is too short. The report tells of their warnings."""
    calendar = calendar_of(cube)
    if (signals := Signals.of(cube, recurrence)) is None:
        log.info("Signals begin once there are %d %ss.", FEWEST_WEEKS + 1, calendar.period)
        return None
    places, clusters = signals.places, signals.clusters
    places.attrs["period"] = calendar.period
    write_csv(places, folder / "signals.csv")
    write_csv(clusters, folder / CLUSTERS)
    log.info(in_words(places, clusters))
    if names := [name for name in clusters["cluster"] if name in set(places["cluster"])]:
        lately = signals.lately(_CURVE)
        for rank, name in enumerate(names[:_DRAWN], 1):
            figures.save(
                figure := figures.cluster(cube, lately, name), folder / f"cluster_{rank}.png", 110
            )
            plt.close(figure)
    return signals
