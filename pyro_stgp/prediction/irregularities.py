"""What was irregular in the vintages, in a reader's words."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.features.revisions import WINDOW, Triangle
from pyro_stgp.phrases import counted, some


def irregularities(triangle: Triangle, cube: xr.Dataset) -> Iterator[str]:
    found, ids = triangle.irregular, cube["location"].values.astype(str)
    period = calendar_of(cube).period
    stalled = (found.behind > 0) & cube["cases"][-1].notnull().values
    if stalled.any():
        where = (
            ""
            if found.behind.all()
            else f" in {counted(stalled.sum(), 'location')} ({some(ids[stalled])})"
        )
        yield (
            f"The newest vintage brought few or no reports{where}, as on a holiday. The latest "
            f"counts there are estimated from the {period}s before, and are less sure."
        )
    elif found.unlike:
        yield "The newest vintage has caught up on late reports, so the nowcasts are less sure."
    if found.blank:
        weeks = counted(found.blank // triangle.per_week, period)
        yield f"Nothing is ever reported for the newest {weeks}, so those counts are estimated."
    if (len(triangle.unknown) - found.behind.max()) // triangle.per_week > WINDOW + 1:
        long = counted(WINDOW, period)
        yield f"Counts go on growing for more than {long}, so nowcasts add much to them."
    if len(found.restated):
        listed = _days(found.restated)
        yield f"The history was restated on {listed}, which is not counted as a delay."
    if len(earlier := found.odd[: len(found.odd) - found.unlike]):
        yield (
            f"Reports stalled or caught up on {_days(earlier)}, as around a holiday. "
            "The delays are learned from the other vintages."
        )
    if found.cells:
        named = [f"{ids[place]} on {_days([date])}" for date, place in found.cells[::-1]]
        yield f"Some reports were unlike all others, and are not counted as delays: {some(named)}."


def _days(dates: np.ndarray | list[np.datetime64]) -> str:
    return ", ".join(np.datetime_as_string(np.asarray(dates), "D"))
