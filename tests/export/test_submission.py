import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from pyro_stgp import StgpError, fit
from pyro_stgp.cli import main
from pyro_stgp.export.hub_checks import check_name, check_rows
from pyro_stgp.export.hub_rounds import Choices, HubRound
from pyro_stgp.export.hub_tasks import Hub
from pyro_stgp.export.submission import write_submission

ROUND = "2021-05-01"  # the week after the cube's last
NAME = f"{ROUND}-team-stgp"


def read(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def submit(model, cube, round_):
    """The file's rows, with numbers as numbers."""
    write_submission(model, cube, [round_], f"{NAME}.csv")
    return pd.read_csv(f"{NAME}.csv")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def hub(hub_tasks, cube):
    """Writes tasks.json with some changes, and gives the cube's round."""

    def made(cube=cube, date=None, units="count", kinds=None, **ids):
        config = hub_tasks(cube["location"].values)
        task = config["rounds"][0]["model_tasks"][0]
        task["task_ids"] |= ids
        task["target_metadata"][0]["target_units"] = units
        Path("tasks.json").write_text(json.dumps(config))
        return HubRound.of(
            Hub.read("tasks.json"), "wk inc", cube, Choices(date, output_types=kinds)
        )

    return made


def test_a_submission_has_the_hubs_dates_places_levels_and_paths(hub, files, model, cube, capsys):
    hub()
    for suffix in ("csv", "parquet"):
        flags = ["--hub", "tasks.json", "--target", "wk inc", "-o", f"{NAME}.{suffix}"]
        assert main(["export", *files, *flags]) == 0
    assert "horizon 2 is left out; fit with --horizon 3" in capsys.readouterr().err
    table, stored = read(f"{NAME}.csv"), pq.read_table(f"{NAME}.parquet")
    types = "date32[day] string int32 string date32[day] string string double"
    assert " ".join(map(str, stored.schema.types)) == types
    assert stored.to_pandas().astype({"value": int}).astype(str).equals(table)
    weeks = dict(zip(table["horizon"], table["target_end_date"], strict=True))
    assert weeks == {"-1": "2021-04-24", "0": ROUND, "1": "2021-05-08"}

    table = table.astype({"horizon": int, "value": int})
    kinds = dict(list(table.groupby("output_type")))
    medians = kinds["quantile"].query("output_type_id == '0.5'").set_index(["horizon", "location"])
    medians = medians["value"].to_xarray()
    own = model.forecast(cube, 2, nowcast=1)["quantiles"].sel(quantile=0.5)
    np.testing.assert_allclose(medians.drop_sel(location="ALL"), own, atol=1, rtol=0.1)

    paths = kinds["sample"].groupby("output_type_id")
    assert (paths["location"].nunique() == 1).all() and (paths["horizon"].nunique() == 3).all()
    draws = kinds["sample"]["value"].to_numpy().reshape(31, 3, 20)
    np.testing.assert_allclose(draws[0], draws[1:].sum(0), atol=3)
    low, high = np.quantile(draws[0], [0.1, 0.9], axis=1)
    assert (low - 1 <= medians.sel(location="ALL")).all()
    assert (medians.sel(location="ALL") <= high + 1).all()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("forecast.csv", f"wants the name {ROUND}-TEAM-MODEL.csv"),
        (f"{ROUND}-my-team-stgp.csv", "only letters, digits"),
        ("2021-05-08-team-stgp.csv", f"name it {NAME}.csv"),
        (f"model-output/team-other/{NAME}.csv", "put it in model-output/team-stgp"),
        (f"{NAME}.parquet", "takes csv files"),
    ],
)
def test_a_wrong_name_gets_the_right_one(hub, name, message):
    Path("admin.json").write_text('{"file_format": ["csv"]}')
    round_ = hub()
    with pytest.raises(StgpError, match=message):
        check_name(round_.hub, round_.name, name)


