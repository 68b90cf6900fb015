"""A cube's locations laid out on a page: an equal-area map, with far-off regions as insets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
import shapely
import xarray as xr
from pyproj import Proj
from scipy.cluster.hierarchy import fclusterdata
from scipy.spatial import KDTree

from pyro_stgp.cube.contract import adjacency
from pyro_stgp.cube.places import outlines
from pyro_stgp.features.plane import Plane

_GAP = 0.1  # of the map's diagonal: a wider stretch without a location sets a region apart
_GROWTH = 1.15  # a region apart stays in place unless it enlarges the map's area by more
_FAR_SHARE = 0.25  # with more of the locations far off than this, there is no mainland
_INSET_SIZE = 0.24  # of the mainland's longer side, at most
_MOST_INSETS = 6


def rings(shape: shapely.Geometry) -> Iterator[list[np.ndarray]]:
    """The outer ring and the holes of each polygon in a shape."""
    for part in shapely.get_parts(shape):
        if isinstance(part, shapely.Polygon) and not part.is_empty:
            yield [shapely.get_coordinates(ring) for ring in (part.exterior, *part.interiors)]
        elif isinstance(part, shapely.MultiPolygon):
            yield from rings(part)


@dataclass(frozen=True)
class Sheet:
    """The mainland or an inset: Lambert's equal-area projection about its own centre."""

    members: np.ndarray
    projection: Proj
    scale: float = 1.0
    shift: tuple[float, float] = (0.0, 0.0)
    frame: tuple[float, ...] = ()  # an inset's left, bottom, right and top
    label: str = ""

    @classmethod
    def of(cls, members: np.ndarray, degrees: np.ndarray) -> "Sheet":
        centre = Plane.around(*degrees[members].T)
        return cls(members, Proj(proj="laea", lon_0=centre.lon, lat_0=centre.lat, R=6371))

    def project(self, degrees: np.ndarray) -> np.ndarray:
        """Page positions [..., 2] of longitudes and latitudes [..., 2]."""
        flat = np.stack(self.projection(degrees[..., 0], degrees[..., 1]), axis=-1)
        return flat * self.scale + self.shift


class Atlas:
    """`shapes` and `points` of every location, in kilometres of the mainland."""

    def __init__(self, cube: xr.Dataset) -> None:
        degrees = np.c_[cube["lon"].values, cube["lat"].values]
        shapes = outlines(cube)
        self.points, self.shapes = np.empty(degrees.shape), shapes.copy()
        self.sheets: list[Sheet] = []
        taken: list[shapely.Geometry] = []
        for members in regions(degrees, adjacency(cube)):
            sheet = Sheet.of(members, degrees)
            if self.sheets:
                extent = shapely.total_bounds(shapely.transform(shapes[members], sheet.project))
                sheet = _as_inset(sheet, extent, self.shapes[self.sheets[0].members], taken)
                sheet = replace(sheet, label=_label(cube, sheet))
                taken.append(shapely.box(*sheet.frame))
            self.sheets.append(sheet)
            self.points[members] = sheet.project(degrees[members])
            self.shapes[members] = shapely.transform(shapes[members], sheet.project)
        self.outlined = shapely.area(self.shapes) > 0
        self.bounds = shapely.total_bounds([*self.shapes, *taken])
        self.size = max(float((self.bounds[2:] - self.bounds[:2]).max()), 1.0)

    def project(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Page positions [I, K, 2] of K points that belong to each location."""
        page = np.stack([lon, lat], axis=-1).astype(float)
        for sheet in self.sheets:
            page[sheet.members] = sheet.project(page[sheet.members])
        return page


def regions(degrees: np.ndarray, borders: sp.csr_array | None = None) -> list[np.ndarray]:
    """The positions of the mainland's locations, then those of each far-off region."""
    everything = np.arange(len(degrees))
    if len(degrees) < 5:
        return [everything]
    xy = Plane.around(*degrees.T).project(*degrees.T)
    diagonal = np.hypot(*np.ptp(np.quantile(xy, [0.05, 0.95], axis=0), axis=0))
    spacing = np.median(KDTree(xy).query(xy, 2)[0][:, 1])
    gap = max(_GAP * diagonal, 3 * spacing, 1e-6)
    # Clustered by the cells of a coarse grid, so that nothing is locations x locations.
    cells, cell = np.unique((xy * 4 / gap).round(), axis=0, return_inverse=True)
    if len(cells) == 1:
        return [everything]
    cluster = fclusterdata(cells, 4, "distance", method="single")[cell.ravel()]
    near = cluster == np.bincount(cluster).argmax()
    mainland = KDTree(xy[near])

    def distance(members: np.ndarray, tree: KDTree = mainland) -> float:
        return tree.query(xy[members])[0].min()

    def area(chosen: np.ndarray) -> float:
        return (np.ptp(xy[chosen], axis=0) + gap).prod()

    far: list[np.ndarray] = []
    most = _GROWTH * area(near)
    for members in sorted((cluster == k for k in set(cluster[~near])), key=distance):
        # An island chain is one region: its parts are far closer together than to the mainland.
        for region in far:
            if distance(members, KDTree(xy[region])) < distance(members) / 2:
                region |= members
                break
        else:
            # A peninsula has few points along its neck, but it borders on the mainland.
            joined = borders is not None and (borders @ near)[members].any()
            if area(near | members) > most and not (joined and distance(members) < 2 * gap):
                far.append(members)
            else:
                near = near | members
    if len(far) > _MOST_INSETS or 1 - near.mean() > _FAR_SHARE:
        return [everything]
    return [everything[members] for members in (near, *far)]


def _as_inset(sheet: Sheet, extent: np.ndarray, mainland: np.ndarray, taken: list) -> Sheet:
    """Shrunk if it is large, and put in the highest free spot along the mainland's lower edge."""
    left, bottom, right, top = shapely.total_bounds(mainland)
    longer = max(right - left, top - bottom, 1.0)
    span, margin = extent[2:] - extent[:2], 0.015 * longer
    scale = min(1.0, float(_INSET_SIZE * longer / max(span.max(), 1e-9)))
    width, height = np.maximum(span * scale + 2 * margin, 4 * margin)
    x, y = np.meshgrid(
        np.linspace(left, max(right - width, left), 40),
        bottom - np.arange(0, _MOST_INSETS * (_INSET_SIZE + 0.15) * longer, 2 * margin),
    )
    x, y = x.ravel(), y.ravel()
    room = shapely.box(x - margin, y - 2 * margin, x + width + margin, y + height + margin)
    blocked = shapely.STRtree([*mainland, *taken]).query(room)[0]
    spot = np.setdiff1d(np.arange(len(room)), blocked)[0]
    frame = (x[spot], y[spot], x[spot] + width, y[spot] + height)
    shift = (np.add(frame[:2], frame[2:]) - scale * (extent[:2] + extent[2:])) / 2
    return replace(sheet, scale=scale, shift=(shift[0], shift[1]), frame=frame)


def _label(cube: xr.Dataset, sheet: Sheet) -> str:
    """An inset's group, or its one location's name, and its scale if it was shrunk."""
    parts: list[str] = []
    for name in ("group", "name"):
        found = set(map(str, cube[name].values[sheet.members])) if name in cube else set()
        if not parts and len(found) == 1:
            parts += [text for text in found if text]
    return ", ".join(parts + [f"scale ×{sheet.scale:.2g}"] * (sheet.scale < 0.995))
