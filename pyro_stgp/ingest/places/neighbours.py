"""Pairs of neighbours, as positions among the locations."""

import numpy as np
import pandas as pd

from pyro_stgp.ingest.files.headers import plain
from pyro_stgp.ingest.files.numbers import numbers
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.places.outlines import touching
from pyro_stgp.ingest.places.regions import read_outlines
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.phrases import counted, some

NEAREST = 5  # about as many as border a region on most maps
_PAIRS = (
    "id_1 id_2, from to, source target, edge_from edge_to, from_id to_id, id_a id_b, "
    "county_geoid neighbor_geoid, fipscounty fipsneighbor, id neighbor, id neighbour"
)


def find_edges(table: Table | None, places: pd.DataFrame, reading: Reading) -> np.ndarray:
    """Each pair once and in order: from a table, or else outlines, or else by distance."""
    if table is not None:
        pairs, source = _read(table, Locations(places, reading.recode)), f"from {table.name}"
    else:
        outlined = "geometry" in places
        pairs = touching(places["geometry"].to_numpy(object)) if outlined else np.empty((0, 2))
        source = "from outlines that touch"
        if not (pairs[:, 0] != pairs[:, 1]).any():
            pairs = _nearest(places)
            source = f"each location's {NEAREST} nearest, for want of --adjacency or outlines"
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)
    reading.note(f"{counted(len(pairs), 'pair')} of neighbours: {source}.")
    return pairs


def _nearest(places: pd.DataFrame) -> np.ndarray:
    from scipy.spatial import KDTree

    lon, lat = np.radians(places[["lon", "lat"]].to_numpy(float)).T
    points = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    count = min(NEAREST + 1, len(points))
    near = KDTree(points).query(points, k=count)[1]
    return np.c_[np.repeat(np.arange(len(points)), count), near.ravel()]


def _read(table: Table, locations: Locations) -> np.ndarray:
    if table.find("geometry") is not None:
        return touching(read_outlines(table, locations))
    ends = _ends(table, locations)
    codes, texts = pd.factorize(ends.ravel())
    positions = locations.find(texts)
    pairs = positions[codes].reshape(-1, 2)
    known = (pairs >= 0).all(axis=1)
    if not known.any():
        raise table.error(
            f"no pair joins two of the regions ({some(locations.ids, 3)}); use their ids, or name "
            "the columns with --column from=NAME --column to=NAME"
        )
    lacking = (positions < 0) & np.array([text not in table.reading.totals for text in texts])
    if lost := lacking[codes].reshape(-1, 2).any(axis=1).sum():
        table.warn(
            f"left out {counted(lost, 'pair')} with an id that the regions lack: "
            f"{some(text or '(blank)' for text in texts[lacking])}."
        )
    return pairs[known]


def _ends(table: Table, locations: Locations) -> np.ndarray:
    """The ids of each pair, as written."""
    header = table.header
    while not header[-1]:
        header = header[:-1]

    def pairs(first: int, second: int, headed: bool = True) -> np.ndarray:
        ends = np.c_[table.cells(first).values(), table.cells(second).values()]
        return ends if headed else np.vstack([[header[first], header[second]], ends])

    if len(header) == 4 and header[1].isdecimal() and header[3].isdecimal() and "," in header[0]:
        # The Census layout of 2010 has no header, and names a county only on its first line.
        ends = pairs(1, 3, headed=False)
        ends[:, 0] = pd.Series(ends[:, 0]).mask(ends[:, 0] == "").ffill()
        return ends
    across = locations.find(header) >= 0
    if len(header) > 2 and across[1:].mean() > 0.5 and not across[0]:  # a square matrix
        linked = np.nan_to_num(numbers(table, *range(1, len(header)))).reshape(-1, len(table))
        if (linked > 0).mean() > 0.5 and (linked > 1).any():
            raise table.error("looks like distances; give 1 for neighbours, else 0")
        column, row = np.nonzero(linked)
        return np.c_[table.cells(0).values()[row], np.array(header[1:], dtype=object)[column]]
    if len(header) == 2:
        table.named("from"), table.named("to")
        return pairs(0, 1, headed=not across.any())

    first, second = _columns(table, locations)
    ends, weight = pairs(first, second), table.find("weight")
    return ends if weight is None else ends[numbers(table, weight) != 0]


def _columns(table: Table, locations: Locations) -> tuple[int, int]:
    first, second = table.named("from"), table.named("to")
    if first is not None and second is not None:
        return first, second
    share = [(locations.find(table.cells(c).texts) >= 0).mean() for c in range(len(table.header))]
    for pair in _PAIRS.split(","):
        first, second = (table.first((plain(name),)) for name in pair.split())
        if first is not None and second is not None and share[first] and share[second]:
            return first, second
    likely = [c for c, part in enumerate(share) if part > 0.5 and c != table.find("weight")]
    if len(likely) != 2:
        raise table.lacks("from", " --column to=NAME")
    return likely[0], likely[1]
