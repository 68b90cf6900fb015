"""Any table of numbers by place, by date or by both, as each period's mean."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.building import ATTRIBUTES
from pyro_stgp.cube.calendar import MONTHS, Calendar
from pyro_stgp.cube.days import show
from pyro_stgp.cube.reported import carried
from pyro_stgp.ingest.files.formats import Source, read_table
from pyro_stgp.ingest.files.headers import NAMES
from pyro_stgp.ingest.files.numbers import is_numeric, numbers
from pyro_stgp.ingest.files.rows import chosen_rows, combined, repeats
from pyro_stgp.ingest.files.table import Cells, Table
from pyro_stgp.ingest.places.locations import Locations, id_columns
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.dates import Dates, a_week_apart, week_ends
from pyro_stgp.ingest.series.layout import dated_columns, table_dates
from pyro_stgp.ingest.series.observations import Observations, observe
from pyro_stgp.ingest.series.periods import in_months
from pyro_stgp.phrases import counted, some

FILLED, POPULATION = "_filled", "population"
_GOOGLE = "_percent_change_from_baseline"
_NOT_COVARIATES = {
    name for role in ("id", "date", "year", "week", "lon", "lat") for name in NAMES[role]
} - {"x", "y"} | {"", "unnamed0", "statefips", "uid", "sumlev"}
_TAKEN = re.compile(
    rf"^({'|'.join(ATTRIBUTES)}|edge|earlier|time_bounds|bound|later_day|report|vintage_key|vintage_bound)$"
    rf"|({FILLED}|_reports|_vintage_span)$|^(edited_\w+|cases|deaths|hotspot)_vintage"
)


def read_covariates(
    sources: Source | Sequence[Source], places: pd.DataFrame, ends: np.ndarray, reading: Reading
) -> dict[str, np.ndarray]:
    """Means on (1 + period, location), NaN in gaps. Row 0 is the last one before the first period.

    A column `population` is no covariate. `places` that have none get its newest values.
    """
    locations = Locations(places, reading.recode)
    means: dict[str, np.ndarray] = {}
    listed = sources if isinstance(sources, list | tuple) else [sources]
    for table in (read_table(each, "covariates", reading) for each in listed if each is not None):
        for name, values in _read(table, locations, ends).items():
            # Files may share a covariate, as Google's yearly ones do, if they don't disagree.
            earlier = means.get(name, values)
            if (abs(earlier - values)[1:] > 1e-9).any():
                table.warn(
                    f"its {name} replaces an earlier file's in some {reading.calendar.period}s."
                )
            means[name] = np.where(np.isnan(values), earlier, values)
    if (people := means.pop(POPULATION, None)) is not None:
        start = "The covariates' `population` is no covariate"
        if POPULATION in places or reading.recode:  # a mean of merged places is not their sum
            reading.note(f"{start}, and was left out; that of --regions or --population counts.")
        else:
            places[POPULATION] = carried(people)[-1]
            reading.note(f"{start}; its newest values are the locations' population.")
    return means


def _read(table: Table, locations: Locations, ends: np.ndarray) -> dict[str, np.ndarray]:
    seen, scope = _observe(chosen_rows(table), locations, ends)
    calendar = table.reading.calendar
    seen = in_months(seen) if calendar == MONTHS and scope != "place" else seen
    table, days = seen.table, seen.dates.days
    if not seen.dates.monthly and (seen.dates.marks or a_week_apart(seen.dates.distinct)):
        days = week_ends(table, seen.dates)
    row = calendar.between(ends[0], days - 1) + 1  # a value counts when its own period is over
    size = 1 if scope == "date" else len(locations)
    usable = (seen.positions >= 0) & (row < len(ends))
    keys = seen.cell_numbers()

    means = {}
    for name, columns in _series(seen).items():
        values = numbers(table, *columns)
        entries = np.flatnonzero(usable & ~np.isnan(values))
        if (clashes := entries[repeats(keys[entries], values[entries])[1]]).size:
            cure = f"keep one value of {name} for each location and date, such as with --where"
            raise seen.clash(clashes[0, 0], clashes[0, 1], values, cure)
        entries = entries[~pd.Index(keys[entries]).duplicated()]
        grid = _means(row[entries], seen.positions[entries], values[entries], len(ends), size)
        grid = carried(grid) if scope == "place" else grid
        means[name] = np.broadcast_to(grid, (len(grid), len(locations)))
    hows = {"date": "the same everywhere", "place": f"the same each {calendar.period}"}
    if names := [name for name in means if name != POPULATION]:
        table.note(
            f"covariates {some(names, 8)} ({hows.get(scope, f'{calendar.adjective} means')})."
        )
    if (future := (seen.positions >= 0) & (row >= len(ends))).any():
        table.note(
            f"left out its values after the last {calendar.period}, to {show(days[future].max())}."
        )
    return means


def with_gaps_filled(name: str, means: np.ndarray, calendar: Calendar) -> dict[str, xr.DataArray]:
    """A covariate whose gaps hold its last earlier value, and the flag that marks them."""
    values, dims = carried(means)[1:], ("time", "location")
    flag = {
        "long_name": f"whether {name} was carried forward from an earlier {calendar.period}",
        "flag_values": np.array([0, 1], np.int8),
        "flag_meanings": "not_filled filled",
    }
    filled = (np.isnan(means[1:]) & ~np.isnan(values)).astype(np.int8)
    attrs = {"long_name": name.replace("_", " "), "ancillary_variables": name + FILLED}
    return {
        name: xr.DataArray(values, dims=dims, attrs=attrs),
        name + FILLED: xr.DataArray(filled, dims=dims, attrs=flag),
    }


def _observe(table: Table, locations: Locations, ends: np.ndarray) -> tuple[Observations, str]:
    """The table's entries, and whether they vary by "place", by "date" or by "both"."""
    located = locations.in_table(table)
    if located and (others := located.positions < 0).any():
        # Dropped before anything is parsed: Google's file covers the whole world.
        unknown = located.ids.texts[np.unique(located.ids.codes[others])]
        table.note(
            f"left out {counted(others.sum(), 'row')} of other places: "
            f"{some(text or '(blank)' for text in unknown)}."
        )
        table = table.where(~others)
    dates = table_dates(table)
    if dates is None and not dated_columns(table):
        column, ids, positions = locations.need_in_table(table)
        always = Dates(np.full(len(table), ends[0]))
        parts = locations.parts(ids.texts)[ids.codes]
        if repeats(combined(positions, parts)[positions >= 0], positions[positions >= 0])[0]:
            raise table.lacks("date")
        return Observations(table, always, ids, positions, (), column, parts=parts), "place"
    placed = located or id_columns(table) or (locations.find(table.header) >= 0).any()
    if dates and not placed and len(np.unique(dates.days)) == len(table):
        everywhere = np.zeros(len(table), np.int32)
        ids = Cells(everywhere, np.array(["every location"], dtype=object))
        return Observations(table, dates, ids, everywhere), "date"
    seen = observe(table, locations)
    seen.warn_of_unmatched_ids()
    return seen, "both"


