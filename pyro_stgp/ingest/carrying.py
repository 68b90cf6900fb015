"""Carry over what a cube has beside its reports: edits, covariates and the user's variables."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from pyro_stgp.cube.changes import without_logs
from pyro_stgp.cube.contract import covariate_names, covariate_values
from pyro_stgp.cube.derivation import DERIVED, EDITED, Grids, aligned, derive
from pyro_stgp.cube.hotspots import Rule
from pyro_stgp.cube.reported import BEYOND_PERIODS, ReportedCounts, differ
from pyro_stgp.ingest.assembly import Ledger
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.covariates import FILLED
from pyro_stgp.ingest.series.overlay import Statements
from pyro_stgp.ingest.series.publications import on_grid
from pyro_stgp.phrases import counted, some


def carry_edits(
    old: Grids, stated: Mapping[str, Statements], ledger: Ledger, rule: Rule | None, ending: int
) -> None:
    """An edit stays, unless the file states that count in full or changes what it is made of."""
    names = [name for name in DERIVED if EDITED + name in ledger.newest]
    if not names:
        return
    before, after = (derive(aligned(series, ending), None) for series in (old, ledger.newest))
    for name in names:
        edits, series = ledger.newest[EDITED + name], name.removeprefix("daily_")
        edited = ~np.isnan(edits.values)
        gone = np.zeros(edited.shape, bool)
        if series in stated:
            gone = differ(before[name].like(edits), after[name].like(edits))
            gone = edited & (gone | _restated(stated[series], edits))
        if gone.any():
            kept = replace(edits, values=np.where(gone, np.nan, edits.values))
            ledger.follow(EDITED + name, [(int(ledger.logs["cases"].dates[-1]), kept)])
            stated[series].seen.table.warn(
                f"restates {counted(gone.sum(), 'edited value')} of {name}, which now follow the "
                "file; edit them again to keep yours."
            )
        if count := (edited & ~gone).sum():
            ledger.reading.note(f"Kept {counted(count, 'edited value')} of {name}.")


def _restated(new: Statements, edits: ReportedCounts) -> np.ndarray:
    """Where a table gives all that a count is made of: each of its dates, or two totals."""
    bounds = edits.step.range(edits.step.shift(edits.first, -1), len(edits.values) + 1)
    dates = new.kind.between(bounds[0], edits.last)
    given, rows = ~np.isnan(on_grid(new.publications, dates)), dates.row(bounds)
    if new.kind.cumulative:
        return given[rows[:-1]] & given[rows[1:]]
    return np.logical_and.reduceat(given, rows[:-1] + 1)


def carry_covariates(
    cube: xr.Dataset, new: Mapping[str, np.ndarray], periods: int, reading: Reading
) -> dict[str, np.ndarray]:
    """Means on (1 + period, location), the new over the old. Row 0 is from before the first."""
    means = dict(new)
    for name in covariate_names(cube):
        if cube[name].ndim == 1 and name not in new:
            continue  # it keeps its shape, with the user's other variables
        values = covariate_values(cube, name)
        filled = np.zeros(values.shape, bool)
        if name + FILLED in cube:
            filled = cube[name + FILLED].values == 1
            filled[1:] &= values[1:] == values[:-1]  # or else it was edited
        past = np.full((periods + 1, values.shape[1]), np.nan)
        past[0] = np.where(filled[0], values[0], np.nan)
        past[1 : len(values) + 1] = np.where(filled, np.nan, values)
        if name in new:
            revised = (abs(new[name] - past) > 1e-9).sum()
            reading.note(f"Revised {counted(revised, 'past value')} of {name}.")
            past = np.where(np.isnan(new[name]), past, new[name])
        elif periods > len(values):
            reading.warn(f"No {name} came with the new {reading.calendar.period}s.")
        means[name] = past
    return means


def carry_the_rest(cube: xr.Dataset, result: xr.Dataset, reading: Reading) -> xr.Dataset:
    """The result with the variables and attributes that the user added to the cube."""
    cube = without_logs(cube).drop_dims([*BEYOND_PERIODS, "report"], errors="ignore")
    shared = [name for name in cube.data_vars if name in result]
    for name in shared:
        result[name].attrs.update(cube[name].attrs)
    own = [name for name in cube.variables if name not in result.variables]
    if not own:
        return result
    grown = {dim: result[dim].values for dim in ("time", "day") if dim in cube.dims}
    rest = cube.drop_vars(shared).reindex(grown)
    reading.note(f"Kept your own {some(own)}.")
    if short := [name for name in own if rest[name].shape != cube[name].shape]:
        reading.warn(f"No {some(short)} came with the new {reading.calendar.period}s.")
    result = result.assign({name: rest[name].variable for name in own})
    return result.set_coords([name for name in own if name in cube.coords])
