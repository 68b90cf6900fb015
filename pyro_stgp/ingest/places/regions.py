"""The cube's locations: ids, coordinates, and where known names, groups, people and outlines."""

import re

import numpy as np
import pandas as pd
import shapely

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import ID_LIKE, NAME_LIKE
from pyro_stgp.ingest.files.numbers import numbers
from pyro_stgp.ingest.files.rows import combined, repeats, without_totals
from pyro_stgp.ingest.files.table import Cells, Table
from pyro_stgp.ingest.limits import check_size
from pyro_stgp.ingest.places.locations import Locations, loose_id, open_columns, tidy_id
from pyro_stgp.ingest.places.outlines import as_outlines, centres, shapes_in
from pyro_stgp.ingest.places.united_states import are_counties, census_codes
from pyro_stgp.phrases import counted, some

SAME_PEOPLE = 0.05  # the share by which two counts of one population may differ
_DATED_POPULATION = re.compile(r"^(pop|population|popestimate)\d+$")


def read_regions(table: Table, column: int | None = None) -> pd.DataFrame:
    """A row for each location, in the order of the ids, which may be given their `column`."""
    table = without_totals(table)
    column, cells = _ids(table) if column is None else (column, table.cells(column))
    ids = np.array([tidy_id(text) for text in cells.texts], dtype=object)[cells.codes]
    shapes = shapes_in(table)
    rows = pd.DataFrame(_coordinates(table, shapes), columns=["lon", "lat"])
    usable = (rows.notna().all(axis=1) & (rows != 0).any(axis=1)).to_numpy() & (ids != "")
    if not usable.any():
        raise table.error("no row has both an id and coordinates; check the file")
    if lost := sorted(set(ids[~usable]) - set(ids[usable])):
        table.warn(
            "left out for want of an id or coordinates: "
            f"{some(text or f'line {table.lines[ids == text][0]}' for text in lost)}."
        )
    title = "fips" if column is None else table.keys[column]
    if are_counties(ids[usable], title, rows["lon"][usable], rows["lat"][usable]):
        ids = np.array([text.zfill(5) for text in ids], dtype=object)

    name, group = table.find("name"), table.find("group")
    name = next(iter(table.like(NAME_LIKE)), None) if name is None else name
    for role, found in (("name", name), ("group", group)):
        if found is not None and (role == "name" or found not in (column, name)):
            rows[role] = table.cells(found).values()
    if (people := _population(table)) is not None:
        rows["population"] = people
    rows = rows.set_axis(pd.Index(ids, dtype=object))[usable]
    places = rows[~rows.index.duplicated()].sort_index()
    check_size(table.name, "locations", len(places))
    owners = places.index.get_indexer(rows.index)
    if shapes is not None and (outlines := as_outlines(shapes[usable], owners, len(places))).any():
        places["geometry"] = outlines
        _join_parts(table, places, owners)
    else:
        _check_repeats(table, rows, owners, table.lines[usable])
    source = "state and county codes" if column is None else f"column {table.header[column]!r}"
    table.note(
        f"{counted(len(places), 'location')}, with ids from {source}, and "
        f"{', '.join(places.columns)}."
    )
    return places


def id_column_like(regions: Table, cases: Table) -> int | None:
    """The column of the regions, whatever its name, with most values that the cases have too."""
    if regions.named("region_id") is not None:
        return None
    sample, named = cases.sample(20_000), cases.named("id")
    columns = open_columns(sample) if named is None else [named]
    theirs = [set(map(loose_id, sample.cells(column).texts)) for column in columns]
    theirs.append(set(map(loose_id, cases.header)))
    scores = {}
    for column in open_columns(regions):
        ours = set(map(loose_id, regions.cells(column).texts)) - {""}
        if len(ours) > 0.9 * len(regions):
            shared = [len(ours & each) for each in theirs if len(ours & each) >= len(each) / 2]
            scores[column] = max(shared, default=0)
    return max(scores, key=lambda column: scores[column]) if any(scores.values()) else None


def read_population(table: Table, locations: Locations) -> np.ndarray:
    table = without_totals(table)
    (_, ids, positions), people = locations.need_in_table(table), _population(table)
    if people is None:
        raise table.lacks("population")
    known = (positions >= 0) & ~np.isnan(people)
    rows = pd.DataFrame({"population": people[known]}, index=locations.ids[positions[known]])
    parts = locations.parts(ids.texts)[ids.codes][known]
    positions, people = positions[known], people[known]
    codes = combined(positions, parts)
    _check_repeats(table, rows, codes, table.lines[known])
    values, once = np.full(len(locations), np.nan), ~pd.Index(codes).duplicated()
    values[positions[parts == 0]] = people[parts == 0]
    # The people of old codes are added to the new one's, unless those are their sum already.
    olds = np.bincount(positions, people * (once & (parts > 0)), len(locations))
    added = (olds > 0) & ~np.isclose(values, olds, rtol=SAME_PEOPLE)
    values[added] = np.nan_to_num(values[added]) + olds[added]
    table.note(f"population of {counted(rows.index.nunique(), 'location')}.")
    return values


