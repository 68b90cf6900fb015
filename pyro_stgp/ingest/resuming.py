"""Take up a cube's series and vintages where they stopped, and date what comes next."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from pyro_stgp.cube.changes import KEY, ChangeLog, logs_of
from pyro_stgp.cube.days import show
from pyro_stgp.cube.derivation import COUNTS, EDITED, Grids, grid_of
from pyro_stgp.cube.hotspots import rule_of
from pyro_stgp.cube.reported import NEVER, ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.assembly import Ledger
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.overlay import Statements
from pyro_stgp.ingest.series.registers import continued
from pyro_stgp.phrases import counted
from pyro_stgp.storage import source_of


def held_series(cube: xr.Dataset) -> tuple[dict[str, ReportedCounts], dict[str, ChangeLog]]:
    """The cube's reports and its user's labels as they stand, and its logs, for its locations."""
    logs = {
        name: log.select(cube[KEY].values)
        for name, log in logs_of(cube).items()
        if name.removeprefix(EDITED) in cube
    }
    series = {}
    for name in COUNTS:
        # A log is whole even where a cut of `time` has taken weeks out of the reports.
        reports = logs[name].on(NEVER) if name in logs else ReportedCounts.stored(cube, name)
        if reports is not None and name in cube:
            series[name] = reports
    if "cases" not in series:
        raise StgpError(
            f"{source_of(cube, 'cube')}: does not hold its counts as they were reported; "
            "build it with `stgp prepare`, and append to that"
        )
    if "hotspot" in cube and rule_of(cube) is None:
        series["hotspot"] = grid_of(cube, "hotspot")
    return series, logs


def later_vintages(new: Statements, old: Grids, logs: Mapping[str, ChangeLog]) -> Statements:
    """Without the vintages that the cube has already, as a table that has grown brings them."""
    if new.seen.added:
        dates = logs[new.name].dates if new.name in logs else np.empty(0, int)
        new = continued(new, old[new.name], dates)
    if new.name not in logs:
        return new
    held = logs[new.name].dates
    older = [date for date in new.dates if date < held[-1]]
    if older and (len(older) == len(new.dates) or not np.isin(older, held).all()):
        date = next((date for date in older if date not in held), older[-1])
        raise new.seen.table.error(
            f"its vintage of {show(date)} is before the cube's newest, {show(held[-1])}; give a "
            "later as_of, or prepare the cube afresh from all vintages"
        )
    if older:
        new.seen.table.warn(
            f"left out {counted(len(older), 'vintage')} of {new.name} that the cube has already; "
            "to change those, prepare it afresh."
        )
    return replace(new, publications=new.publications[len(older) :])


def resume(
    series: Grids, logs: Mapping[str, ChangeLog], new: Statements, reading: Reading
) -> Ledger:
    """A ledger that has the cube as it stands for its newest vintage, and a date for the next."""
    last = series["cases"].last
    if "cases" in logs:
        held = int(logs["cases"].dates[-1])
    elif new.dates and new.dates[0] < last:
        raise new.seen.table.error(
            f"its vintage of {show(new.dates[0])} is before the cube's last date, {show(last)}; "
            "give a later as_of, or prepare the cube afresh from all vintages"
        )
    else:
        held = last if new.dates and new.dates[0] <= last + 1 else last + 1
        reading.note(
            f"The cube had no vintage, so what it held is dated {show(held)}, by its last date."
        )
    date = new.dates[0] if new.dates else max([held, *(span[1] for span in new.spans)]) + 1
    if not new.dates:
        new.seen.table.note(
            f"is dated {show(date)}, the first day after both its last date and the cube's newest "
            "vintage; --as-of gives the true day."
        )
    elif date == held:
        new.seen.table.note(f"amends the cube's vintage of {show(held)}.")

    ledger = Ledger(reading, date, len(new.dates) > 1)
    ledger.logs.update(logs)
    undone = {name: log.on(NEVER) for name, log in logs.items() if name not in series}
    for name, grid in undone.items():
        if grid is not None and name.startswith(EDITED):
            series = {**series, name: replace(grid, values=np.full(grid.values.shape, np.nan))}
    for name, grid in series.items():
        if name in logs and name in COUNTS:
            ledger.newest[name] = grid
        else:  # labels and edits may have changed since they were logged
            ledger.follow(name, [(max([held, *logs[name].dates]) if name in logs else held, grid)])
    return ledger
