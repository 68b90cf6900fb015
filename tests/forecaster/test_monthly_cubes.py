"""Nowcasts, signals and diagnostics by month, and the worked example of docs/months.md."""

import re
import shlex
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import pyro_stgp as stgp
from pyro_stgp.cli import main
from pyro_stgp.config import PRESETS
from pyro_stgp.cube.calendar import MONTHS
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.simulation.endemic import endemic
from pyro_stgp.simulation.reporting import with_late_reports


@pytest.fixture(scope="module")
def truth():
    made = endemic(8, 60, mean=300, season=0.7, shape=50, calendar=MONTHS)
    cases = made["cases"].reset_coords(drop=True).to_dataframe().reset_index()
    return stgp.prepare(cases, made[["lon", "lat"]].to_dataframe(), cumulative=False)


@pytest.fixture(scope="module")
def late(truth):
    cube = with_late_reports(truth, vintages=10, delay=2, spread=0.2)
    return cube, stgp.fit(cube, horizons=[1, 2], epochs=2, inducing_points=4)


def test_late_months_are_completed(truth, late):
    cube, model = late
    assert Triangle.of(cube).slots.tolist() == list(range(9, 0, -1))
    now = model.forecast(cube, 1, nowcast=1).sel(horizon=0)
    final = truth["cases"][-1].sum().item()
    assert now["reported"].sum() < 0.5 * final
    assert now["mean"].sum().item() == pytest.approx(final, rel=0.15)


def test_diagnostics_speak_of_months(late):
    cube, model = late
    diagnosis = stgp.diagnose(model, cube, 2, draws=100)
    assert "months usually hold" in str(diagnosis) and "week" not in str(diagnosis)
    data = stgp.to_arviz(model, cube, weeks=3, draws=100)
    np.testing.assert_array_equal(data.posterior["time"], cube["time"][-3:])
    assert data.predictions["cases"].shape == (1, 100, 2, 8)


def test_an_outbreak_is_a_signal_and_the_season_is_none(truth, late):
    cube = truth.copy(deep=True)
    cube["cases"][-1, 3] *= 3
    table = stgp.detect(cube, 12, recurrence=100)
    assert table.query("signal == 1")["date"].unique().tolist() == [table["date"].max()]
    assert table.nlargest(1, "score")["location"].item() == "R0003"
    assert table["expected"].sum() == pytest.approx(table["cases"].sum(), rel=0.1)
    assert stgp.detect(cube, 6).equals(stgp.detect(cube, 6, recurrence=12))
    delayed = stgp.detect(late[0], 2)
    assert delayed["expected"].sum() == pytest.approx(delayed["cases"].sum(), rel=0.1)
    with pytest.raises(stgp.StgpError, match="flu is weekly and dengue monthly"):
        stgp.detect({"dengue": cube, "flu": endemic(3, 20)})


def test_the_worked_example(truth, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(PRESETS, "default", PRESETS["default"] | {"epochs": 2})
    page = (Path(__file__).parents[2] / "docs/months.md").read_text("utf-8")
    (shown,), (commands, _) = (
        re.findall(rf"^```{kind}\n(.*?)^```", page, re.S | re.M) for kind in ("text", "sh")
    )
    ids, months = [f"O6uvpzGd5p{letter}" for letter in "abcdefgh"], truth.get_index("time")
    values = truth["cases"].values.copy()
    values[-3:, 2] *= 4
    columns = "fbfJHSPpUQD", months.strftime("%Y%m").repeat(8), ids * 60, values.ravel()
    export = pd.DataFrame(dict(zip(shown.splitlines()[0].split(","), columns, strict=True)))
    export.to_csv("malaria.csv", index=False)
    boxes = shapely.box(np.arange(8), 8, np.arange(8) + 1, 9)
    districts = geopandas.GeoDataFrame({"name": list("ABCDEFGH")}, ids, geometry=boxes)
    Path("districts.geojson").write_text(districts.to_json())
    for command in commands.replace("\\\n", "").splitlines():
        assert main(shlex.split(command, comments=True)[1:]) == 0
    made = pd.read_csv("warning.csv").query("horizon == 3")
    assert set(made["target_end_date"]) == {f"{months[-1] + pd.offsets.MonthEnd(3):%F}"}
    assert made.nlargest(1, "hotspot_probability")["location"].item() == ids[2]
    assert f"Month to {months[-1]:%F}" in capsys.readouterr().out


def prepared(cases, like):
    table = cases.reset_coords(drop=True).to_dataframe().dropna().reset_index()
    regions = like[["lon", "lat"]].to_dataframe()
    return stgp.prepare(table, regions, cumulative=False, absent="missing")


def test_without_a_threshold_no_hotspot_is_called_unlikely(truth, tmp_path):
    short = truth.isel(time=slice(14))
    model = stgp.fit(short, horizons=[1], epochs=1, inducing_points=4)
    assert not {"hotspot_probability", "alarm"} & set(model.forecast(short))
    stgp.write_report(model, short, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "no alarms yet, for want of earlier years" in page and "No alarms." not in page

    cases = truth["cases"].copy()
    cases[:40, 2] = np.nan
    made = model.forecast(prepared(cases, truth))
    assert f"0 means unknown in 1 location: {truth['location'].item(2)}." in made.attrs["warnings"]
    assert "warnings" not in model.forecast(truth).attrs


def test_a_backtest_may_begin_before_the_first_threshold(truth):
    options = {"periods": 4, "epochs": 1, "inducing_points": 4, "progress": False}
    past = stgp.backtest(truth.isel(time=slice(38)), **options).sel(model="stgp", horizon=1)
    known = past["hotspot_probability"].notnull().all("location")
    assert known.values.tolist() == [False, False, True, True]


def test_commands_speak_of_months(truth, model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    stgp.save_cube(truth, "cube.nc")
    model.save("other.nc")
    quick = "--horizon 1 --set epochs=1 --set latent_field=false"
    for line, status in {
        f"fit cube.nc {quick} -o model.nc": 0,
        "update model.nc cube.nc -o model.nc": 0,
        "forecast model.nc cube.nc -o forecast.nc": 0,
        "forecast model.nc cube.nc --samples 999999999 -o forecast.nc": 1,
        f"backtest cube.nc --periods 1 {quick} -o past": 0,
    }.items():
        assert main(line.split()) == status
        said = "".join(capsys.readouterr()).replace("last-week", "")
        assert "week" not in said
    past = stgp.open_backtest("past")
    for made in (stgp.open_forecast("forecast.nc"), past):
        assert not any("week" in each.attrs["long_name"] for each in made.data_vars.values())
    assert len(pd.read_csv("past/scores_by_month.csv")) == len(stgp.score(past, by="month"))
    for command in ("forecast", "update"):  # its places differ too, which is the lesser fault
        assert main([command, "other.nc", "cube.nc", "-o", "new.nc"]) == 1
        assert "counts by month, and the model was fitted to weeks" in capsys.readouterr().err
