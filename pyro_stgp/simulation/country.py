"""A made-up map."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

_SYLLABLES = "al bre cor dun el fen gar hol is kel lor mar nor os pen ros sal tor ul wes"


def make_country(count: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """Voronoi regions on an island in the empty South Pacific, small and crowded near cities."""
    radius = min(0.25 * np.sqrt(count), 15.0)
    angle = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    phase = rng.uniform(0, 2 * np.pi, 2)
    shore = 1 + 0.1 * np.sin(3 * angle + phase[0]) + 0.05 * np.sin(7 * angle + phase[1])
    island = shapely.Polygon(np.c_[1.4 * shore * np.cos(angle), shore * np.sin(angle)])

    cities = rng.uniform(-0.65, 0.65, (max(2, round(np.sqrt(count) / 2)), 2)) * [1.4, 1]
    candidates = rng.uniform(-1.2, 1.2, (20 * count + 200, 2)) * [1.4, 1]
    candidates = candidates[shapely.contains_xy(island, *candidates.T)]
    distance, city = KDTree(cities).query(candidates)
    urban = np.exp(-distance * np.sqrt(len(cities)) * 2)
    chosen = rng.choice(len(urban), count, replace=False, p=(urban + 0.2) / (urban + 0.2).sum())

    diagram = shapely.voronoi_polygons(
        shapely.multipoints(candidates[chosen]), extend_to=island, ordered=True
    )
    cells = shapely.get_parts(diagram)
    cut = shapely.intersection(cells, island)
    i, j = shapely.STRtree(cut).query(cut, predicate="dwithin", distance=1e-9)
    cut = shapely.transform(cut, lambda xy: xy * radius + [-125, -30])
    lon, lat = shapely.get_coordinates(shapely.centroid(cut)).round(5).T

    size = rng.normal(0, 1.0, count) + 2.5 * urban[chosen]
    ids = np.array([f"R{k + 1:0{len(str(count))}d}" for k in range(count)], dtype=object)
    places = pd.DataFrame(
        {
            "lon": lon,
            "lat": lat,
            "population": np.round(60_000 * np.exp(size - np.median(size))) + 500,
            "name": [_name(k) for k in rng.permutation(max(count, 8000))[:count]],
            "group": [f"{_name(21 * k)} Province" for k in city[chosen]],
            "geometry": shapely.to_wkt(cut, rounding_precision=4),
        },
        index=ids,
    )
    return places, ids[np.c_[i, j][i < j]]


def _name(number: int) -> str:
    syllables = _SYLLABLES.split()
    digits = np.base_repr(number, len(syllables)).zfill(3)
    return "".join(syllables[int(digit, len(syllables))] for digit in digits).capitalize()
