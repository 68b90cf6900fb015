"""From the files that people have to a cube."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import xarray as xr

from pyro_stgp.cube.calendar import MONTHS, WEEKS
from pyro_stgp.cube.contract import DateLike
from pyro_stgp.cube.days import WEEKDAYS, show, weekday
from pyro_stgp.cube.hotspots import make_rule
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest import assembly
from pyro_stgp.ingest.files.formats import Source, read_table
from pyro_stgp.ingest.joining import complete, join
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.places.outlines import read_map_or_table
from pyro_stgp.ingest.places.recoding import read_recode
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.counts import read_counts, read_deaths
from pyro_stgp.ingest.series.covariates import read_covariates
from pyro_stgp.ingest.series.dates import day_of
from pyro_stgp.ingest.series.diseases import open_cases
from pyro_stgp.ingest.series.labels import read_labels
from pyro_stgp.ingest.series.overlay import versions
from pyro_stgp.progress import doing


@doing("preparing")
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
    added: bool | None = None,
    year: int | None = None,
    recode: Source | None = None,
    **reading_options: Any,
) -> xr.Dataset:
    """Build a cube from paths, DataFrames or Datasets.

    Each argument is the flag of `stgp prepare` with that name; see docs/data.md.

    Parameters
    ----------
    cases : path, DataFrame or Dataset
        Counts by date and place: long or wide, daily, weekly or monthly, new or running totals. A
        column `as_of` makes it a table of vintages.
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
        The last days of the first and the last period. A month may be written ``2008-01``.
    week_ends : str, optional
        The weekday on which weeks of daily counts end; by default Saturday.
    rule : dict, optional
        Thresholds of the hotspot rule, such as ``{"min_cases": 50}``.
    only_reported : bool
        Leave out the regions that have no row of counts.
    as_of : date, optional
        When the table was published. It dates one that has no report dates, and ends a register.
    rates : bool
        The values are rates or percentages. They stay unrounded.
    where : dict, optional
        The rows to read of a table with several series, such as ``{"disease": "flu"}``. A value
        may be a list.
    line_list : bool
        Each row of `cases` is one case.
    added : bool, optional
        Whether each row, or each column of a delay, holds what one report added to a count.
    year : int, optional
        The year of weeks or months that have none; for a season, that of its first.
    recode : optional
        A table with the columns `old` and `new`. Old codes are merged into the new, in every file.
    **reading_options
        What a file leaves open: `columns` (a dict of role to name), `date_order`, `week_system`,
        `week_dates`, `decimal`, `absent`, `duplicates`, `missing`, `encoding`, `sheet` and `crs`.
        ``period="month"`` sums daily counts to months, and says that 202403 is no week.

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
    options = {"rates": rates, "where": where, "line_list": line_list, "added": added, "year": year}
    reading = make_reading(reading_options | options, cumulative, start, end, as_of)
    if week_ends is not None:
        if str(week_ends).lower() not in WEEKDAYS:
            raise StgpError(f"--week-ends {week_ends}: is no weekday; give one such as sunday")
        reading.ending = WEEKDAYS.index(week_ends.lower()) - 3
    if rule and hotspots is not None:
        raise StgpError("--rule and --hotspots both make the labels; give one of them")

    if recode is not None:
        reading.recode = read_recode(read_table(recode, "recode", reading), {})
    table = read_map_or_table(regions, "regions", reading)
    rows, diseases = open_cases(cases, reading)
    places, seen, attrs = join(rows, diseases, table, only_reported)
    attrs |= diseases.attributes(reading) if diseases else {}
    del rows, diseases
    locations, units = Locations(places, reading.recode), seen.units

    stated = read_counts(seen, locations.ids)
    reading.period, reading.daily = stated.kind.calendar.period, stated.kind.daily
    if week_ends is not None and reading.calendar == MONTHS:
        raise StgpError(f"--week-ends {week_ends}: the cube is monthly; leave the flag out")
    ledger = assembly.Ledger(reading, min(stated.dates, default=None), len(stated.dates) > 1)
    reports = ledger.follow("cases", versions(stated))
    del stated
    if dead := read_deaths(deaths, seen, locations, reports):
        ledger.follow("deaths", versions(dead, None, reports))
    if reports.step == WEEKS:
        if week_ends is not None and (reports.first - reading.ending) % 7:
            raise StgpError(
                f"--week-ends {week_ends}: the counts are for weeks that end on "
                f"{weekday(reports.first)}, and cannot be cut anew; leave the flag out"
            )
        reading.ending = reports.first
    ends = assembly.whole_periods(reports, reading.start, seen.table)
    labels = None if rule else read_labels(hotspots, seen, locations, ends)
    if labels is not None:
        ledger.follow("hotspot", labels)
    del seen, dead  # the table's text is the largest thing in memory
    kind, thresholds = "rate" if rates else reports.step.adjective, dict(rule or {})
    if reading.calendar == MONTHS:
        kind, thresholds = "monthly", ({"min_cases": 0.0} if rates else {}) | thresholds
    by_rule = make_rule(kind, thresholds) if labels is None else None

    edges = complete(places, population, outlines, adjacency, reading)
    means = read_covariates(covariates, places, ends, reading)
    cube = assembly.assemble(places, edges, ends, ledger, by_rule, means, units)
    return cube.assign_attrs(attrs | ({"added": 1} if added else {}))


def make_reading(options: Mapping[str, Any], cumulative: bool | None, *dates: object) -> Reading:
    """`dates` are those of --start, --end and --as-of."""
    known = [field.name for field in fields(Reading) if field.init]
    if unknown := sorted(set(options) - set(known)):
        raise StgpError(f"there is no option {unknown[0]!r}; files are read by {', '.join(known)}")
    reading = Reading(**{name: value for name, value in options.items() if value is not None})
    start, end, reading.as_of = map(day_of, dates, ("--start", "--end", "--as-of"))
    if start is not None and end is not None and start > end:
        raise StgpError(f"--start {show(start)}: is after --end {show(end)}; swap them")
    reading.start, reading.end, reading.cumulative = start, end, cumulative
    return reading
