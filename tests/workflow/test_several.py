"""Jobs with several series, with a season's peak, and by month."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import pyro_stgp as stgp
from pyro_stgp.cli import main
from pyro_stgp.cube.calendar import MONTHS
from pyro_stgp.simulation.endemic import endemic
from pyro_stgp.workflow.job_file import JobFile
from pyro_stgp.workflow.series import series_of

TINY = "epochs=1 update_epochs=1 components=1 inducing_points=4 width=4"
INIT = [
    "init",
    "--cases",
    "cases.csv",
    "--regions",
    "regions.csv",
    "--incident",
    "--horizon",
    "1",
] + [word for option in TINY.split() for word in ("--set", option)]
HUB = ["--hub", "tasks.json", "--model-id", "our-model"]
SEASON = ["2021-02-20", "2021-02-27", "2021-03-06", "2021-03-13", "2021-03-20", "2021-03-27"]


def rows_of(cube):
    cube[["lon", "lat", "population"]].to_dataframe().to_csv("regions.csv")
    return cube["cases"].reset_coords(drop=True).rename(time="date").to_dataframe().reset_index()


@pytest.fixture
def rows(hub_tasks, tmp_path, monkeypatch):
    """Counts to 2021-03-13, in a folder with their regions and a hub."""
    monkeypatch.chdir(tmp_path)
    cube = stgp.simulate(4, 10)
    config = hub_tasks(cube["location"].values, SEASON)
    tasks = config["rounds"][0]["model_tasks"]
    tasks.append(json.loads(json.dumps(tasks[0]).replace("wk inc", "wk other")))
    tasks[-1]["task_ids"]["age"] = {"optional": ["<5", ">5"]}
    for task in tasks[:-1]:
        task["task_ids"]["age"] = {}
    Path("tasks.json").write_text(json.dumps(config))
    return rows_of(cube)


def add(text):
    Path("job.toml").write_text(Path("job.toml").read_text() + text)


def submitted(date):
    return pd.read_csv(f"weeks/model-output/our-model/{date}-our-model.csv", dtype=str)


def test_two_series_fill_one_file_and_a_peak_costs_no_refit(rows, capsys):
    for name in ("cases.csv", "other.csv"):
        rows[rows["date"] <= "2021-03-06"].to_csv(name, index=False)
    assert main([*INIT, *HUB, "--target", "wk inc", "--target", "peak week inc"]) == 0
    add('[series.first]\n[series."the other"]\ndata.cases = "other.csv"\n')
    add('hub.target = "wk other"\nhub.task_ids = ["age=<5"]\n')
    assert main(["run", "job.toml"]) == 0
    table = submitted("2021-03-13")
    assert set(table["target"]) == {"wk inc", "peak week inc", "wk other"}
    paths = table.query("output_type == 'sample'").groupby("output_type_id")
    assert (paths[["target", "location"]].nunique() == 1).all(axis=None)
    horizons = [
        stgp.load(f"weeks/{n}/2021-03-06/model.nc").config.horizons for n in ("first", "the-other")
    ]
    assert horizons == [(1, 2, 3), (1,)]
    assert set(pd.read_csv("weeks/first/2021-03-06/forecasts.csv")["horizon"]) == {1}
    assert main(["run", "job.toml", "--expect-new"]) == 3

    # One download is cut short: the other series goes on, and nothing is of last week's round.
    rows.to_csv("cases.csv", index=False)
    Path("other.csv").write_text(rows.to_csv(index=False)[:-12])
    capsys.readouterr()
    assert main(["run", "job.toml"]) == 1
    said = capsys.readouterr().err
    assert "Updating the model" in said and "Fitting" not in said
    assert "the other: its data are for the round of 2021-03-13" in said
    assert "the other: other.csv: ends in the middle" in said
    assert set(submitted("2021-03-20")["target"]) == {"wk inc", "peak week inc"}
    assert "ends in the middle" in Path("weeks/index.html").read_text("utf-8")

    # A longer season needs a longer model, and a peak that is over costs no other target.
    tasks = Path("tasks.json").read_text()
    longer = json.dumps([*SEASON, "2021-04-03", "2021-04-10"])
    Path("tasks.json").write_text(tasks.replace(json.dumps(SEASON), longer))
    assert main(["run", "job.toml"]) == 1 and "wants a later peak" in capsys.readouterr().err
    rows.to_csv("other.csv", index=False)
    Path("tasks.json").write_text(tasks.replace(json.dumps(SEASON), json.dumps(SEASON[:2])))
    assert main(["run", "job.toml"]) == 4 and "that season's" in capsys.readouterr().err
    assert set(submitted("2021-03-20")["target"]) == {"wk inc", "wk other"}


def test_each_value_keeps_its_folder_and_names_its_part_of_the_hub(rows):
    def series(*ages):
        pd.concat(rows.assign(group_of_age=age) for age in ages).to_csv("cases.csv", index=False)
        found = series_of(JobFile.read("job.toml"))
        return {
            job.data["where"][0][13:]: (job.output, job.hub.get("task_ids"), absent)
            for job, absent in found
        }

    assert main([*INIT, *HUB, "--target", "wk other", "--each", "group_of_age"]) == 0
    assert series(">5", "All") == {
        ">5": ("weeks/series-5", ["age=>5"], False),
        "All": ("weeks/all", None, False),
    }
    assert series("<5", "ALL") == {
        "<5": ("weeks/series-5-2", ["age=<5"], False),
        "All": ("weeks/all", None, False),
        ">5": ("weeks/series-5", ["age=>5"], True),
    }


def test_a_job_of_one_series_becomes_one_of_many_diseases(rows, capsys):
    table = pd.concat(rows.assign(disease=name) for name in ("Mumps", "<b>Flu</b>"))
    table.to_csv("cases.csv", index=False)
    assert main([*INIT, "--where", "disease=Mumps", "--disease", "Mumps"]) == 0
    assert main(["run", "job.toml"]) == 0
    text = Path("job.toml").read_text().replace('disease = "Mumps"', "")
    Path("job.toml").write_text(text.replace('where = ["disease=Mumps"]', 'each = "disease"'))
    assert main(["run", "job.toml"]) == 1 and "move them into" in capsys.readouterr().err
    shutil.move("weeks", "mumps"), Path("weeks").mkdir(), shutil.move("mumps", "weeks")
    assert main(["run", "job.toml"]) == 0
    assert [x for x in capsys.readouterr().out.split() if "2021" in x] == [
        f"{Path('weeks/b-flu-b/2021-03-13')}."
    ]
    page = Path("weeks/index.html").read_text("utf-8")
    assert "&lt;b&gt;Flu" in page and 'href="./mumps/report.html"' in page
    assert main(["run", "job.toml", "--retract", "weeks/measles/2021-03-13"]) == 1
    assert "start it with one of" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[series.a]\ncases = "a.csv"', "in [series.a], there is no key cases in a series; write"),
        ('[series.a]\nhub.tasks = "a.json"', "move tasks under [hub]"),
        ("[series.a]\nhorizon = 0", "in [series.a], give a horizon"),
        ("[series]\na = 1", "give a table [series.NAME]"),
        ('tasks = "tasks.json"\nmodel = "a-b"\n[series.a]', "no series has a target"),
    ],
)
def test_a_slip_in_a_series_is_placed(rows, capsys, text, message):
    assert main(INIT) == 0
    add(text)
    assert main(["run", "job.toml"]) == 1 and message in capsys.readouterr().err


def test_a_monthly_job(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = rows_of(endemic(4, 30, calendar=MONTHS))
    ends = rows["date"].dt.strftime("%F").unique()[-3:]
    rows["date"] = rows["date"].dt.strftime("%Y-%m")
    for end in ends:
        rows[rows["date"] <= end[:7]].to_csv("cases.csv", index=False)
        if end == ends[0]:
            assert main(INIT) == 0 and "week" not in Path("job.toml").read_text()
            text = Path("job.toml").read_text().replace("# refit_every = 8", "refit_every = 2")
            Path("job.toml").write_text(text)
        assert main(["run", "job.toml"]) == 0
    said = capsys.readouterr().err
    assert said.count("Updating") == 1 and "the last fit is 2 months old" in said
    scores = pd.read_csv(f"months/{ends[2]}/scores_by_month.csv").query("model == 'stgp'")
    assert list(scores["target_end_date"]) == list(ends[1:])
    assert main(["run", "job.toml", "--retract", ends[2]]) == 0
    assert stgp.open_cube(f"months/{ends[1]}_2/cube.nc").sizes["time"] == 29
