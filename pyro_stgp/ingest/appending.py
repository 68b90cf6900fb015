"""Add a later file to a cube."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.changes import without_logs
from pyro_stgp.cube.comparison import check_same_unit
from pyro_stgp.cube.contract import SELECTION, DateLike, check_cube, holds_rates, until
from pyro_stgp.cube.days import show, to_days
from pyro_stgp.cube.derivation import aligned, find_edits
from pyro_stgp.cube.hotspots import rule_of
from pyro_stgp.cube.reported import differ
from pyro_stgp.cube.retraction import retracted_days
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest import assembly
from pyro_stgp.ingest.carrying import carry_covariates, carry_edits, carry_the_rest
from pyro_stgp.ingest.files.formats import Source
from pyro_stgp.ingest.joining import edges_with, held_places, join_more
from pyro_stgp.ingest.limits import check_size
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.places.outlines import read_map_or_table
from pyro_stgp.ingest.preparation import make_reading
from pyro_stgp.ingest.reading import Reading, Undecided
from pyro_stgp.ingest.resuming import held_series, later_vintages, resume
from pyro_stgp.ingest.series.counts import read_counts, read_deaths
from pyro_stgp.ingest.series.covariates import read_covariates
from pyro_stgp.ingest.series.diseases import open_cases
from pyro_stgp.ingest.series.labels import read_labels
from pyro_stgp.ingest.series.overlay import Statements, Versions, versions
from pyro_stgp.ingest.series.publications import on_grid
from pyro_stgp.phrases import counted
from pyro_stgp.progress import doing
from pyro_stgp.storage import source_of

_LONGEST_GAP = 180  # days between a cube and a file that is to continue it


@doing("appending")
def append(
    cube: xr.Dataset,
    cases: Source,
    *,
    deaths: Source | None = None,
    hotspots: Source | None = None,
    covariates: Source | Sequence[Source] = (),
    cumulative: bool | None = None,
    end: DateLike | None = None,
    as_of: DateLike | None = None,
    rates: bool = False,
    where: Mapping[str, Any] | Sequence[str] | None = None,
    line_list: bool = False,
    added: bool | None = None,
    year: int | None = None,
    recode: Source | None = None,
    regions: Source | None = None,
    adjacency: Source | None = None,
    population: Source | None = None,
    outlines: Source | None = None,
    only_reported: bool = False,
    **reading_options: Any,
) -> xr.Dataset:
    """Add later counts to a cube. What they replace stays in it as an earlier vintage.

    Parameters
    ----------
    cube : xarray.Dataset
        From `prepare` or `append`. It keeps its locations, neighbours and rule, the variables
        that you added, and the values that you edited, unless `cases` states those again.
    cases : path, DataFrame or Dataset
        The new dates alone or with any earlier ones. It may have a column `as_of`.
    deaths, hotspots, covariates, cumulative, end : optional
        As in `prepare`.
    as_of : date, optional
        When `cases` was published. By default, the first day after both its last date and the
        cube's newest vintage.
    rates : bool
        Not needed: the file is read as rates if the cube holds rates.
    where, line_list, added, year, recode : optional
        As in `prepare`. The cube remembers its own `recode`.
    regions : optional
        Regions that the cube lacks become its last locations, unknown before their first report.
    adjacency, population, outlines, only_reported : optional
        As in `prepare`, for those new locations.
    **reading_options
        As in `prepare`.

    Returns
    -------
    xarray.Dataset
        A new cube. The last paragraph of its `history` attribute says what was done.

    Examples
    --------
    >>> import pandas as pd
    >>> import pyro_stgp as stgp
    >>> regions = pd.DataFrame({"id": ["a"], "lon": [9.2], "lat": [45.5]})
    >>> old = pd.DataFrame({"week_end": ["2021-01-02", "2021-01-09"], "id": "a", "new_cases": 5})
    >>> new = pd.DataFrame({"week_end": ["2021-01-09", "2021-01-16"], "id": "a", "new_cases": 8})
    >>> cube = stgp.append(stgp.prepare(old, regions), new, as_of="2021-01-18")
    >>> cube["cases"].values.tolist()
    [[5.0], [8.0], [8.0]]
    """
    cube = until(check_cube(cube), None)
    if rates and not holds_rates(cube):
        raise StgpError("--rates: the cube holds counts; give counts, or prepare a cube of rates")
    if "added" in cube.attrs and added is None and not line_list:
        raise Undecided(
            f"{source_of(cube, 'cube')}: was made of what each report added; say whether the new "
            "file is too, with --added or --no-added",
            ["--added"],
        )
    options = {"where": where, "line_list": line_list, "added": added, "year": year}
    options |= reading_options | {"rates": holds_rates(cube)}
    reading = make_reading(options, cumulative, None, end, as_of)
    units = str(cube["cases"].attrs.get("units", "1")) if reading.rates else None
    known, rule = to_days(cube["time"].values), rule_of(cube)
    period = calendar_of(cube).period
    if reading.period not in (None, period):
        raise StgpError(f"--period {reading.period}: the cube has {period}s; leave the flag out")
    reading.period, reading.ending = period, (first := int(known[0]))
    reading.retracted = retracted_days(cube)
    if reading.end is not None and reading.end <= known[-1]:
        if reading.end < known[-1]:
            raise StgpError(
                f"--end {end}: is before the cube's end, {show(known[-1])}; give a later one"
            )
        cube = until(cube, cube["time"].values[-1])
    old, logs = held_series(cube)
    reading.daily = old["cases"].daily
    edits = find_edits(cube, old | aligned(old, first), rule)

    held = held_places(cube, recode, reading)
    more = None if regions is None else read_map_or_table(regions, "regions", reading)
    rows, diseases = open_cases(cases, reading, json.loads(cube.attrs.get(SELECTION, "{}")))
    places, seen, attrs = join_more(rows, diseases, held, more, only_reported)
    attrs |= diseases.attributes(reading) if diseases else {}
    files = population, outlines, adjacency
    if more is None and (only_reported or any(file is not None for file in files)):
        raise StgpError(
            "the cube has settled its locations; --adjacency, --population, --outlines and "
            "--only-reported are for new ones, so give them with --regions or leave them out"
        )
    edges = edges_with(cube, places, files, reading)
    if len(places) > len(held):
        cube, size = without_logs(cube), len(places)
        texts = {name: "" for name, each in cube.variables.items() if each.dtype.kind in "OUT"}
        cube = cube.reindex(location=places.index.to_numpy(object), fill_value=texts)
        old, edits = ({k: grid.widened(size) for k, grid in x.items()} for x in (old, edits))
        logs = {k: replace(log, kind=log.kind.widened(size)) for k, log in logs.items()}
    locations = Locations(places, reading.recode)

    given = [read_counts(seen, locations.ids, old["cases"])]
    if "deaths" in old:
        given += filter(None, [read_deaths(deaths, seen, locations, old["deaths"])])
    elif deaths is not None:
        raise StgpError(f"{deaths}: the cube has no deaths to add these to; prepare it afresh")
    stated = {new.name: later_vintages(new, old, logs) for new in given}
    ledger = resume(old | edits, logs, stated["cases"], reading)
    for statements in stated.values():
        _add(statements, ledger, reading)
    ends = assembly.whole_periods(ledger.newest["cases"], first, seen.table)
    reading.note(f"Appended {counted(len(ends) - len(known), period)} from {seen.table.name}.")
    carry_edits(old, stated, ledger, rule, first)

    if rule is None:
        labels = read_labels(hotspots, seen, locations, ends, old.get("hotspot"))
        if labels is not None:
            _add_labels(labels, ledger)
        elif len(ends) > len(known):
            reading.warn(f"No hotspot labels came with the new {period}s.")
    elif hotspots is not None:
        raise StgpError(f"{hotspots}: the cube's labels come from a rule; prepare it afresh")
    means = read_covariates(covariates, places, ends, reading)
    means = carry_covariates(cube, means, len(ends), reading)

    result = assembly.assemble(places, edges, ends, ledger, rule, means, units)
    result = carry_the_rest(cube, result, reading)
    history = "\n".join([str(cube.attrs.get("history", "")), "", *reading.account]).strip()
    own = {key: value for key, value in result.attrs.items() if key.startswith(("stgp_", "recode"))}
    return result.assign_attrs(attrs | cube.attrs | own, history=history)


def _add(new: Statements, ledger: assembly.Ledger, reading: Reading) -> None:
    old, what = ledger.newest[new.name], f"{new.seen.table.name}: {new.name}"
    if new.kind.cumulative != old.cumulative:
        kind = "running totals" if old.cumulative else "new counts"
        raise StgpError(f"{what} must be {kind}, as the cube's are; or prepare the cube afresh")
    first = min((span[0] for span in new.spans), default=old.last)
    if (gap := first - old.step.shift(old.last, 1)) > 0:
        problem = f"{what} begin on {show(first)}, and the cube ends on {show(old.last)}"
        if gap > _LONGEST_GAP or (not old.cumulative and new.kind.absent is None):
            raise StgpError(
                f"{problem}; give the dates between as well, or for a short gap in new counts say "
                "what they are with --absent zero or --absent missing"
            )
        reading.warn(f"{problem}; the dates between have no report.")
    last = max([old.last, *(span[1] for span in new.spans)])
    cells = old.row(last) * old.values.shape[1]
    check_size(what, "counts (locations times dates)", cells)
    if old.averaged:
        held = old.between(old.first, last)
        check_same_unit(held.values, on_grid(new.publications, held), new.seen.table.name)
    now = ledger.follow(new.name, versions(new, old, ledger.newest["cases"]))
    revised = differ(old.values, now.like(old))
    if not revised.any():
        reading.note(f"{what} revise no past value.")
        return
    reading.note(
        f"{what} revise {counted(revised.sum(), 'past value')} in "
        f"{counted(revised.any(axis=0).sum(), 'location')}."
    )
    end = max((span[1] for span in new.spans), default=old.last)
    if first <= old.first and end < old.last and not new.seen.added:
        reading.warn(
            f"{what} end on {show(end)}, before the cube's {show(old.last)}. If this is an older "
            "download, it has replaced newer counts: go back to the cube or edition before it."
        )


def _add_labels(given: Versions, ledger: assembly.Ledger) -> None:
    old = ledger.newest.get("hotspot")
    # Labels from before the cube's newest vintage cannot go back in time.
    floor = int(ledger.logs["hotspot"].dates[-1]) if "hotspot" in ledger.logs else 0
    new = ledger.follow("hotspot", ((day and max(day, floor), labels) for day, labels in given))
    if old is not None:
        revised = (abs(new.like(old) - old.values) > 0).sum()
        ledger.reading.note(f"Revised {counted(revised, 'past value')} of hotspot labels.")
