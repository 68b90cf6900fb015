"""Settle a cube's locations: join the cases to the regions, and give those their neighbours."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.building import PLACE_COLUMNS
from pyro_stgp.ingest.files.formats import Source, read_table
from pyro_stgp.ingest.files.table import NoIds, Table
from pyro_stgp.ingest.places.locations import Locations, loose_id
from pyro_stgp.ingest.places.neighbours import find_edges
from pyro_stgp.ingest.places.outlines import read_map_or_table
from pyro_stgp.ingest.places.recoding import read_recode, recoded
from pyro_stgp.ingest.places.regions import (
    id_column_like,
    read_outlines,
    read_population,
    read_regions,
    spelled_like,
)
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.diseases import Diseases
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.steps import read_series
from pyro_stgp.ingest.series.sums import find_totals
from pyro_stgp.phrases import counted, some
from pyro_stgp.progress import doing

# The locations, the cases, and the cube's attributes about a total among the places.
Joined = tuple[pd.DataFrame, Observations, dict[str, str]]


@doing("reading dates and places")
def join(cases: Table, diseases: Diseases | None, regions: Table, only_reported: bool) -> Joined:
    """For a new cube, whose locations are in the order of their ids."""
    reading, mark = cases.reading, len(cases.reading.account)

    def read(column: int | None) -> tuple[pd.DataFrame, Observations]:
        places = recoded(read_regions(regions, column), reading)
        return places, read_series(cases, Locations(places, reading.recode), "cases", diseases)

    try:
        places, seen = read(None)
    except NoIds:
        if (column := id_column_like(regions, diseases.table if diseases else cases)) is None:
            raise
        del reading.account[mark:]
        places, seen = read(column)
    theirs = seen.ids.texts[pd.unique(seen.ids.codes[seen.positions >= 0])]
    places = places.set_axis(spelled_like(places.index, theirs))
    return _kept(places, seen, places.index.argsort(), 0, only_reported)


def join_more(
    cases: Table,
    diseases: Diseases | None,
    held: pd.DataFrame,
    regions: Table | None,
    only_reported: bool,
) -> Joined:
    """For a cube with the locations `held`, after which come the regions that it lacks."""
    reading, places = cases.reading, held
    if regions is not None:
        known = Locations(held, reading.recode)
        given = recoded(read_regions(regions, known.column_of_ids(regions)), reading)
        given = given.set_axis(spelled_like(given.index, known.ids, strictly=False))
        new = given[(known.find(given.index, names=False) < 0) & ~given.index.isin(reading.totals)]
        blanks = {name: "" for name in held if held[name].dtype.kind != "f"}
        new = new.reindex(columns=held.columns).astype(dict.fromkeys(blanks, object)).fillna(blanks)
        places = pd.concat([held, new]) if len(new) else held
    seen = read_series(cases, Locations(places, reading.recode), "cases", diseases)
    if places is held:
        return places, seen, {}
    return _kept(places, seen, np.arange(len(places)), len(held), only_reported)


def _kept(
    places: pd.DataFrame, seen: Observations, order: np.ndarray, held: int, only_reported: bool
) -> Joined:
    reading = seen.table.reading
    totals, attrs = ([], {}) if seen.listed or reading.rates else find_totals(seen, places, held)
    kept = order[~np.isin(order, totals)]
    listed = np.bincount(seen.positions + 1, minlength=len(places) + 1)[1:] > 0
    listed[:held] = listed[list(seen.unsure)] = True
    if not listed.all():
        cure = "they are left out" if only_reported else "--only-reported leaves them out"
        # Most places never have a case of a rare disease.
        is_usual = seen.coverage is not None and seen.listed and not only_reported
        (seen.table.note if is_usual else seen.table.warn)(
            f"has nothing for {counted((~listed).sum(), 'location')} "
            f"({some(places.index[~listed])}); {cure}."
        )
        kept = kept[listed[kept]] if only_reported else kept
    moved = np.full(len(places) + 1, -1, np.int32)  # the last is for -1, no location
    moved[kept] = np.arange(len(kept))
    return places.iloc[kept].copy(), seen.moved(moved), attrs


def complete(
    places: pd.DataFrame,
    population: Source | None,
    outlines: Source | None,
    adjacency: Source | None,
    reading: Reading,
) -> np.ndarray:
    """Give the places their population and outlines, and return the pairs of neighbours."""
    locations = Locations(places, reading.recode)
    if population is not None:
        table = read_table(population, "population", reading)
        places["population"] = read_population(table, locations)
    if outlines is not None:
        table = read_map_or_table(outlines, "outlines", reading)
        places["geometry"] = read_outlines(table, locations)
    borders = None if adjacency is None else read_map_or_table(adjacency, "adjacency", reading)
    return locations.ids[find_edges(borders, places, reading)]


def held_places(cube: xr.Dataset, recode: Source | None, reading: Reading) -> pd.DataFrame:
    """The cube's locations. `reading` learns its old codes and the id of its total."""
    ids = cube.get_index("location").astype(object)
    reading.recode = json.loads(cube.attrs.get("recode", "{}"))
    if "total_location" in cube.attrs:
        reading.totals.add(cube.attrs["total_location"])
    if recode is not None:
        table = read_table(recode, "recode", reading)
        reading.recode = read_recode(table, reading.recode)
        if held := [id_ for id_ in ids if loose_id(id_) in reading.recode]:
            raise table.error(
                f"would merge the cube's own {some(held)}; prepare the cube afresh with --recode, "
                "or swap `old` and `new` to keep its codes"
            )
    return pd.DataFrame({n: cube[n].values for n in PLACE_COLUMNS if n in cube}, index=ids)


def edges_with(
    cube: xr.Dataset,
    places: pd.DataFrame,
    files: tuple[Source | None, Source | None, Source | None],
    reading: Reading,
) -> np.ndarray:
    """The cube's pairs of neighbours, and those of the new `places`, which `files` complete."""
    ends = [cube[end].values for end in ("edge_from", "edge_to") if end in cube]
    edges, new = np.array(ends, object).T.reshape(-1, 2), places.index[cube.sizes["location"] :]
    if new.empty:
        return edges
    reading.note(f"Added {counted(len(new), 'location')}: {some(new)}.")
    given = places.copy()
    found = complete(given, *files, reading)
    places.loc[new] = given.loc[new, places.columns]
    found = found[np.isin(found, new).any(axis=1)]
    bare = new[given.loc[new, "geometry"] == ""] if "geometry" in given else []
    if files[2] is None and len(bare := np.setdiff1d(bare, found)):
        reading.note(f"For want of an outline, the nearest are the neighbours of {some(bare)}.")
        near = given.index.to_numpy(object)[find_edges(None, given[["lon", "lat"]], Reading())]
        found = np.vstack([found, near[np.isin(near, bare).any(axis=1)]])
    return np.vstack([edges, found])
