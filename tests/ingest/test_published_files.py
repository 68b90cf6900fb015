"""Real files, as their publishers wrote them."""

import numpy as np
import pandas as pd
import pytest

from pyro_stgp import prepare
from pyro_stgp.cube.contract import adjacency, covariate_names
from pyro_stgp.cube.hotspots import DailyRule

pytestmark = pytest.mark.realdata


@pytest.mark.parametrize(
    ("name", "file", "span"),
    [
        ("us", "daily_cumulative", {"start": "2020-04-04", "end": "2021-01-16"}),
        ("paper", "weekly", {}),
        ("flu", "weekly", {}),
    ],
)
def test_a_benchmark_equals_its_truth(name, file, span, shared):
    folder = shared / "data" / name
    cube = prepare(
        folder / f"{file}.csv.xz", folder / "regions.csv", folder / "adjacency.csv", **span
    )
    path = shared / "benchmarks" / f"{name}_truth.csv.xz"
    truth = pd.read_csv(path, dtype={"location": str}).sort_values(["week_end", "location"])
    for column in truth.columns[2:]:
        np.testing.assert_array_equal(cube[column].values.ravel(), truth[column])


def test_the_rule_finds_the_counties_that_cdc_found(shared):
    us = shared / "data" / "us"
    cube = prepare(
        us / "publishers/nyt-us-counties.csv.xz",
        us / "regions.csv",
        covariates=us / "mobility/Global_Mobility_Report_2020-06-22.csv.gz",
        end="2020-07-18",
    )
    fired = cube["daily_cases"].copy(data=DailyRule().fires(cube["daily_cases"].values))
    found = fired.sel(day=slice("2020-03-08", "2020-07-15")).any("day")
    assert int(found.sum()) == pytest.approx(818, rel=0.01)
    assert found.sel(location="36061")
    assert len(covariate_names(cube)) == 6


@pytest.mark.parametrize(
    ("files", "borders"),
    [
        ("time_series_covid19_{}_US.csv.xz", "county_adjacency.txt"),
        ("covid_{}_usafacts.csv.xz", "county_adjacency2023.txt"),
    ],
)
def test_wide_us_files_with_census_files(files, borders, shared):
    us = shared / "data" / "us"
    cube = prepare(
        us / "publishers" / files.format("confirmed"),
        us / "census/Gaz_counties_national.txt",
        us / "census" / borders,
        deaths=us / "publishers" / files.format("deaths"),
        population=us / "census/co-est2019-alldata.csv.xz",
        end="2020-12-19",
    )
    assert cube["cases"].sum() == pytest.approx(17.5e6, rel=0.03)
    assert cube["deaths"].sum() == pytest.approx(315e3, rel=0.03)
    assert cube["population"].sum() == pytest.approx(328.2e6, rel=0.02)
    assert cube["name"].sel(location="35013") == "Doña Ana County"
    assert 5.5 < adjacency(cube).sum(axis=1).mean() < 6.2


@pytest.mark.parametrize(
    ("folder", "cases", "regions", "shape"),
    [
        ("italy", "dpc*", "regions.geojson", (121, 107)),
        ("hungary", "*chickenpox.csv", "regions.csv", (522, 20)),
        ("netherlands", "COVID*", "gemeente_2020_rd_epsg28992.geojson", (26, 355)),
    ],
)
def test_other_countries_need_no_flags(folder, cases, regions, shape, shared):
    folder = shared / "data" / folder
    cube = prepare(next(folder.glob(cases)), folder / regions)
    known = pd.read_csv(folder / "regions.csv", dtype={"id": str}).sort_values("id")
    assert cube["cases"].shape == shape and cube["cases"].notnull().all()
    assert list(cube["location"].values) == list(known["id"])
    np.testing.assert_allclose(cube["lat"], known["lat"], atol=0.1)