def read_outlines(table: Table, locations: Locations) -> np.ndarray:
    if (shapes := shapes_in(table)) is None:
        raise table.error("has no polygons; give GeoJSON, a shapefile or a GeoPackage")
    positions = locations.need_in_table(table, "region_id").positions
    outlines = as_outlines(shapes, positions, len(locations))
    table.note(f"outlines of {counted((outlines != '').sum(), 'location')}.")
    if (bare := locations.ids[outlines == ""]).size:
        table.warn(f"has no outline of {some(bare)}.")
    return outlines


def spelled_like(ids: pd.Index, theirs: np.ndarray, strictly: bool = True) -> pd.Index:
    """Bare numbers with the zeros or prefix that all of the counts' ids have: 3 as GM0003."""
    parts = [re.fullmatch(r"([A-Za-z]*)(\d+)", text) for text in theirs]
    forms = {(part[1], len(part[2])) if part else None for part in parts}
    if len(forms) != 1 or not all(re.fullmatch(r"[1-9]\d*", text) for text in ids):
        return ids
    if strictly and not {part[2].lstrip("0") for part in parts if part} <= set(ids):
        return ids  # they joined in another way, such as by a check digit
    prefix, width = forms.pop() or ("", 0)
    return pd.Index([prefix + text.zfill(width) for text in ids], dtype=object)


def _ids(table: Table) -> tuple[int | None, Cells]:
    column = table.find("region_id")
    if column is None and (codes := census_codes(table)):
        return None, codes
    if column is None:
        column = table.named("id")
    for pattern in (ID_LIKE, NAME_LIKE) if column is None else ():
        unique = [c for c in table.like(pattern) if len(table.cells(c).texts) > len(table) * 0.9]
        if len(unique) > 1:
            raise table.lacks("region_id")
        if unique:
            return unique[0], table.cells(unique[0])
    for role in ("name", "group"):
        column = table.find(role) if column is None else column
    if column is None and table.header[0]:
        raise table.lacks("region_id")
    return column or 0, table.cells(column or 0)


def _coordinates(table: Table, shapes: np.ndarray | None) -> np.ndarray:
    lon, lat = table.find("lon"), table.find("lat")
    if shapes is not None and (lon is None or lat is None or table.keys[lon] == "x"):
        return centres(shapes)
    if lon is None or lat is None:
        otherwise = ", or give a map; a table of people alone goes with --population"
        raise table.lacks("lon" if lon is None else "lat", otherwise)
    points = np.column_stack([numbers(table, column, kind="degrees") for column in (lon, lat)])
    if table.reading.crs and shapes is None and (abs(points) > 360).any():
        import pyproj

        try:
            to_degrees = pyproj.Transformer.from_crs(table.reading.crs, 4326, always_xy=True)
        except RuntimeError as error:
            raise StgpError(f"--crs {table.reading.crs}: unknown; try EPSG:28992") from error
        points = np.column_stack(to_degrees.transform(*points.T))
    for values, column, limit in ((points[:, 0], lon, 360), (points[:, 1], lat, 90)):
        if (bad := abs(values) > limit).any():
            raise table.refuse(
                int(bad.argmax()),
                (column,),
                f"{values[bad][0]:g} is not in degrees; check that longitude and latitude are not "
                "swapped, or name the coordinate system with --crs",
            )
    return points if shapes is None else np.where(np.isnan(points), centres(shapes), points)


def _population(table: Table) -> np.ndarray | None:
    column = table.find("population")
    if column is None and (dated := table.like(_DATED_POPULATION)):
        column = max(dated, key=lambda c: int(re.sub(r"\D", "", table.keys[c])))
        table.note(f"population is from column {table.header[column]!r}.")
    if column is None:
        return None
    people = numbers(table, column, kind="count")
    if (people < 0).any():
        raise table.refuse(int((people < 0).argmax()), (column,), "is below 0; correct or blank it")
    return people


def _join_parts(table: Table, places: pd.DataFrame, owners: np.ndarray) -> None:
    """A location drawn as several features lies at the centre of them all."""
    parted = (np.bincount(owners) > 1) & (places["geometry"] != "").to_numpy()
    if parted.any():
        whole = shapely.from_wkt(places["geometry"].to_numpy(object)[parted])
        places.loc[parted, ["lon", "lat"]] = centres(whole)
        table.warn(
            f"joined the several shapes of {some(places.index[parted])}; any name and population "
            "are those of the first."
        )


def _check_repeats(table: Table, rows: pd.DataFrame, owners: np.ndarray, lines: np.ndarray) -> None:
    for name in rows.select_dtypes("number"):
        if (clashes := repeats(owners, rows[name].fillna(-1).to_numpy())[1]).size:
            first, second = clashes[0]
            raise StgpError(
                f"{table.name}, lines {lines[first]} and {lines[second]}: {rows.index[first]} "
                f"has two values of {name}; keep one row for each location"
            )
