"""Join a table of cases to the regions, and settle which of those are the cube's locations."""

import numpy as np
import pandas as pd

from pyro_stgp.ingest.files.table import NoIds, Table
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.places.recoding import recoded
from pyro_stgp.ingest.places.regions import id_column_like, read_regions, spelled_like
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.steps import read_series
from pyro_stgp.ingest.series.total_places import find_totals
from pyro_stgp.phrases import counted, some

# The locations, the cases, and the cube's attributes about a total among the places.
Joined = tuple[pd.DataFrame, Observations, dict[str, str]]


def join(cases: Table, regions: Table, only_reported: bool) -> Joined:
    """For a new cube, whose locations are in the order of their ids."""
    reading, mark = cases.reading, len(cases.reading.account)

    def read(column: int | None) -> tuple[pd.DataFrame, Observations]:
        places = recoded(read_regions(regions, column), reading)
        return places, read_series(cases, Locations(places, reading.recode), "cases")

    try:
        places, seen = read(None)
    except NoIds:
        if (column := id_column_like(regions, cases)) is None:
            raise
        del reading.account[mark:]
        places, seen = read(column)
    theirs = seen.ids.texts[pd.unique(seen.ids.codes[seen.positions >= 0])]
    places = places.set_axis(spelled_like(places.index, theirs))
    return _kept(places, seen, places.index.argsort(), 0, only_reported)


def join_more(
    cases: Table, held: pd.DataFrame, regions: Table | None, only_reported: bool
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
    seen = read_series(cases, Locations(places, reading.recode), "cases")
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
        reading.warn(
            f"{seen.table.name}: has nothing for {counted((~listed).sum(), 'location')} "
            f"({some(places.index[~listed])}); {cure}."
        )
        kept = kept[listed[kept]] if only_reported else kept
    moved = np.full(len(places) + 1, -1, np.int32)  # the last is for -1, no location
    moved[kept] = np.arange(len(kept))
    return places.iloc[kept].copy(), seen.moved(moved), attrs
