"""The commands of MLproject, on files as chap-core 2.5 writes them."""

import json
import re
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import pyro_stgp as stgp
from pyro_stgp.cli import main
from pyro_stgp.cube.contract import adjacency
from pyro_stgp.workflow import chap

PROJECT = (Path(__file__).parents[2] / "MLproject").read_text("utf-8")
TRAIN, PREDICT = re.findall(r'command: "stgp (.*)"', PROJECT)
FILES = {
    "train_data": "train.csv",
    "model": "model",
    "model_config": "run.yaml",
    "historic_data": "history.csv",
    "future_data": "future.csv",
    "out_file": "out.csv",
}
SIZES = {"Vte": 2000, "Bokeo": 20, "Xe": 300, "Attapeu": 80}


@pytest.fixture(autouse=True)
def quick(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(chap, "fit", partial(stgp.fit, epochs=2, inducing_points=4))
    monkeypatch.setattr(chap, "SAMPLES", 50)
    Path("run.yaml").write_text("prediction_length: 2\nuser_option_values: {}\n")


def write(frequency="M", future=2, history=44):
    rng, periods = np.random.default_rng(0), pd.period_range("2015-01", periods=50, freq=frequency)
    table = pd.concat(
        pd.DataFrame({"time_period": periods, "rainfall": rng.random(50), "parent": "-"}).assign(
            disease_cases=rng.poisson(size, 50) * 1.0, population=100 * size, location=name
        )
        for name, size in SIZES.items()
    )
    table[table.index < 40].to_csv("train.csv")
    table[table.index < history].to_csv("history.csv")
    wanted = table[table.index.isin(range(history, history + future))]
    wanted.drop(columns="disease_cases").to_csv("future.csv")
    return table


def write_polygons(names):
    shapes = [shapely.box(100 + k, 15, 101 + k, 16).__geo_interface__ for k in range(len(names))]
    features = [
        {"type": "Feature", "id": name, "geometry": shape, "properties": {}}
        for name, shape in zip(names, shapes, strict=True)
    ]
    collection = {"type": "FeatureCollection", "features": features}
    Path("polygons.geojson").write_text(json.dumps(collection))


def run(command):
    return main(shlex.split(command.format(**FILES)))


def predicted():
    assert run(PREDICT) == 0
    made, asked = pd.read_csv("out.csv"), pd.read_csv("future.csv")
    assert list(made) == ["time_period", "location", *(f"sample_{k}" for k in range(50))]
    assert made.iloc[:, :2].equals(asked[["time_period", "location"]])
    return made.set_index(["location", "time_period"])


def test_months_with_polygons_use_the_new_history_and_no_future_weather():
    table = write()
    write_polygons(SIZES)
    assert run(TRAIN) == 0 and stgp.load("model").config.horizons == (1, 2)
    first = predicted()
    assert np.allclose(first.median(axis=1).unstack().div(pd.Series(SIZES), axis=0), 1, atol=0.5)
    pd.read_csv("future.csv").assign(rainfall=99.0).to_csv("future.csv")
    assert predicted().equals(first)
    table.loc[(table.index > 41) & (table["location"] == "Xe"), "disease_cases"] *= 10
    table[table.index < 44].to_csv("history.csv")
    assert predicted().loc["Xe"].stack().median() > 2 * first.loc["Xe"].stack().median()


def test_weeks_without_polygons_and_further_than_was_trained(capsys):
    write("W", future=4)
    assert run(TRAIN) == 0 and np.isfinite(predicted()).all(axis=None)
    said = capsys.readouterr().err
    assert "no geography" in said and "fitted anew" in said


def test_a_model_that_has_seen_the_future_is_not_used(capsys):
    write(history=38)
    assert run(TRAIN) == 0 and len(predicted()) == 8
    assert "has seen later counts" in capsys.readouterr().err


def test_geography_comes_from_polygons_alone(caplog):
    write()
    write_polygons(SIZES)
    cube = chap.read_cube("train.csv", "polygons.geojson")
    assert adjacency(cube).nnz == 6 and cube["lon"].sel(location="Xe") == 102.5
    assert cube["population"].sel(location="Xe") == 30_000 and "disease_cases" not in cube
    write_polygons(["Vte", "Bokeo", "Xe"])
    cube = chap.read_cube("train.csv", "polygons.geojson")
    assert adjacency(cube).nnz == 0 == np.ptp(cube["lon"].values) == np.ptp(cube["lat"].values)
    assert "lacks 1 location (Attapeu)" in caplog.text


def test_bad_files(capsys):
    write()
    assert run(TRAIN) == 0
    future = pd.read_csv("future.csv")
    for bad, message in [
        (future.assign(time_period="2018-08"), "line 2, column 'time_period': is no month after"),
        (future.assign(time_period="2018-09-24/2018-09-30"), "is no month after"),
        (future.assign(location="Phongsali"), "'Phongsali' has no history"),
        (future.drop(columns="location"), "has no column 'location'"),
    ]:
        bad.to_csv("future.csv")
        assert run(PREDICT) == 1 and message in capsys.readouterr().err
