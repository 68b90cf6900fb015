"""Downloads that are refused, accepted and taken back."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp.cli import main
from pyro_stgp.cube.account import kept_warnings
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.workflow import learning, weekly
from pyro_stgp.workflow.cut_files import broken_row

IDS, FIRST = ["A1", "B2", "C3"], 8  # the weeks in the first download
WEEKS = pd.date_range("2024-01-06", periods=12, freq="7D")
ADDED = np.random.default_rng(0).poisson([[300], [100]], (12, 2, 3))  # [week, delay, place]
RELEASED = Path(__file__).parents[1] / "released" / "v2"


def reports(week):
    """What each report had added, by the time of a download."""
    rows = [
        (WEEKS[t], WEEKS[t + delay] + pd.Timedelta(days=3), IDS[place], count)
        for (t, delay, place), count in np.ndenumerate(ADDED)
        if t + delay < FIRST + week
    ]
    return pd.DataFrame(rows, columns=["date", "as_of", "id", "cases"])


def history(week):
    return reports(week).groupby(["date", "id"], as_index=False)["cases"].sum()


def totals(week):
    return history(week).assign(cases=lambda t: t.groupby("id")["cases"].cumsum())


def vintages(week):
    return reports(week).assign(cases=lambda t: t.groupby(["date", "id"])["cases"].cumsum())


def window(week):
    return history(week).tail(9 if week else 99)


def new_reports(week):
    return reports(week).sort_values("as_of", kind="stable").tail(6 if week else 99)


FORMS = {
    history: "--incident",
    totals: "--cumulative",
    window: "--incident",
    vintages: "--incident",
    reports: "--added",
    new_reports: "--added",
}


class Diary(list):
    """Stands in for a model, and holds the cases that it has learned from, step by step."""

    def update(self, cube, **_):
        return Diary([*self, cube["cases"].fillna(-1).values.tolist()])

    def save(self, path):
        path.write_text(json.dumps(self))


@pytest.fixture
def diary(monkeypatch):
    monkeypatch.setattr(learning, "fit", Diary().update)
    monkeypatch.setattr(learning, "load", lambda path, **_: Diary(json.loads(path.read_text())))
    monkeypatch.setattr(weekly, "_write_outputs", lambda *_: ("", ""))


@pytest.fixture
def start(tmp_path, monkeypatch):
    def job(name, flags):
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        pd.DataFrame({"id": IDS, "lon": [9, 10, 11], "lat": [45, 47, 46]}).to_csv("regions.csv")
        files = "init --cases cases.csv --regions regions.csv --horizon 1 --start 2024-01-13"
        assert main([*files.split(), *flags.split()]) == 0

    return job


def run(table=None, *flags):
    if table is not None:
        text = table if isinstance(table, str) else table.to_csv(index=False)
        Path("cases.csv").write_text(text)
    return main(["run", "job.toml", *flags])


def newest():
    return max(folder for folder in Path("weeks").resolve().iterdir() if folder.is_dir())


def spoilt(table):
    """With a tenth of the newest counts."""
    last = table["as_of" if "as_of" in table else "date"]
    return table.assign(cases=table["cases"].mask(last == last.max(), table["cases"] // 10))


def assert_same(one, other):
    cubes = [stgp.open_cube(folder / "cube.nc") for folder in (one, other)]
    xr.testing.assert_equal(*cubes)
    assert kept_warnings(cubes[0]) == kept_warnings(cubes[1])
    assert (one / "model.nc").read_text() == (other / "model.nc").read_text()


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.__name__)
def test_a_download_is_taken_back_a_week_later_as_if_it_had_never_come(form, start, diary):
    start("good", FORMS[form])
    assert [run(form(week)) for week in (0, 2, 3)] == [0, 0, 0]
    good = newest()
    start("bad", FORMS[form])
    assert [run(form(0)), run(spoilt(form(1)), "--accept"), run(form(2))] == [0, 0, 0]
    assert run(form(3), "--retract", "weeks/2024-03-02") == 0
    assert_same(newest(), good)


def test_the_newest_download_is_taken_back_and_not_read_again(start, diary, capsys):
    start("job", "--cumulative")
    assert [run(totals(0)), run(totals(1))] == [0, 0]
    good = newest()
    assert run(spoilt(totals(2)), "--accept") == 0
    assert run(None, "--retract", "2024-03-09") == 0
    assert_same(Path("weeks/2024-03-02_2"), good)
    assert run(None, "--expect-new") == 3 and "was taken back" in capsys.readouterr().err
    assert run(totals(2)) == 0
    np.testing.assert_array_equal(stgp.open_cube(newest() / "cube.nc")["cases"][-1], ADDED[9, 0])
    assert run(None, "--retract", "2024-03-09") == 1
    assert "give one of the editions 2024-03-09_2, 2024-03-02" in capsys.readouterr().err


def test_the_first_download_is_taken_back_once_there_is_another(start, diary, capsys):
    start("job", "--incident")
    assert run(spoilt(history(0)), "--accept") == 0
    assert run(None, "--retract", "2024-02-24") == 1 and "all the data" in capsys.readouterr().err
    assert [run(history(1)), run(None, "--retract", "2024-02-24")] == [0, 0]
    cube = stgp.open_cube(newest() / "cube.nc")
    assert len(vintage_dates(cube)) == 1
    assert json.loads((newest() / "model.nc").read_text()) == [cube["cases"].values.tolist()]
    np.testing.assert_array_equal(cube["cases"].values.ravel(), history(1)["cases"][3:])


@pytest.mark.parametrize("form", [vintages, reports], ids=lambda form: form.__name__)
def test_a_vintage_that_its_table_keeps_stays_out(form, start, diary):
    start("job", FORMS[form])
    assert [run(form(0)), run(None, "--retract", "2024-02-13"), run(form(1))] == [0, 0, 0]
    rest = form(1)[form(1)["as_of"] != "2024-02-13"]
    never = stgp.prepare(
        rest, "regions.csv", added=form is reports, cumulative=False, start="2024-01-13"
    )
    xr.testing.assert_equal(stgp.open_cube(newest() / "cube.nc"), never)


def test_an_edition_of_an_earlier_release_is_taken_back(tmp_path, monkeypatch, diary):
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path / "job"))
    Path("weeks/2021-04-10/model.nc").unlink()
    assert run(Path("next_week.csv").read_text()) == 0
    path = newest() / "edition.json"
    record = json.loads(path.read_text())
    later = ("ended", "downloads", "retracted", "spoiled")
    path.write_text(json.dumps({key: record[key] for key in record if key not in later}))
    assert run(None, "--retract", "2021-04-17") == 0
    xr.testing.assert_equal(
        *(stgp.open_cube(f"weeks/2021-04-10{number}/cube.nc") for number in ("", "_2"))
    )


def of_place(table, place, factor):
    return table.assign(cases=table["cases"].mask(table["id"] == place, table["cases"] // factor))


@pytest.mark.parametrize(
    ("form", "fault", "message"),
    [
        (totals, lambda t: t.to_csv(index=False)[:-2], "ends in the middle of a row"),
        (history, lambda t: t.to_csv(index=False)[:-7], "ends in the middle of a row"),
        (totals, lambda t: of_place(t, "B2", 2.5), "running total of B2 falls"),
        (totals, spoilt, "running total falls"),
        (history, lambda t: t.assign(cases=t["cases"] // 3), "past weeks falls"),
        (history, lambda t: t.assign(cases=t["cases"] * (t.index < 24)), "has 0 cases"),
        (history, lambda t: t[t["id"] == "A1"], "is unknown in the places"),
    ],
)
def test_a_faulty_download_is_refused_until_it_is_accepted(
    form, fault, message, start, diary, capsys
):
    start("job", FORMS[form])
    assert run(form(0)) == 0
    capsys.readouterr()
    assert run(fault(form(1))) == 1 and newest().name == "2024-02-24"
    (line,) = capsys.readouterr().err.splitlines()
    assert "cases.csv: " in line and message in line
    assert run(None, line.split()[-1]) == 0 and newest().name == "2024-03-02"


@pytest.mark.parametrize(
    ("end", "used_to_end", "broken"),
    [
        ("2024-01-13,A1,1250\n", True, False),
        ("2024-01-13,A1,1250", False, False),
        ("2024-01-13,A1,1250\nSource: the ministry", True, False),
        ("2024-01-06,C3,1", False, False),
        ("2024-01-13,A1,1250", True, True),
        ("2024-01-13,A1,12", False, True),
        ("2024-01-13,A1,", False, True),
        ("2024-01-13,A\n", False, True),
        ('2024-01-13,A1,"1,2', False, True),
        ("2024-0", False, True),
    ],
)
def test_a_cut_row_is_told_from_a_whole_one(end, used_to_end, broken):
    lines = f"2024-01-06,A1,1200\n2024-01-06,B2,8\n{end}".splitlines(keepends=True)
    assert bool(broken_row(lines, used_to_end)) == broken


def test_a_register_goes_on_through_quiet_weeks(start, diary, capsys):
    start("job", "--line-list --column cases=cases")
    assert run(reports(0)) == 0
    assert run() == 0 and "add --as-of DATE" in capsys.readouterr().err
    assert run(None, "--as-of", "2024-03-12") == 0
    cases = stgp.open_cube("weeks/2024-03-09/cube.nc")["cases"]
    assert cases[-3].all() and not cases[-2:].any()


def test_the_report_tells_what_was_accepted_and_taken_back(start):
    tiny = "epochs=1 update_epochs=1 components=1 inducing_points=4 width=4"
    start("job", " --set ".join(["--cumulative", *tiny.split()]))
    assert [run(totals(0)), run(of_place(totals(1), "B2", 10), "--accept")] == [0, 0]
    assert "It was accepted by hand" in Path("weeks/report.html").read_text("utf-8")
    assert run(None, "--retract", "2024-03-02") == 0
    assert "2024-03-02 were taken back" in Path("weeks/report.html").read_text("utf-8")
    pd.testing.assert_frame_equal(
        *(pd.read_csv(f"weeks/2024-02-24{number}/forecasts.csv") for number in ("", "_2")),
        rtol=1e-3,
    )
