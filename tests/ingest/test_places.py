import re

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from pyro_stgp import StgpError, prepare


def counts(ids, **more):
    cases = np.arange(len(ids)) + 1
    return pd.DataFrame({"week_end": "2021-01-02", "id": ids, "new_cases": cases, **more})


def places(ids, lon=-100.0):
    return pd.DataFrame({"id": ids, "lon": lon + np.arange(len(ids)) / 4, "lat": 44.0})


def by_id(cube, name="cases"):
    return dict(zip(cube["location"].values, cube[name].values.ravel(), strict=True))


def edges(cube):
    return list(zip(cube["edge_from"].values, cube["edge_to"].values, strict=True))


@pytest.mark.parametrize(
    ("theirs", "ours", "lon", "expected"),
    [
        (["1001", "1003.0"], ["1001.0", "1003"], -86, {"01001": 1, "01003": 2}),
        (["1001", "1003"], ["1001", "1003"], 9, {"1001": 1, "1003": 2}),
        (["001", "012"], ["1", "12"], 9, {"001": 1, "012": 2}),
        (["GM0003", "GM0010"], ["3", "10"], 6, {"GM0003": 1, "GM0010": 2}),
        (["NA", "null"], ["NA", "null"], 14, {"NA": 1, "null": 2}),
        (["01", "1"], ["1", "01"], 9, {"01": 1, "1": 2}),
        (["1.1", "1.10"], ["1.1", "1.10"], 9, {"1.1": 1, "1.10": 2}),
        (["46113", "2270"], ["46102", "02158"], -102, {"46102": 1, "02158": 2}),
        (["46102", "02158"], ["46113", "02270"], -102, {"46113": 1, "02270": 2}),
        (["46113", "46001"], ["46102", "46001"], 1, {"46102": 0, "46001": 2}),
    ],
)
def test_ids(theirs, ours, lon, expected, write):
    files = [
        write(table.to_csv(index=False), name)
        for table, name in ((counts(theirs), "cases.csv"), (places(ours, lon), "regions.csv"))
    ]
    assert by_id(prepare(*files)) == expected


def test_new_york_city_is_kept_and_the_rest_is_accounted_for(write):
    totals = {"New York City,New York,": 50, "Kansas City,Missouri,": 30, "Unknown,Utah,": 4}
    totals |= {"Albany,New York,36001": 2, "Out of NY,New York,80036": 1}
    rows = [
        f"2021-01-{day:02},{place},{total * day}\n"
        for day in (2, 9)
        for place, total in totals.items()
    ]
    path = write("date,county,state,fips,cases\n" + "".join(rows))
    cube = prepare(path, places(["36001", "36061"], -74))
    assert by_id(cube) == {"36001": 14, "36061": 350}
    assert "left out 3 places" in cube.attrs["history"]
    assert "315 cases at their last reports: Kansas City Missouri (270)" in cube.attrs["history"]


@pytest.mark.parametrize(
    "header",
    ["UID,FIPS,Admin2,Province_State,Combined_Key", "stateFIPS,countyFIPS,County Name,State,Note"],
)
def test_wide_publishers_hold_totals(header, regions, write):
    dates = ",".join(f"1/{day}/21" for day in range(9, 17))
    path = write(f"{header},{dates}\n1,1001.0,Autauga,AL,x,1,1,2,3,3,3,5,8\n")
    assert by_id(prepare(path, regions, only_reported=True)) == {"01001": 7}


