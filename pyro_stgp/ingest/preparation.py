"""From the files that people have to a cube."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import xarray as xr

from pyro_stgp.cube.contract import DateLike
from pyro_stgp.cube.days import WEEKDAYS, show, weekday
from pyro_stgp.cube.hotspots import make_rule
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest import assembly
from pyro_stgp.ingest.files.formats import Source, read_table
from pyro_stgp.ingest.joining import join
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.places.outlines import read_map_or_table
from pyro_stgp.ingest.places.recoding import read_recode
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.counts import read_counts
from pyro_stgp.ingest.series.dates import day_of
from pyro_stgp.ingest.series.versions import versions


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
    where: Mapping[str, Any] | Sequence[str] | None = None,
    line_list: bool = False,
    year: int | None = None,
    recode: Source | None = None,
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
    where : dict, optional
        The rows to read of a table with several series, such as ``{"disease": "flu"}``. A value
        may be a list.
    line_list : bool
        Each row of `cases` is one case.
    year : int, optional
        The year of week numbers that have none; for a season, that of its first week.
    recode : optional
        A table with the columns `old` and `new`. Old codes are merged into the new, in every file.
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
    reading = make_reading(
        reading_options, rates=rates, where=where, line_list=line_list, year=year
    )
    span = day_of(start, "--start"), day_of(end, "--end")
    date = day_of(as_of, "--as-of")
    if span[0] is not None and span[1] is not None and span[0] > span[1]:
        raise StgpError(f"--start {show(span[0])}: is after --end {show(span[1])}; swap them")
    if rule and hotspots is not None:
        raise StgpError("--rule and --hotspots both make the labels; give one of them")

    if recode is not None:
        reading.recode = read_recode(read_table(recode, "recode", reading), {})
    table = read_map_or_table(regions, "regions", reading)
    places, seen, values, attrs = join(
        read_table(cases, "cases", reading), table, cumulative, only_reported
    )
    locations, units = Locations(places, reading.recode), values.units

    stated = read_counts(seen, values, locations.ids, cumulative=cumulative, span=span, as_of=date)
    ledger = assembly.Ledger(reading, min(stated.dates, default=None), len(stated.dates) > 1)
    ledger.follow("cases", versions(stated, None, reading))
    del stated, values
    reports = ledger.newest["cases"]
    if dead := assembly.read_deaths(deaths, seen, locations, cumulative, span, date, reports):
        ledger.follow("deaths", versions(dead, None, reading, reports))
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

    edges = assembly.complete(places, population, outlines, adjacency, reading)
    means = assembly.all_covariates(covariates, locations, weeks, reading)
    labelling = by_rule if labels is None else None
    cube = assembly.assemble(places, edges, weeks, ledger, labelling, means, reading, units)
    return cube.assign_attrs(attrs)


def make_reading(options: Mapping[str, Any], **more: Any) -> Reading:
    options = {**options, **more}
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
