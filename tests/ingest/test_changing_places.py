"""Totals among the places, codes that change, and places that come and go."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from pyro_stgp import StgpError, append, as_of, open_cube, prepare, save_cube
from pyro_stgp.cube.contract import adjacency
from pyro_stgp.cube.inspection import data_warnings

NAN = np.nan


def with_total(table, id_="US", more=0):
    keys = [column for column in ("as_of", "week_end") if column in table]
    total = table.groupby(keys, as_index=False)["new_cases"].sum().assign(id=id_)
    return pd.concat([table, total.assign(new_cases=total["new_cases"] + more)], ignore_index=True)


def plus(regions, id_, **columns):
    return pd.concat([regions, regions[:1].assign(id=id_, lat=40.0, **columns)], ignore_index=True)


def running(table):
    totals = 1000 + table.groupby("id")["new_cases"].cumsum()
    return table.drop(columns="new_cases").assign(total_cases=totals)


@pytest.mark.parametrize("more", [0, 3])
@pytest.mark.parametrize("listed", [False, True])
def test_a_total_is_no_location(listed, more, table, regions, holds, tmp_path):
    given = with_total(table, "00", more).assign(location_name=lambda t: "All of " + t["id"])
    edges = pd.DataFrame({"from": ["01001", "00"], "to": "01003"})
    places = plus(regions, "00", name="All of 00") if listed else regions
    cube = append(
        prepare(given[given["week_end"] < "2025-02-20"], places, edges), given, regions=places
    )
    save_cube(cube, tmp_path / "cube.nc")
    cube = open_cube(tmp_path / "cube.nc")
    holds(cube, table)
    assert adjacency(cube).sum() == 2 and "left out" not in cube.attrs["history"]
    for each in (cube, as_of(cube, "2025-02-17")):
        assert (each.attrs["total_location"], each.attrs["total_name"]) == ("00", "All of 00")


def test_a_total_in_changed_rows_and_across(table, regions):
    first = with_total(table.assign(as_of="2025-03-01"))
    late = first.loc[[0, 24]].assign(as_of="2025-03-08", new_cases=lambda t: t["new_cases"] + 50)
    across = with_total(table).pivot(index="week_end", columns="id", values="new_cases")
    for given in (pd.concat([first, late]), across, across.mask(np.eye(8, 4, -6) > 0)):
        assert prepare(given, plus(regions, "US"), cumulative=False).attrs["total_location"] == "US"


def test_totals_of_groups_and_of_more_than_the_regions(table, regions, holds):
    state = with_total(table[table["id"] < "35"], "01")
    given = pd.concat([with_total(table), state[state["id"] == "01"]])
    cube = prepare(given, plus(plus(regions, "US", state=""), "01"))
    holds(cube, table)
    assert cube.attrs["total_location"] == "US"
    levels = pd.concat([given, table[table["id"] > "35"].assign(id="35")])
    with pytest.raises(StgpError, match="twice US.*one level"):
        prepare(levels, plus(plus(plus(regions, "US"), "01"), "35").drop(columns="state"))
    part = prepare(with_total(table), plus(regions[:2], "US"))
    assert part.sizes["location"] == 2 and "total_location" not in part.attrs


@pytest.mark.parametrize("seed", range(5))
def test_a_place_with_half_of_the_cases_is_no_total(seed, table, regions):
    cases = np.random.default_rng(seed).poisson(np.tile([20, 20, 40], 8) * 3**seed / 9)
    assert prepare(table.assign(new_cases=cases), regions).sizes["location"] == 3


@pytest.fixture
def merger(table):
    """Two old codes that become `new` after four weeks, and the table as it should be read."""
    old, early = table["id"] < "35", table["week_end"] < "2025-02-01"
    right = (
        table.assign(id=table["id"].mask(old, "new"))
        .groupby(["week_end", "id"], as_index=False)
        .sum()
    )
    given = pd.concat([table[early], right[right["week_end"] >= "2025-02-01"]], ignore_index=True)
    return given, right, pd.DataFrame({"old": [1001, 1003], "new": "new"})


@pytest.mark.parametrize("absent", [None, "missing"])
def test_old_codes_are_merged(absent, merger, regions, holds):
    given, right, recode = merger
    filled_back = pd.concat([given, right]).drop_duplicates()
    across = given.pivot(index="id", columns="week_end", values="new_cases")
    for layout in (given, filled_back, across):
        holds(prepare(layout, regions, recode=recode, absent=absent, cumulative=False), right)
    cube = prepare(
        given.assign(new_cases=given["new_cases"].mask(given.index == 0)), regions, recode=recode
    )
    assert np.argwhere(cube["cases"].isnull().values).tolist() == [[0, 1]]


@pytest.mark.parametrize("takes_over", [False, True])
def test_running_totals_of_old_codes(takes_over, merger, regions, holds):
    given, right, recode = merger
    totals = running(given)
    history = totals[totals["id"] < "35"].groupby("id")["total_cases"].last().sum()
    totals.loc[totals["id"] == "new", "total_cases"] += history * takes_over - 1000
    holds(prepare(totals, regions, recode=recode), right[2:])


def test_every_file_is_recoded_and_an_append_remembers(merger, table, regions, holds):
    given, right, recode = merger
    boxes = [shapely.box(x, 32, x + 1, 33) for x in (-88, -87, -86)]
    cube = prepare(
        given[:12],
        regions.drop(columns="population"),
        pd.DataFrame({"from": ["01001", "01003"], "to": ["01003", "35013"]}),
        recode=recode,
        population=regions,
        outlines=geopandas.GeoDataFrame(regions[["id"]], geometry=boxes, crs=4326),
        covariates=[
            regions[["id"]].assign(age=[30, 40, 50]),
            table.rename(columns={"new_cases": "x"}),
        ],
        hotspots=table[["week_end", "id"]].assign(hotspot=table["id"] == "01003"),
    )
    new = cube.sel(location="new")
    assert (new["population"], new["age"][0], new["hotspot"][0]) == (55869 + 223234, 35, 1)
    assert shapely.from_wkt(new["geometry"].item()).area == 2 and adjacency(cube).sum() == 2
    holds(append(cube, table[12:]), right)


def test_a_vintage_may_restate_one_old_code(merger, regions):
    given, right, recode = merger
    late = given[:1].assign(as_of="2025-03-08", new_cases=given["new_cases"][0] + 5)
    cube = prepare(pd.concat([given.assign(as_of="2025-03-01"), late]), regions, recode=recode)
    assert cube["cases"][0, 1] == right["new_cases"][1] + 5


def test_chains_of_codes_and_bad_ones(table, regions):
    def merge(*pairs):
        return prepare(table, regions, recode=pd.DataFrame(pairs, columns=["old", "new"]))

    cube = merge(("01001", "01003"), ("01003", "35013"))
    assert cube["cases"].sum() == table["new_cases"].sum()
    assert cube["population"].values.tolist() == [regions["population"].sum()]
    with pytest.raises(StgpError, match="line 2.*cannot be split"):
        merge(("a", "b"), ("a", "c"))
    with pytest.raises(StgpError, match="lead back"):
        merge(("a", "b"), ("b", "a"))
    with pytest.raises(StgpError, match="would merge the cube's own 01001"):
        append(prepare(table, regions), table, recode=pd.DataFrame({"old": [1001], "new": 1003}))


@pytest.mark.parametrize("ours", [6, 7])
def test_check_digits(ours, table, regions, holds):
    codes = dict(zip(regions["id"], ["1100015", "1100023", "3550308"], strict=True))
    long = table["id"].map(codes)
    given = table.assign(id=long.where(table.index < 12, long.str[:6]))
    cube = prepare(given, regions.assign(id=regions["id"].map(codes).str[:ours]))
    holds(cube, table)
    assert {len(id_) for id_ in cube["location"].values} == {ours}


def test_a_digit_that_tells_places_apart_is_no_check_digit(table, regions):
    codes = dict(zip(regions["id"], ["110001", "3550301", "3550302"], strict=True))
    with pytest.raises(StgpError, match="none of its columns"):
        prepare(table.replace(codes)[table["id"] != "01001"], regions[:1].assign(id="355030"))


def test_ids_are_found_by_their_values(table, regions, holds):
    given = table.rename(columns={"id": "orgunit"}).assign(beds=1001, note="x")
    holds(prepare(given, regions), table)
    holds(prepare(given, regions.rename(columns={"id": "whatever"})), table)
    short = dict(zip(regions["id"], ["AA", "AB", "NM"], strict=True))
    holds(prepare(given.replace(short), regions.assign(postal=list(short.values()))), table)
    with pytest.raises(StgpError, match="--column id=NAME"):
        prepare(given.assign(lab=given["orgunit"].values[::-1]), regions)


@pytest.mark.parametrize("kind", [lambda t: t, running])
def test_a_place_that_stops_is_unknown_and_named(kind, table, regions):
    cube = prepare(kind(table).drop([18, 21]), regions)
    assert cube["cases"][-2:, 0].isnull().all() and cube["cases"].isnull().sum() == 2
    assert "Autauga (01001), silent since 2025-02-08" in data_warnings(cube)[0]
    early = prepare(kind(table)[:18], regions)
    longer = append(append(early, kind(table)[19:21]), kind(table)[22:])
    xr.testing.assert_equal(longer["cases"], cube["cases"])


@pytest.mark.parametrize(
    ("counts", "outside"),
    [([40, 50, 30, 45], NAN), ([1, 6, 3, 1], 0), ([0, 1, 0, 2], NAN), ([9, None, 12, 8], 0)],
)
def test_outside_its_span_a_place_is_unknown_where_the_table_shows_it(
    counts, outside, table, regions
):
    own = table[table["id"] == "01001"][2:6].assign(new_cases=counts).dropna()
    cube = prepare(pd.concat([own, table[table["id"] != "01001"]]), regions)
    np.testing.assert_array_equal(cube["cases"][[0, 1, 6, 7], 0], [outside] * 4)


def test_deaths_share_the_silences_of_the_cases_beside_them(table, regions):
    table = table.assign(new_deaths=0, new_cases=table["new_cases"].mask(table["id"] == "35013", 1))
    cube = prepare(table.drop([2, 21]), regions)
    xr.testing.assert_equal(cube["deaths"].isnull(), cube["cases"].isnull())
    assert cube["deaths"].isnull().sum() == 1


def test_a_new_place_without_an_outline_has_neighbours(table, regions):
    boxes = [shapely.box(x, 32, x + 1, 33) for x in (-88, -87)]
    mapped = geopandas.GeoDataFrame(regions[["id"]][:2], geometry=boxes, crs=4326)
    cube = append(prepare(table[:12], mapped), table[12:], regions=regions)
    assert adjacency(cube).sum(axis=1).tolist() == [2, 2, 2]
    assert "nearest are the neighbours of 35013" in cube.attrs["history"]
    assert "for want of --adjacency" not in cube.attrs["history"]


def test_a_place_that_is_left_out_keeps_its_long_name_or_shows_the_cut(table, regions):
    names = ["Fuori Regione / Provincia Autonoma Emilia-Romagna", "x" * 70]
    more = [table[table["id"] == "01001"].assign(id=name, new_cases=1000) for name in names]
    account = prepare(pd.concat([table, *more]), regions).attrs["history"]
    assert f"{names[0]} (8,000)" in account and "xx... (8,000)" in account


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("cumulative", [False, True])
def test_append_takes_new_regions(cumulative, step, messy, regions):
    table = messy(0, cumulative, step).assign(rain=1.0)
    days, new = np.sort(table["date"].unique()), table["id"] == "01001"
    table = table[~new | (table["date"] >= days[60])]
    parts = [
        table[table["date"].between(days[a], days[b])] for a, b in ((0, 28), (29, 42), (40, 74))
    ]
    cube = prepare(
        parts[0], regions[1:], cumulative=cumulative, covariates=parts[0][["date", "id", "rain"]]
    )
    cube["own"] = "location", ["x", "y"]
    without = append(append(cube, parts[1]), parts[2])
    assert "01001" in " ".join(data_warnings(without))

    cube = append(append(cube, parts[1], regions=regions), parts[2])
    assert cube["location"].values.tolist() == ["01003", "35013", "01001"]
    assert cube["own"].values.tolist() == ["x", "y", ""] and cube["name"][2] == "Autauga"
    assert adjacency(cube).toarray()[2].sum() == 2
    xr.testing.assert_equal(cube["cases"][:, :2].fillna(0), without["cases"].fillna(0))
    known = cube["cases"][:, 2].notnull()
    assert known[-1] and not known.sel(time=slice(None, days[59])).any()
    assert as_of(cube, days[30])["cases"][:, 2].isnull().all()
    assert "edited" not in cube.attrs["history"]