def test_census_tables(weekly, write):
    gazetteer = "USPS\tGEOID\tNAME\tINTPTLAT\tINTPTLONG    \nAL\t01001\tA, B\t32.536\t-86.644  \n"
    people = "STATE,COUNTY,POPESTIMATE2019,POPESTIMATE2010\n01,000,900,800\n01,001,55,54\n"
    cube = prepare(weekly, write(gazetteer), population=write(people, "people.csv")).squeeze()
    found = [cube[name].item() for name in ("location", "name", "group", "lon", "population")]
    assert found == ["01001", "A, B", "AL", -86.644, 55]


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n01003,1001\n01001,01003\n01001,01001\n01003,35013\n01003,99999\n",
        "01001,01003\n01003,35013\n",
        "x,y,id_1,id_2\n01001,01003,0,1\n01003,35013,1,2\n",
        "from,to,weight\n01001,01003,1\n01003,35013,1\n01001,35013,0\n",
        ",01001,01003,35013\n01001,0,1,0\n01003,1,0,1\n35013,0,1,0\n",
        '"A, AL"\t01003\t"B, AL"\t01001\n\t\t"C, NM"\t35013\n\t35013\t"A, AL"\t01003\n',
        "County Name|County GEOID|Neighbor Name|Neighbor GEOID\n"
        "A, AL|01001|B, AL|01003\nB, AL|01003|C, NM|35013\n",
    ],
)
def test_adjacency_layouts(content, weekly, regions, write):
    cube = prepare(weekly, regions, write(content))
    assert edges(cube) == [("01001", "01003"), ("01003", "35013")]


def test_nearest_neighbours_reach_across_the_date_line():
    ids = list("abcdefghijkl")
    table = places(ids).assign(lon=[179.5, 179.6, 179.7, -179.5, -179.6, -179.7, *range(170, 176)])
    near = {second for first, second in edges(prepare(counts(ids), table)) if first == "d"}
    assert near == {"e", "f"}


@pytest.fixture
def shapes():
    """Two squares side by side, and an island."""
    boxes = [shapely.box(x, 52, x + 0.5, 52.5) for x in (4.5, 5, 6)]
    return geopandas.GeoDataFrame({"code": list("abc")}, geometry=boxes, crs=4326)


@pytest.mark.parametrize("name", ["map.geojson", "map.shp", "map.gpkg", "map.shp.zip"])
def test_maps_in_any_system(name, shapes, tmp_path):
    shapes.to_crs(28992).to_file(tmp_path / name)
    cube = prepare(counts(list("abc")), tmp_path / name)
    np.testing.assert_allclose(cube["lon"], [4.75, 5.25, 6.25], atol=1e-4)
    np.testing.assert_allclose(shapely.area(shapely.from_wkt(cube["geometry"].values)), 0.25, 1e-3)
    assert edges(cube) == [("a", "b")]


def test_metres_need_their_system(shapes, write):
    path = write(
        shapes.to_crs(28992).set_crs(None, allow_override=True).to_json(drop_id=True), "m.json"
    )
    with pytest.raises(StgpError, match="--crs"):
        prepare(counts(list("abc")), path)
    cube = prepare(counts(list("abc")), path, crs="EPSG:28992")
    np.testing.assert_allclose(cube["lat"], 52.25, atol=1e-4)
    assert prepare(counts(list("abc")), write(path.read_bytes(), "m_epsg28992.json")).equals(cube)


def test_geojson_whose_ids_are_numbers(shapes, write):
    text = shapes[["geometry"]].set_axis([7, 5, 9]).to_json()
    path = write(re.sub(r'"id": "(.)"', r'"id": \1', text), "map.geojson")
    assert by_id(prepare(counts([5, 7, 9]), path), "lon") == {"5": 5.25, "7": 4.75, "9": 6.25}


def test_outlines_join_a_table(shapes):
    cube = prepare(counts(list("abz")), places(list("abz")), outlines=shapes)
    assert [bool(text) for text in cube["geometry"].values] == [True, True, False]
    assert edges(cube) == [("a", "b")]


def test_a_region_in_two_parts_across_the_date_line():
    parts = [shapely.box(178, 50, 180, 52), shapely.box(-180, 50, -179, 52)]
    table = geopandas.GeoDataFrame({"id": ["a", "a"]}, geometry=parts, crs=4326)
    assert by_id(prepare(counts(["a"]), table), "lon") == {"a": 179.5}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.rename(columns={"lon": "lat", "lat": "lon"}), "line 3.*swapped"),
        (lambda t: pd.concat([t, t[:1].assign(lat=1.0)]), "lines 1 and 4.*two values of lat"),
        (lambda t: t.drop(columns="lon"), "--column lon=NAME"),
        (lambda t: t.assign(population=-1), "below 0"),
    ],
)
def test_bad_regions(change, message, weekly, regions):
    with pytest.raises(StgpError, match=message):
        prepare(weekly, change(regions))
