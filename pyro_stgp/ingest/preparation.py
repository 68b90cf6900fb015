"""From the files that people have to a cube."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import xarray as xr

from pyro_stgp.cube.contract import DateLike
from pyro_stgp.cube.days import WEEKDAYS, show, weekday
from pyro_stgp.cube.hotspots import make_rule
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest import assembly
from pyro_stgp.ingest.files.formats import Source, read_table
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.places.neighbours import find_edges
from pyro_stgp.ingest.places.outlines import read_map_or_table
from pyro_stgp.ingest.places.regions import (
    read_outlines,
    read_population,
    read_regions,
    spelled_like,
)
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.counts import read_counts
from pyro_stgp.ingest.series.dates import day_of
from pyro_stgp.ingest.series.observations import observe
from pyro_stgp.ingest.series.values import read_values
from pyro_stgp.ingest.series.versions import versions
from pyro_stgp.phrases import counted, some


def prepare(
    cases: Source,
    regions: Source,
    adjacency: Source | None = None,
    *,
    deaths: Source | None = None,
    hotspots: Source | None = None,
    covariates: Source | Sequence[Source] = (),
    population: Source | None = None,
    outlines: Source | None = None,
    cumulative: bool | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    week_ends: str | None = None,
    rule: Mapping[str, float] | None = None,
    only_reported: bool = False,
    as_of: DateLike | None = None,
    rates: bool = False,
    **reading_options: Any,
) -> xr.Dataset:
    """Build a cube from paths, DataFrames or Datasets.

    Each argument is the flag of `stgp prepare` with that name; see docs/data.md.

    Parameters
    ----------
    cases : path, DataFrame or Dataset
        Counts by date and place: long or wide, daily or weekly, new or running totals. A column
        `as_of` makes it a table of vintages.
    regions : path, DataFrame or Dataset
        Ids with coordinates, or a map.
    adjacency : optional
        Pairs of neighbours. By default, outlines that touch, or else the nearest places.
    deaths, hotspots : optional
        Deaths and your own labels, if they are not beside the cases.
    covariates : optional
        One table of numbers, or a list of them, by place, by date or by both.
    population, outlines : optional
        For regions that lack them.
    cumulative : bool, optional
        Whether the counts are running totals, where the table leaves that open.
    start, end : date, optional
        The last days of the first and the last week.
    week_ends : str, optional
        The weekday on which weeks of daily counts end; by default Saturday.
    rule : dict, optional
        Thresholds of the hotspot rule, such as ``{"min_cases": 50}``.
    only_reported : bool
        Leave out the regions that have no row of counts.
    as_of : date, optional
        When a table without that column was published. It becomes the cube's first vintage.
    rates : bool
        The values are rates or percentages. They stay unrounded.
    **reading_options
        What a file leaves open: `columns` (a dict of role to name), `date_order`, `week_system`,
        `week_dates`, `decimal`, `absent`, `duplicates`, `missing`, `encoding`, `sheet` and `crs`.

    Returns
    -------
    xarray.Dataset
        The cube. Its `history` attribute says what was done.

    Examples
    --------
    >>> import pandas as pd
    >>> import pyro_stgp as stgp
    >>> regions = pd.DataFrame({"id": ["a"], "lon": [9.2], "lat": [45.5]})
    >>> days = pd.date_range("2021-01-03", periods=14)
    >>> cases = pd.DataFrame({"date": days, "id": "a", "new_cases": 2})
    >>> stgp.prepare(cases, regions)["cases"].values.tolist()
    [[14.0], [14.0]]
    """
    reading = make_reading(reading_options | {"rates": rates})
    span = day_of(start, "--start"), day_of(end, "--end")
    date = day_of(as_of, "--as-of")
    if span[0] is not None and span[1] is not None and span[0] > span[1]:
        raise StgpError(f"--start {show(span[0])}: is after --end {show(span[1])}; swap them")
    if rule and hotspots is not None:
        raise StgpError("--rule and --hotspots both make the labels; give one of them")

    places = read_regions(read_map_or_table(regions, "regions", reading))
    seen = observe(read_table(cases, "cases", reading), Locations(places))
    theirs = seen.ids.texts[np.unique(seen.ids.codes[seen.positions >= 0])]
    places = places.set_axis(spelled_like(places.index, theirs))
    kept = places.index.argsort()
    listed = np.bincount(seen.positions + 1, minlength=len(places) + 1)[1:] > 0
    if not listed.all():
        cure = "they are left out" if only_reported else "--only-reported leaves them out"
        reading.warn(
            f"{seen.table.name}: has nothing for {counted((~listed).sum(), 'location')} "
            f"({some(places.index[~listed])}); {cure}."
        )
        kept = kept[listed[kept]] if only_reported else kept
    moved = np.full(len(places) + 1, -1, np.int32)  # the last is for -1, no location
    moved[kept] = np.arange(len(kept))
    places, seen = places.iloc[kept].copy(), replace(seen, positions=moved[seen.positions])
    locations = Locations(places)

    values = read_values(seen, "cases", cumulative)
    units = values.units
    stated = read_counts(seen, values, len(places), cumulative=cumulative, span=span, as_of=date)
    ledger = assembly.Ledger(reading, min(stated.dates, default=None), len(stated.dates) > 1)
    ledger.follow("cases", versions(stated, None, reading))
    del stated, values
    reports = ledger.newest["cases"]
    if dead := assembly.read_deaths(deaths, seen, locations, cumulative, span, date, reports):
        ledger.follow("deaths", versions(dead, None, reading))
    weeks = assembly.whole_weeks(
        reports, span, _ending(reports, week_ends), seen.table.name, reading
    )
    labels = None if rule else assembly.own_labels(hotspots, seen, locations, weeks, date)
    if labels is not None:
        ledger.follow("hotspot", labels)
    del seen, dead  # the table's text is the largest thing in memory
    by_rule = make_rule(
        "rate" if rates else "daily" if reports.step == 1 else "weekly", dict(rule or {})
    )

    if population is not None:
        table = read_table(population, "population", reading)
        places["population"] = read_population(table, locations)
    if outlines is not None:
        table = read_map_or_table(outlines, "outlines", reading)
        places["geometry"] = read_outlines(table, locations)
    borders = None if adjacency is None else read_map_or_table(adjacency, "adjacency", reading)
    edges = locations.ids[find_edges(borders, places, reading)]
    means = assembly.all_covariates(covariates, locations, weeks, reading)
    return assembly.assemble(
        places, edges, weeks, ledger, by_rule if labels is None else None, means, reading, units
    )


def make_reading(options: Mapping[str, Any]) -> Reading:
    known = [field.name for field in fields(Reading) if field.init]
    if unknown := sorted(set(options) - set(known)):
        raise StgpError(f"there is no option {unknown[0]!r}; files are read by {', '.join(known)}")
    return Reading(**{name: value for name, value in options.items() if value is not None})


def _ending(cases: ReportedCounts, week_ends: str | None) -> int:
    """A day on which a week ends."""
    if week_ends is None and cases.step == 7:
        return cases.first
    name = str(week_ends or "saturday").lower()
    if name not in WEEKDAYS:
        raise StgpError(f"--week-ends {week_ends}: is no weekday; give one such as sunday")
    ending = WEEKDAYS.index(name) - 3
    if cases.step == 7 and (cases.first - ending) % 7:
        raise StgpError(
            f"--week-ends {week_ends}: the counts are for weeks that end on "
            f"{weekday(cases.first)}, and cannot be cut anew; leave the flag out"
        )
    return ending
