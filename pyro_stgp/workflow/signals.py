"""An edition's signals."""

import logging
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr

from pyro_stgp.features.usual import FEWEST_WEEKS
from pyro_stgp.report import figures
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.signals.detection import signals
from pyro_stgp.signals.words import in_words

log = logging.getLogger(__name__)
_DRAWN, _CURVE = 3, 12  # clusters with a figure, and the weeks in it


def write_signals(cube: xr.Dataset, recurrence: int | None, folder: Path) -> pd.DataFrame | None:
    """The newest week's table by location, unless the cube is too short to have one."""
    if (weeks := cube.sizes["time"] - FEWEST_WEEKS) < 1:
        log.info("Signals begin once there are %d weeks.", FEWEST_WEEKS + 1)
        return None
    places, clusters = signals(cube, 1, recurrence, ())
    write_csv(places, folder / "signals.csv")
    write_csv(clusters, folder / "signals_clusters.csv")
    for warning in places.attrs["warnings"]:
        log.warning(warning)
    log.info(in_words(places, clusters))
    if names := [name for name in clusters["cluster"] if name in set(places["cluster"])]:
        lately = signals(cube, min(weeks, _CURVE), recurrence, ())[0]
        for rank, name in enumerate(names[:_DRAWN], 1):
            figures.save(
                figure := figures.cluster(cube, lately, name), folder / f"cluster_{rank}.png", 110
            )
            plt.close(figure)
    return places