def test_what_the_hub_would_refuse_is_named(hub, model, cube):
    round_ = hub(location={"required": ["R01"], "optional": ["R02"]})
    table = submit(model, cube, round_)
    for message, wrong in {
        "requires the location R01": table.query("location != 'R01'"),
        "has no horizon 9": table.replace({"horizon": {1: 9}}),
        "requires the output_type quantile": table.query("output_type == 'sample'"),
        "requires the quantile level 0.5": table[table["output_type_id"] != 0.5],
        "not from 0 to inf": table.assign(value=-1),
        "is nan": table.assign(value=np.nan),
        "quantiles fall": table.assign(value=np.arange(len(table))[::-1]),
        "must be a whole number": table.assign(value=0.5),
        "20 to 20 samples": table.iloc[:-1],
        "repeated": pd.concat([table, table.iloc[:1]]),
    }.items():
        with pytest.raises(StgpError, match=message):
            check_rows(round_.hub, round_.task, wrong, "file")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizon": {"required": [0, 1, 2]}}, "asks for horizon 2; fit with --horizon 3"),
        ({"location": {"required": ["R01", "R99"]}}, "requires the location R99"),
        ({"location": {"optional": ["01", "02"]}}, "prepare it with the hub's ids"),
        ({"age": {"optional": ["child", "adult"]}}, "divides the target by age"),
        ({"reference_date": {"optional": ["2021-10-02"]}}, "the nearest is on 2021-10-02"),
        ({"target_end_date": {"optional": ["2021-05-02"]}}, "the hub's on Sunday"),
        ({"date": "2021-04-17"}, "from 2021-04-24 on"),
        ({"units": "percentage"}, "holds counts"),
    ],
)
def test_a_task_that_cannot_be_answered_writes_nothing(hub, model, cube, changes, message):
    with pytest.raises(StgpError, match=message):
        submit(model, cube, hub(**changes))
    assert not Path(f"{NAME}.csv").exists()


@pytest.mark.parametrize(
    ("ids", "asked", "total"),
    [
        ("01 02", "01 02 US", "US"),
        ("Bronx Queens", "NYC Bronx Queens", "NYC"),
        ("02 04", "01 02 04", None),  # a place that the cube lacks is no total
        ("01 02", "US 01 02 04", None),  # nor is a sum with a part missing
        ("Bronx Queens", "Bronx Queens St.George", None),
    ],
)
def test_a_total_is_told_from_a_missing_place(hub, cube, ids, asked, total):
    part = cube.isel(location=[0, 1]).assign_coords(location=ids.split())
    places = hub(part, location={"optional": asked.split()}).locations(part)
    assert places == {id_: [id_] for id_ in ids.split()} | ({total: ids.split()} if total else {})


def test_rates_are_converted_only_from_a_known_unit_and_never_summed(hub, cube):
    rates = cube.assign(cases=cube["cases"] / cube["cases"].max() * 8).assign_attrs(measure="rate")
    rates["cases"].attrs["units"] = "percent"
    round_ = hub(rates, units="proportion")
    assert round_.scale(rates) == 0.01 and "ALL" not in round_.locations(rates)
    rates["cases"].attrs["units"] = "1"
    with pytest.raises(StgpError, match="values up to 8"):
        round_.scale(rates)


@pytest.mark.parametrize(
    ("text", "message"),
    [("{", "not readable JSON"), ("[1]", "not a hub's task"), (None, "choose from 'wk inc'")],
)
def test_another_file_or_target_is_refused(hub, text, message):
    hub()
    if text:
        Path("tasks.json").write_text(text)
    with pytest.raises(StgpError, match=message):
        Hub.read("tasks.json").of_target("wk inc case")


def test_rates_are_written_unrounded_in_the_hubs_unit(hub, rates):
    cube, model = rates
    table = submit(model, cube, hub(cube, units="proportion", kinds=["quantile"]))
    medians = table.query("horizon == 0 and output_type_id == 0.5")["value"]
    own = model.forecast(cube)["quantiles"].sel(horizon=1, quantile=0.5)
    np.testing.assert_allclose(medians, own / 100, rtol=0.15)
    assert 0 < medians.max() < 0.01


@pytest.mark.parametrize("units", ["percent", "1"])
def test_no_share_passes_the_whole_though_the_hub_states_no_maximum(hub, rates, units):
    cube, whole = rates[0].copy(deep=True), 100 if units == "percent" else 1
    cube["cases"][:] = whole * np.random.default_rng(0).uniform(0.5, 1, cube["cases"].shape)
    cube["cases"].attrs["units"] = units
    model = fit(cube, horizons=[1], epochs=1, inducing_points=4, width=4)
    table = submit(model, cube, hub(cube, units="proportion", kinds=["quantile"]))
    assert table["value"].max() == 1
    made = model.forecast(cube, samples=50)
    # A rate of no stated unit may well pass 1.
    assert (made["quantiles"].max() == whole) == (units == "percent")
    assert (made["case_samples"].max() == whole) == (units == "percent")


def test_separate_fits_give_no_paths(hub, cube, caplog):
    model = fit(cube, horizons=[1], one_fit=False, epochs=1, inducing_points=4, width=4)
    table = submit(model, cube, hub())
    assert set(table["output_type"]) == {"quantile"} and "Samples are left out" in caplog.text
