"""Add a later file to a cube."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.building import PLACE_COLUMNS
from pyro_stgp.cube.contract import DateLike, check_cube, covariate_names
from pyro_stgp.cube.days import show, to_days
from pyro_stgp.cube.hotspots import Rule, rule_of
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest import assembly
from pyro_stgp.ingest.files.formats import Source, read_table
from pyro_stgp.ingest.limits import check_size
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.preparation import make_reading
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.counts import read_counts
from pyro_stgp.ingest.series.covariates import FILLED
from pyro_stgp.ingest.series.dates import day_of
from pyro_stgp.ingest.series.observations import observe
from pyro_stgp.phrases import counted
from pyro_stgp.storage import source_of

_LONGEST_GAP = 180  # days between a cube and a file that is to continue it


def append(
    cube: xr.Dataset,
    cases: Source,
    *,
    deaths: Source | None = None,
    hotspots: Source | None = None,
    covariates: Source | Sequence[Source] = (),
    cumulative: bool | None = None,
    end: DateLike | None = None,
    **reading_options: Any,
) -> xr.Dataset:
    """A new cube with later counts added. Where they overlap the old ones, they replace them.

    The arguments are those of `prepare`. The cube keeps its locations, neighbours and rule.
    """
    cube, reading = check_cube(cube), make_reading(reading_options)
    if (old := ReportedCounts.stored(cube, "cases")) is None:
        raise StgpError(
            f"{source_of(cube, 'cube')}: does not hold its counts as they were reported; "
            "build it with `stgp prepare`, and append to that"
        )
    columns = {name: cube[name].values for name in PLACE_COLUMNS if name in cube}
    places = pd.DataFrame(columns, index=cube.get_index("location").astype(object))
    locations, known = Locations(places), to_days(cube["time"].values)
    span = int(known[0]), day_of(end, "--end")
    if span[1] is not None and span[1] < known[-1]:
        raise StgpError(
            f"--end {end}: is before the cube's end, {show(known[-1])}; give a later one"
        )

    seen = observe(read_table(cases, "cases", reading), locations)
    name, after = seen.table.name, (None, span[1])
    new = read_counts(seen, "cases", len(places), cumulative=cumulative, span=after, like=old)
    counts = {"cases": _merged(old, *new, f"{name}: cases", reading)}
    if dead := ReportedCounts.stored(cube, "deaths"):
        found = assembly.read_deaths(deaths, seen, locations, cumulative, after, dead)
        counts["deaths"] = _merged(dead, *found, f"{name}: deaths", reading) if found else dead
    elif deaths is not None:
        raise StgpError(f"{deaths}: the cube has no deaths to add these to; prepare it afresh")
    weeks = assembly.whole_weeks(counts["cases"], span, span[0], name, reading)
    reading.note(f"Appended {counted(len(weeks) - len(known), 'week')} from {name}.")

    labels: Rule | np.ndarray | None = rule_of(cube)
    if labels is None:
        given = assembly.own_labels(hotspots, seen, locations, weeks)
        past = cube["hotspot"].values if "hotspot" in cube else np.empty((0, len(places)))
        labels = _overlaid(past, given, len(weeks), "hotspot labels", reading)
    elif hotspots is not None:
        raise StgpError(f"{hotspots}: the cube's labels come from a rule; prepare it afresh")
    means = assembly.all_covariates(covariates, locations, weeks, reading)
    for covariate in covariate_names(cube):
        values = cube[covariate].values
        filled = cube[covariate + FILLED].values if covariate + FILLED in cube else 0
        past = np.vstack([np.where(filled, values, np.nan)[:1], np.where(filled, np.nan, values)])
        means[covariate] = _overlaid(past, means.get(covariate), len(weeks) + 1, covariate, reading)

    ends = [cube[end].values for end in ("edge_from", "edge_to") if end in cube]
    result = assembly.assemble(places, np.array(ends).T, weeks, counts, labels, means, reading)
    history = f"{cube.attrs.get('history', '')}\n\n{result.attrs['history']}".strip()
    return result.assign_attrs(cube.attrs, history=history)


def _merged(
    old: ReportedCounts, new: ReportedCounts, given: np.ndarray, what: str, reading: Reading
) -> ReportedCounts:
    if new.cumulative != old.cumulative:
        kind = "running totals" if old.cumulative else "new counts"
        raise StgpError(f"{what} must be {kind}, as the cube's are; or prepare the cube afresh")
    if (gap := new.first - old.last - old.step) > 0:
        problem = f"{what} begin on {show(new.first)}, and the cube ends on {show(old.last)}"
        if gap > _LONGEST_GAP or (not old.cumulative and new.absent is None):
            raise StgpError(
                f"{problem}; give the dates between as well, or for a short gap in new counts say "
                "what they are with --absent zero or --absent missing"
            )
        reading.warn(f"{problem}; the dates between have no report.")
    last = max(old.last, new.last)
    check_size(
        what, "counts (locations times dates)", (last - old.first) // old.step * len(given.T)
    )
    values = old.between(old.first, last).values.copy()
    fresh = new.between(old.first, last).values
    stated = replace(new, values=given).between(old.first, last).values == 1
    past = len(old.values)
    revised = (stated & (fresh != values))[:past]
    values[:past][revised] = fresh[:past][revised]
    values[past:] = fresh[past:]
    if new.absent == "zero" and not old.cumulative:
        values[past:] = np.nan_to_num(values[past:])
    reading.note(
        f"{what} revise {counted(revised.sum(), 'past value')} in "
        f"{counted(revised.any(axis=0).sum(), 'location')}."
    )
    return replace(old, values=values)


def _overlaid(
    past: np.ndarray, new: np.ndarray | None, rows: int, what: str, reading: Reading
) -> np.ndarray:
    values = np.full((rows, past.shape[1]), np.nan)
    values[: len(past)] = past
    if new is None:
        if rows > len(past):
            reading.warn(f"No {what} came with the new weeks.")
        return values
    reading.note(f"Revised {counted((abs(new - values) > 1e-9).sum(), 'past value')} of {what}.")
    return np.where(np.isnan(new), values, new)
