"""Several targets and cubes in one file, and hubs with calendars of their own."""

import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp.cli import main
from pyro_stgp.cube.calendar import MONTHS
from pyro_stgp.export.hub_changes import Thresholds
from pyro_stgp.export.hub_rounds import Choices, HubRound
from pyro_stgp.export.hub_tasks import CATEGORIES, Hub

NAME = "2021-05-01-team-stgp"
CHANGE = "wk flu hosp rate change"
SEASON = ["2021-04-10", "2021-04-17", "2021-04-24", "2021-05-01", "2021-05-08"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def config(hub_tasks, cube):
    return hub_tasks([f"R{k:02}" for k in range(1, 6)], SEASON)


def export(config, files, *flags, suffix="csv"):
    Path("tasks.json").write_text(json.dumps(config))
    status = main(["export", *files, "--hub", "tasks.json", *flags, "-o", f"{NAME}.{suffix}"])
    if status:
        return status
    if suffix == "parquet":
        return pd.read_parquet(f"{NAME}.parquet").astype({"value": float})
    return pd.read_csv(f"{NAME}.csv", dtype={"output_type_id": str})


def test_changes_and_peaks_are_read_from_the_paths(config, files, model, cube):
    config["rounds"][0]["model_tasks"][1]["task_ids"]["location"]["optional"].remove("ALL")
    targets = [
        word for name in (CHANGE, "peak week inc", "peak inc") for word in ("--target", name)
    ]
    rows = export(config, files, *targets).query("location == 'R02'").set_index("output_type_id")
    paths = model.forecast(cube, 2, nowcast=4, samples=2000)["case_samples"].sel(location="R02")
    season = paths.sel(horizon=slice(-2, None)).values
    peak = rows.query("target == 'peak inc'")["value"]
    assert peak["0.5"] == np.quantile(season.max(0), 0.5, method="inverted_cdf")
    week = rows.query("target == 'peak week inc'")
    assert list(week.index) == SEASON and week["horizon"].isna().all()
    np.testing.assert_allclose(
        week["value"], np.bincount(season.argmax(0), None, 5) / 2000, atol=0.03
    )
    assert week["value"].min() > 0 and abs(week["value"].sum() - 1) < 1e-9

    changes = rows.query("target == @CHANGE")
    assert set(changes["horizon"]) == {0, 1}
    change, people = season[4] - season[2], cube["population"].sel(location="R02").item()
    large = (change >= 10) & (change / people * 1e5 >= 3)
    assert changes.query("horizon == 1")["value"]["large_increase"] == pytest.approx(
        large.mean(), abs=0.005
    )


@pytest.mark.parametrize(
    ("change", "given", "category"),
    [
        (9, [], "stable"),
        (10, [], "increase"),
        (-17, [], "large_decrease"),
        (-16, [], "decrease"),
        (9, ["count=0"], "increase"),
        (19, ["0=2,4"], "stable"),
    ],
)
def test_a_category_goes_by_the_count_and_the_rate(change, given, category):
    draws = xr.DataArray([[[change]]], {"horizon": [0]}, ("sample", "horizon", "location"))
    found = Thresholds.of(CHANGE, given).probabilities(draws, xr.DataArray([1e6], dims="location"))
    assert CATEGORIES[found.values.argmax()] == category


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_second_target_keeps_the_first_and_has_sample_ids_of_its_own(config, files, suffix):
    tasks = config["rounds"][0]["model_tasks"]
    tasks.append(json.loads(json.dumps(tasks[0]).replace("wk inc", "wk other")))
    first = export(config, files, "--target", "wk inc", "--target", "peak inc", suffix=suffix)
    both = export(config, files, "--target", "wk other", suffix=suffix)
    pd.testing.assert_frame_equal(both[: len(first)], first)
    again = export(config, files, "--target", "wk inc", "--horizon", "1", suffix=suffix)
    assert again.groupby("target")["horizon"].max().dropna().to_dict() == {
        "wk inc": 0,
        "wk other": 1,
    }
    for table in (both, again):
        paths = table.query("output_type == 'sample'").groupby("output_type_id")
        assert paths.ngroups == 2 * 6 * 20
        assert (paths[["target", "location"]].nunique() == 1).all(axis=None)


@pytest.mark.parametrize(("compound", "ids"), [(["location", "age"], 240), (["location"], 120)])
def test_age_groups_share_a_file(config, files, capsys, compound, ids):
    task = config["rounds"][0]["model_tasks"][0]
    task["task_ids"]["age"] = {"required": ["0-17", "18+"]}
    task["output_type"]["sample"]["output_type_id_params"]["compound_taskid_set"] = compound
    export(config, files, "--target", "wk inc", "--task-id", "age=0-17")
    assert "also requires the age 18+" in capsys.readouterr().err
    table = export(config, files, "--target", "wk inc", "--task-id", "age=18+")
    assert "also requires" not in capsys.readouterr().err
    assert table["age"].value_counts().tolist() == [len(table) / 2] * 2
    assert table.query("output_type == 'sample'")["output_type_id"].nunique() == ids


def test_what_cannot_be_given_leaves_the_file_as_it_was(config, files, hub_tasks, capsys):
    export(config, files, "--target", "wk inc")
    before, ids = Path(f"{NAME}.csv").read_bytes(), ["R01", "R07"]  # the second has no people
    renamed = json.loads(json.dumps(config).replace(CHANGE, "change"))
    other = copy.deepcopy(config)
    del other["rounds"][0]["model_tasks"][0]
    for message, changed, flags in [
        ("fit with --horizon 3", hub_tasks(ids, [*SEASON, "2021-05-15"]), ["peak inc"]),
        ("get that season's tasks.json", hub_tasks(ids, SEASON[:2]), ["peak week inc"]),
        ("prepare it with --population", hub_tasks(ids, SEASON), [CHANGE]),
        ("such as --threshold 0=0.3,1.7", renamed, ["change"]),
        ("two rising rates", config, [CHANGE, "--threshold", "0=2,1"]),
        ("put pmf in --output-types", config, [CHANGE, "--output-types", "quantile"]),
        ("leave out --task-id", config, ["wk inc", "--task-id", "age=0"]),
        ("a row that the hub does not ask for", other, ["peak inc"]),
    ]:
        assert export(changed, files, "--target", *flags) == 1
        assert message in capsys.readouterr().err
    assert Path(f"{NAME}.csv").read_bytes() == before


def test_a_place_without_data_is_neither_submitted_nor_summed(hub_tasks, cube, caplog):
    cube = cube.isel(location=[0, 1, 2]).copy(deep=True).assign_attrs(total_location="ALL")
    cube["cases"][:, 1] = cube["cases"][-8:, 2] = np.nan
    Path("tasks.json").write_text(json.dumps(hub_tasks(cube["location"].values)))
    round_ = HubRound.of(Hub.read("tasks.json"), "wk inc", cube, Choices())
    assert round_.locations(cube) == {"ALL": ["R01", "R03"], "R01": ["R01"]}
    assert "last 8 weeks of 2 locations, left out: R02, R03" in caplog.text


def test_a_place_whose_absent_rows_were_read_as_0_is_not_submitted(hub_tasks):
    rows = [
        (day, id_, 9 * (id_ != "c" or day > "2021-04-20")) for day in SEASON[:3] for id_ in "abcd"
    ]
    rows = pd.DataFrame(rows, columns=["week_end", "id", "new_cases"])
    regions = pd.DataFrame({"id": list("abcde"), "lon": range(5), "lat": 1})
    cube = stgp.prepare(rows, regions, absent="zero")
    Path("tasks.json").write_text(json.dumps(hub_tasks(regions["id"])))
    round_ = HubRound.of(Hub.read("tasks.json"), "wk inc", cube, Choices())
    assert cube["cases"].notnull().all() and list(round_.locations(cube)) == list("abcd")


def round_of(config, cube, rounds, horizons, ends, unit="week"):
    task = config["rounds"][0]["model_tasks"][0]
    lists = {"reference_date": rounds, "horizon": horizons, "target_end_date": ends}
    task["task_ids"] |= {name: {"optional": values} for name, values in lists.items()}
    task["target_metadata"][0]["time_unit"] = unit
    text = json.dumps(config | {"schema_version": 'https://a.org/"//'}, indent=1)
    Path("tasks.json").write_text(
        text.replace('"rounds": [', '"rounds": [ // "flu\n/* and\nRSV */')
    )
    made = HubRound.of(Hub.read("tasks.json"), "wk inc", cube, Choices())
    return made.date, made.dates.end_date(made.lead + 1), made.dates.sure


def weekly(first, count):
    return pd.date_range(first, periods=count, freq="7D").strftime("%F").tolist()


def test_the_calendar_is_the_hubs_own(config, cube):
    """The cube ends on Saturday, 2021-04-24."""
    wednesdays, week = weekly("2021-04-21", 4), "2021-05-01"
    # Horizon 1 is the week before the round's, or the round's own.
    for first, date in (("2021-04-17", "2021-05-05"), ("2021-04-24", "2021-04-28")):
        assert round_of(config, cube, wednesdays, [1, 2], weekly(first, 5)) == (date, week, True)
    # A list that is cut at both ends leaves it open, and the hub's own table settles it.
    cut = (config, cube, wednesdays, [-1, 0, 1, 2, 3], weekly("2021-04-10", 5))
    assert round_of(*cut) == ("2021-05-05", week, False)
    table = f"reference_date,horizon,target_end_date\n2021-04-28,1,{week}\n"
    Path("forecasting_weeks.csv").write_text(table)
    assert round_of(*cut) == ("2021-04-28", week, True)


def test_a_monthly_hub_may_name_a_month_by_its_first_day(config, cube):
    months = MONTHS.range(np.datetime64("2020-01-31"), 16)
    monthly = cube[["cases"]].assign_coords(time=months).assign_attrs(period="month")
    firsts = [f"2021-{month:02}-01" for month in range(3, 9)]
    found = round_of(config, monthly, firsts[:4], [0, 1, 2], firsts, "month")
    assert found == ("2021-05-01", "2021-06-01", True)
    with pytest.raises(stgp.StgpError, match="has weeks, and the horizons of 'wk inc' are months"):
        round_of(config, cube, firsts[:4], [0, 1, 2], firsts, "month")