def _series(seen: Observations) -> dict[str, tuple[int, ...]]:
    """Each covariate's name and columns. A wide table holds one, named after its file."""
    table = seen.table
    if seen.wide:
        stem = "covariate" if table.name.startswith("the ") else Path(table.name).name.split(".")[0]
        return {_name(table, stem): seen.wide}
    series: dict[str, tuple[int, ...]] = {}
    skipped = []
    for column, title in enumerate(table.header):
        if column in (seen.id_column, *seen.dates.columns):
            continue
        coded = re.search(r"(?i)(^|[\W_])(id|code|fips)$", title)
        if coded or table.keys[column] in _NOT_COVARIATES or not is_numeric(table, column):
            skipped += [title] if title else []
        elif (name := _name(table, title)) in series:
            raise table.error(f"has two columns called {name!r}; rename one")
        else:
            series[name] = (column,)
    if not series:
        raise table.error("has no column of numbers to use as a covariate; check it")
    if skipped:
        table.note(f"not covariates (text, ids or dates): {some(skipped)}.")
    return series


def _name(table: Table, title: str) -> str:
    name = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFC", title).lower()).strip("_")
    name = name.removesuffix(_GOOGLE)[:100]
    if not name or (_TAKEN.search(name) and name != POPULATION):
        raise table.error(
            f"a covariate cannot be called {title!r}, which the cube uses; rename or remove it"
        )
    return name


def _means(
    row: np.ndarray, position: np.ndarray, values: np.ndarray, rows: int, size: int
) -> np.ndarray:
    early = row < 0
    latest = np.full(size, np.iinfo(np.int64).min)
    np.maximum.at(latest, position[early], row[early])
    kept = ~early | (row == latest[position])
    cells = ((row.clip(min=-1) + 1) * size + position)[kept]
    total, count = (np.bincount(cells, w, (rows + 1) * size) for w in (values[kept], None))
    return np.where(count > 0, total / count.clip(min=1), np.nan).reshape(-1, size)
