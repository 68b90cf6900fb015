"""Maps: reading them, and the centres and neighbours that their polygons give."""

import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.formats import Source, from_frame, read_table
from pyro_stgp.ingest.files.headers import ID_LIKE, plain
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.files.unpack import members, to_utf8, unpack
from pyro_stgp.ingest.limits import check_size
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.phrases import some

_JSON = {".geojson", ".json", ".topojson"}
_TOUCHING = 2e-5  # degrees, about two metres: the rounding of a shared border's two copies


def read_map_or_table(source: Source, role: str, reading: Reading) -> Table:
    """A table; that of a map has its shapes in a `geometry` column, as WKT in degrees."""
    if isinstance(source, pd.DataFrame) and hasattr(source, "to_crs"):
        return _as_table(source, f"the {role} table", reading)
    if isinstance(source, str | Path) and _is_map(Path(source)):
        return _as_table(_read(Path(source), reading), str(source), reading)
    return read_table(source, role, reading)


def shapes_in(table: Table) -> np.ndarray | None:
    """Each row's shape, or None where it has none."""
    if (column := table.find("geometry")) is None:
        return None
    cells = table.cells(column)
    shapes = shapely.from_wkt(cells.texts, on_invalid="ignore")
    if (bad := shapely.is_missing(shapes) & (cells.texts != "")).any():
        raise table.refuse_text(cells, bad, (column,), "is not well-known text; correct it")
    if (bad := (abs(shapely.bounds(shapes)) > [360, 90.001] * 2).any(axis=1)).any():
        raise table.refuse_text(cells, bad, (column,), "is not in degrees; give it as a map file")
    shapes[shapely.is_empty(shapes)] = None
    return shapes[cells.codes]


def as_outlines(shapes: np.ndarray, owners: np.ndarray, size: int) -> np.ndarray:
    """WKT for `size` locations, each the union of the polygons that it owns, or else empty."""
    kept = (owners >= 0) & (shapely.get_dimensions(shapes) == 2)
    shapes, owners = shapes[kept], owners[kept]
    joined = np.full(size, None, dtype=object)
    joined[owners] = shapes
    for owner, rows in pd.Series(owners).groupby(owners).indices.items():
        if len(rows) > 1:
            joined[owner] = shapely.union_all(shapely.make_valid(shapes[rows]))
    texts = shapely.to_wkt(shapely.force_2d(joined), rounding_precision=5)
    return np.where(shapely.is_missing(joined), "", texts)


def centres(shapes: np.ndarray) -> np.ndarray:
    """Longitude and latitude of each shape's centroid, also where it straddles 180°."""
    shapes, bounds = shapes.copy(), shapely.bounds(shapes)
    split = bounds[:, 2] - bounds[:, 0] > 180
    shapes[split] = shapely.transform(shapes[split], lambda xy: np.c_[xy[:, 0] % 360, xy[:, 1]])
    points = shapely.centroid(shapes)
    return np.c_[(shapely.get_x(points) + 180) % 360 - 180, shapely.get_y(points)].round(6)


def touching(outlines: np.ndarray) -> np.ndarray:
    """The pairs of positions whose outlines share a border or a corner."""
    shapes = shapely.from_wkt(outlines, on_invalid="ignore")
    return shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=_TOUCHING).T


def _is_map(path: Path) -> bool:
    suffixes = {suffix.lower() for suffix in path.suffixes[-2:]}
    if ".zip" in suffixes and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            suffixes = {Path(name).suffix.lower() for name in members(archive, str(path))}
    return bool(suffixes & {*_JSON, ".shp", ".gpkg"})


def _read(path: Path, reading: Reading) -> Any:
    import geopandas

    if not path.is_file():
        raise StgpError(f"{path}: no such file; check the path")
    check_size(str(path), "bytes unpacked", path.stat().st_size)
    source: Path | bytes = path.resolve()
    if _JSON & {suffix.lower() for suffix in path.suffixes}:
        source = to_utf8(unpack(path), str(path), reading).lstrip()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about fields that are not used
            layers = list(geopandas.list_layers(source).dropna()["name"])
            if len(layers) > 1 and reading.sheet not in layers:
                raise StgpError(f"{path}: has layers {some(layers)}; choose one with --sheet")
            layer = reading.sheet if len(layers) > 1 else None
            frame = geopandas.read_file(source, layer=layer, fid_as_index=True)
    except StgpError:
        raise
    except (RuntimeError, ValueError, OSError, IndexError, shapely.errors.ShapelyError) as error:
        raise StgpError(
            f"{path}: is not a readable map; give GeoJSON, a GeoPackage, or a shapefile with its "
            ".shx and .dbf beside it"
        ) from error
    # GeoJSON ids that are numbers come as the index; without any, it counts from 0.
    numbered = isinstance(source, bytes) and list(frame.index) != list(range(len(frame)))
    if numbered and not any(ID_LIKE.search(plain(title)) for title in frame.columns):
        frame = frame.assign(id=frame.index)
    return frame.reset_index(drop=True)


def _crs_in_name(name: str) -> str | None:
    code = re.search(r"(?i)epsg[-_: ]?(\d{4,5})", Path(name).name)
    return f"EPSG:{code[1]}" if code else None


def _as_table(frame: Any, name: str, reading: Reading) -> Table:
    # GeoJSON that names no system claims degrees, whatever its numbers are.
    in_degrees = not (abs(frame.total_bounds) > [360, 90.001] * 2).any()
    stated = frame.crs is not None and (in_degrees or not frame.crs.is_geographic)
    crs = reading.crs or ("EPSG:4326" if in_degrees else _crs_in_name(name))
    if not stated and not crs:
        raise StgpError(
            f"{name}: its coordinates are not degrees, and it does not say what they are; name "
            "its coordinate system with --crs, such as --crs EPSG:28992"
        )
    try:
        if not stated:
            frame = frame.set_crs(crs, allow_override=True)
        if not frame.crs.is_geographic or not stated:
            reading.note(f"{name}: coordinates were read as {frame.crs.name}.")
        shapes = frame.geometry.to_crs("EPSG:4326").to_numpy()
    except RuntimeError as error:
        raise StgpError(f"{name}: its coordinate system is unknown; check --crs") from error
    table = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    return from_frame(table.assign(geometry=shapely.to_wkt(shapes, 7)), name, reading)
