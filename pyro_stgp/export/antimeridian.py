"""Outlines within 180 degrees of longitude, cut there as RFC 7946 asks."""

import numpy as np
import shapely
from shapely.affinity import translate


def cut_at_180(shape: shapely.Geometry) -> shapely.Geometry:
    """Longitudes may run past 180, or jump from there to -180."""
    west, _, east, _ = shape.bounds
    if west >= -180 and east <= 180 and east - west <= 180:
        return shape
    if isinstance(shape, shapely.Point):
        return shapely.Point((shape.x + 180) % 360 - 180, shape.y)
    pieces = [piece for polygon in _polygons(shape) for piece in _cut(polygon)]
    return pieces[0] if len(pieces) == 1 else shapely.MultiPolygon(pieces)


def _polygons(shape: shapely.Geometry) -> list[shapely.Polygon]:
    parts = shapely.get_parts(shapely.get_parts(shape))  # a collection may hold multipolygons
    return [part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]


def _cut(polygon: shapely.Polygon) -> list[shapely.Polygon]:
    shell, *holes = rings = [shapely.get_coordinates(r) for r in shapely.get_rings(polygon)]
    for ring in rings:
        ring[:, 0] = np.unwrap(ring[:, 0], period=360)
        ring[:, 0] += 360 * round((shell[:, 0].mean() - ring[:, 0].mean()) / 360)
    if abs(shell[0, 0] - shell[-1, 0]) > 180:  # it goes around a pole, and has no two sides
        return [polygon]
    whole = shapely.make_valid(shapely.Polygon(shell, holes))
    sides = (
        translate(whole & shapely.box(turn - 180, -90, turn + 180, 90), -turn)
        for turn in (-360, 0, 360)
    )
    return [piece for side in sides for piece in _polygons(side)] or [polygon]
