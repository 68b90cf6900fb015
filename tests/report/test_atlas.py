from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp
import shapely
import xarray as xr
from pyproj import Geod

from pyro_stgp.report.atlas import Atlas, regions


def patch(lon, lat, columns, rows, step=1.0):
    x, y = np.meshgrid(lon + step * np.arange(columns), lat + step * np.arange(rows))
    return np.c_[(x.ravel() + 180) % 360 - 180, y.ravel()]


def places(*patches):
    lon, lat = np.vstack(patches).T
    boxes = shapely.to_wkt(shapely.box(lon - 0.4, lat - 0.4, lon + 0.4, lat + 0.4))
    columns = {"lon": lon, "lat": lat, "geometry": boxes}
    return xr.Dataset({name: ("location", values) for name, values in columns.items()})


MAINLAND, NORTH, ISLANDS = patch(-120, 30, 40, 18), patch(-160, 60, 12, 6), patch(-158, 20, 3, 1)


def test_far_regions_become_insets_that_hide_nothing_and_barely_grow_the_map():
    chain = patch(179, 53, 3, 1)  # beyond the north, and across 180 degrees
    atlas, alone = Atlas(places(MAINLAND, NORTH, ISLANDS, chain)), Atlas(places(MAINLAND))
    assert [len(sheet.members) for sheet in atlas.sheets] == [720, 75, 3]
    assert atlas.size < 1.02 * alone.size
    frames = [shapely.box(*sheet.frame) for sheet in atlas.sheets[1:]]
    land = shapely.geometrycollections(alone.shapes)
    assert not any(a.intersects(b) for a, b in combinations([land, *frames], 2))
    for sheet, frame in zip(atlas.sheets[1:], frames, strict=True):
        assert shapely.within(atlas.shapes[sheet.members], frame).all()


@pytest.mark.parametrize(
    "degrees",
    [
        np.vstack([patch(0, 40, 30, 3), patch(0, 43, 3, 20), patch(20, 55, 2, 2)]),  # in a bay
        np.vstack([patch(0, 0, 5, 5), patch(60, 0, 5, 5)]),  # no mainland
        patch(175, -20, 10, 10),
        np.zeros((9, 2)),
        patch(5, 5, 1, 1),
    ],
)
def test_other_maps_stay_whole(degrees):
    assert len(regions(degrees)) == 1
    assert np.isfinite(Atlas(places(degrees)).points).all()


def test_a_peninsula_that_borders_on_the_mainland_is_no_inset():
    degrees = np.vstack([patch(0, 10, 10, 10), patch(0, 0, 2, 7)])
    borders = sp.csr_array(([1, 1], ([0, 112], [112, 0])), shape=(114, 114))
    assert (len(regions(degrees)), len(regions(degrees, borders))) == (2, 1)


def test_areas_are_true():
    cube = places(MAINLAND[::37])
    globe = Geod(a=6371, f=0)
    true = [globe.geometry_area_perimeter(s)[0] for s in shapely.from_wkt(cube["geometry"].values)]
    np.testing.assert_allclose(shapely.area(Atlas(cube).shapes), true, rtol=1e-3)


def test_a_missing_or_broken_outline_becomes_a_point():
    cube = places(patch(0, 0, 4, 1))
    cube["geometry"][:3] = ["", "POLYGON((", "POLYGON EMPTY"]
    assert Atlas(cube).outlined.tolist() == [False, False, False, True]
