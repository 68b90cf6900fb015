import json

import geopandas
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import shapely

from pyro_stgp import StgpError, load
from pyro_stgp.cli import main
from pyro_stgp.config import UNTRAINED_CASES
from pyro_stgp.export.geojson import write_geojson
from pyro_stgp.export.hubverse import write_hubverse
from pyro_stgp.prediction.forecasts import HUB_LEVELS

TASK = ["reference_date", "target", "horizon", "location", "target_end_date"]
LEVELS = (
    "0.01 0.025 0.05 0.1 0.15 0.2 0.25 0.3 0.35 0.4 0.45 0.5 "
    "0.55 0.6 0.65 0.7 0.75 0.8 0.85 0.9 0.95 0.975 0.99"
)


def test_a_hub_file_has_exact_levels_rising_quantiles_and_a_whole_pmf(files, forecast, tmp_path):
    assert main(["export", *files, "--horizon", "2", "-o", str(tmp_path / "hub.csv")]) == 0
    table = pd.read_csv(tmp_path / "hub.csv", dtype={"output_type_id": str})
    assert list(table) == [*TASK, "output_type", "output_type_id", "value"]
    assert not table.duplicated(list(table)[:-1]).any() and (table["value"] >= 0).all()
    days = pd.to_datetime(table["target_end_date"]) - pd.to_datetime(table["reference_date"])
    assert (days.dt.days == 7 * table["horizon"]).all()
    kinds = dict(list(table.groupby("output_type")))
    for _, rows in kinds["quantile"].groupby(TASK):
        assert " ".join(rows["output_type_id"]) == LEVELS
        assert rows["value"].is_monotonic_increasing
    assert kinds["mean"]["output_type_id"].isna().all()
    np.testing.assert_allclose(kinds["pmf"].groupby(TASK)["value"].sum(), 1, atol=1e-12)
    hot = table[table["output_type_id"] == "hotspot"].set_index(["horizon", "location"])["value"]
    np.testing.assert_allclose(hot.to_xarray(), forecast["hotspot_probability"], atol=1e-6)


@pytest.mark.parametrize(("kinds", "id_type"), [(None, "string"), (["quantile", "mean"], "double")])
def test_parquet_has_a_hubs_types_and_the_csvs_values(forecast, tmp_path, kinds, id_type):
    for name in ("hub.csv", "hub.parquet"):
        write_hubverse(forecast, tmp_path / name, output_types=kinds)
    stored = pq.read_table(tmp_path / "hub.parquet")
    types = ["date32[day]", "string", "int32", "string", "date32[day]", "string", id_type, "double"]
    assert list(map(str, stored.schema.types)) == types
    assert stored["output_type_id"].null_count == forecast["mean"].size
    assert (
        stored.to_pandas().to_csv(index=False, lineterminator="\n")
        == (tmp_path / "hub.csv").read_text()
    )


def test_horizons_count_from_the_reference_date(forecast, tmp_path):
    first = pd.Timestamp(forecast["target_end_date"].values[0])
    write_hubverse(forecast, tmp_path / "hub.csv", reference_date=f"{first:%Y-%m-%d}")
    assert set(pd.read_csv(tmp_path / "hub.csv")["horizon"]) == {0, 1}
    for date in ("soon", first + pd.Timedelta(days=1), first - pd.Timedelta(weeks=2)):
        with pytest.raises(StgpError, match="give a Saturday"):
            write_hubverse(forecast, tmp_path / "hub.csv", reference_date=date)


def test_an_id_like_a_formula_stays_text(forecast, tmp_path):
    odd = forecast.isel(location=[0, 1]).assign_coords(location=["=1+1", "01001"])
    write_hubverse(odd, tmp_path / "hub.csv")
    assert set(pd.read_csv(tmp_path / "hub.csv", dtype=str)["location"]) == {"'=1+1", "01001"}


def test_without_labels_there_is_no_pmf(bare, tmp_path):
    forecast = bare[1].forecast(bare[0])
    write_hubverse(forecast, tmp_path / "hub.csv")
    assert set(pd.read_csv(tmp_path / "hub.csv")["output_type"]) == {"quantile", "mean"}
    with pytest.raises(StgpError, match="quantile, mean$"):
        write_hubverse(forecast, tmp_path / "hub.csv", output_types=["pmf"])


def test_a_gis_reads_each_places_own_outline_and_forecast(forecast, cube, tmp_path):
    write_geojson(forecast, cube.isel(location=slice(None, None, -1)), tmp_path / "map.geojson")
    read = geopandas.read_file(tmp_path / "map.geojson").query("horizon == 2")
    assert read.crs.to_epsg() == 4326 and read["simulated"].all()
    assert read["name"].tolist() == cube["name"].values.tolist()
    np.testing.assert_allclose(read["mean"], forecast["mean"].sel(horizon=2), rtol=1e-5)
    centres = shapely.get_coordinates(shapely.centroid(read.geometry.to_numpy()))
    np.testing.assert_allclose(centres, np.c_[cube["lon"], cube["lat"]], atol=1e-3)
    assert (read.geom_type == "Point").sum() == 1
    assert read[read.geom_type == "Polygon"].exterior.is_ccw.all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "hub.xlsx"], "no known format"),
        (["--target", "x", "-o", "map.geojson"], "--target is for hub files"),
        (["--alarm", "top:3", "-o", "hub.csv"], "has no alarms"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(files, capsys, flags, message):
    assert main(["export", *files, *flags]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.realdata
def test_levels_and_columns_are_those_of_the_example_hub(shared):
    hub = json.loads((shared / "data" / "hubverse_tasks.json").read_text())
    task = next(t for t in hub["rounds"][0]["model_tasks"] if "quantile" in t["output_type"])
    assert list(HUB_LEVELS) == task["output_type"]["quantile"]["output_type_id"]["required"]
    assert list(task["task_ids"]) == TASK


def test_geojson_carries_the_warning_of_untrained_cases(untrained, cube, tmp_path):
    write_geojson(untrained[0].forecast(cube), cube, tmp_path / "f.geojson")
    assert UNTRAINED_CASES in json.loads((tmp_path / "f.geojson").read_text("utf-8"))["warnings"]


@pytest.mark.parametrize("east", [182, -178])
def test_an_outline_across_180_degrees_is_cut_there(forecast, cube, tmp_path, east):
    shell = [(179, 0), (east, 0), (east, 2), (179, 2)]
    hole = [(east - 1, 0.5), (east - 0.5, 0.5), (east - 0.5, 1.5), (east - 1, 1.5)]
    cube = cube.copy(deep=True)
    cube["geometry"][0] = shapely.Polygon(shell, [hole]).wkt
    write_geojson(forecast, cube, tmp_path / "map.geojson")
    parts = geopandas.read_file(tmp_path / "map.geojson").geometry[0].geoms
    found = sorted((part.bounds[::2], part.area, part.exterior.is_ccw) for part in parts)
    assert found == [((-180, -178), 3.5, True), ((179, 180), 2, True)]


def test_a_total_is_a_hubs_location_and_no_feature_of_a_map(files, cube, tmp_path):
    forecast = load(files[0]).forecast(cube.assign_attrs(total_location="ALL"))
    write_hubverse(forecast, tmp_path / "hub.csv")
    rows = pd.read_csv(tmp_path / "hub.csv").query("location == 'ALL'")
    assert set(rows["output_type"]) == {"quantile", "mean"}
    assert rows["value"].iloc[-1] == pytest.approx(forecast["mean"].sum().item())
    write_geojson(forecast, cube, tmp_path / "map.geojson")
    assert len(geopandas.read_file(tmp_path / "map.geojson")) == 30
