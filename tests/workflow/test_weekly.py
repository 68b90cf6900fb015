import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

import pyro_stgp as stgp
from pyro_stgp.cli import main
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.simulation.epidemic import as_tables
from pyro_stgp.simulation.reporting import with_late_reports
from pyro_stgp.workflow.editions import Edition, Record
from pyro_stgp.workflow.intake import digests, take_in
from pyro_stgp.workflow.job_file import JobFile

TINY = "epochs=1 update_epochs=1 components=1 inducing_points=4 width=4"
INIT = "init --cases cases.csv --regions regions.csv --incident --horizon 1 --disease Measles"
# Dies when the edition's files are written, at the moment before they would be published.
KILLED = """
import os, signal
from pyro_stgp.cli import main
from pyro_stgp.workflow import editions
editions.publish = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main(["run", "job.toml"])
"""


@pytest.fixture(scope="module")
def epidemic():
    truth = stgp.simulate(9, 20)
    late = with_late_reports(truth.drop_dims("day"), vintages=10, delay=1)
    return truth, [stgp.as_of(late, date) for date in vintage_dates(late)]


@pytest.fixture
def publish(epidemic, tmp_path, monkeypatch):
    """Starts a job in an empty folder, and gives what puts a week's download there."""
    monkeypatch.chdir(tmp_path)
    as_tables(epidemic[0])[1].to_csv("regions.csv", index=False)
    options = [word for option in TINY.split() for word in ("--set", option)]
    assert main([*INIT.split(), *options]) == 0

    def download(week):
        cases = epidemic[1][week]["cases"].reset_coords(drop=True).rename(time="week_end")
        cases.to_dataframe().to_csv("cases.csv")

    return download


def edit(old, new):
    text = Path("job.toml").read_text("utf-8")
    assert old in text
    Path("job.toml").write_text(text.replace(old, new), "utf-8")


def stored():
    files = (path for path in Path("weeks").rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if not path.parts[1].startswith(".")}


def test_ten_weeks_with_a_kill_and_a_repeated_week(epidemic, publish, capsys):
    truth, vintages = epidemic
    edit("# refit_every = 8", "refit_every = 6")
    said, issued = [], {}
    for week in range(10):
        publish(week)
        before = stored() if week else {}
        if week == 3:
            killed = subprocess.run([sys.executable, "-c", KILLED], capture_output=True)
            assert killed.returncode == -signal.SIGKILL and stored() == before
        assert main(["run", "job.toml"]) == 0
        said.append(capsys.readouterr().err)
        issued |= {path: data for path, data in stored().items() if path not in before}
        if week == 5:
            before = stored()
            assert [main(["run", "job.toml", *flag]) for flag in ([], ["--expect-new"])] == [0, 3]
            Path("cases.csv").write_text(Path("cases.csv").read_text() + "\n")  # saved again
            assert main(["run", "job.toml"]) == 0
            publish(4)  # last week's download, by mistake
            assert main(["run", "job.toml"]) == 0
            assert capsys.readouterr().out.count("No new data") == 4 and stored() == before

    folders = sorted(path for path in Path("weeks").iterdir() if path.is_dir())
    assert [folder.name for folder in folders] == [f"{t:%F}" for t in truth.get_index("time")[-10:]]
    assert [week for week, text in enumerate(said) if "Fitting afresh" in text] == [0, 6]
    assert all(path.read_bytes() == data for path, data in issued.items() if len(path.parts) > 2)
    cube = stgp.open_cube(folders[-1] / "cube.nc")
    for date, vintage in zip(vintage_dates(cube), vintages, strict=True):
        np.testing.assert_array_equal(stgp.as_of(cube, date)["cases"], vintage["cases"])

    # The scores are those of the tables that went out, in the weeks that have settled.
    tables = pd.concat(pd.read_csv(folder / "forecasts.csv") for folder in folders)
    counts = cube["cases"].to_series()
    weeks = pd.read_csv(folders[-1] / "scores_by_week.csv").query("model == 'stgp' & horizon == 1")
    assert list(weeks["target_end_date"]) == [folder.name for folder in folders[1:-1]]
    for end, mae in zip(weeks["target_end_date"], weeks["mae"], strict=True):
        medians = tables[tables["target_end_date"] == end]["q0.5"].to_numpy()
        assert mae == pytest.approx(abs(medians - counts[end].to_numpy()).mean(), rel=1e-4)
    naive = stgp.open_forecast(folders[4] / "last_week.nc")["mean"].sel(horizon=1)
    np.testing.assert_array_equal(naive, vintages[4]["cases"][-1])
    nowcasts = pd.read_csv(folders[-1] / "nowcasts.csv").query("horizon == 0")
    assert nowcasts["mean"].sum() > cube["cases"][-1].sum()
    page = Path("weeks/report.html").read_text("utf-8")
    assert page == (folders[-1] / "report.html").read_text("utf-8")
    assert "<h1>Measles" in page and "as they were issued" in page


def test_a_changed_job_or_a_correction_adds_an_edition(epidemic, publish, hub_tasks, capsys):
    publish(0)
    assert main(["run", "job.toml"]) == 0
    config = hub_tasks(epidemic[0]["location"].values)
    Path("tasks.json").write_text(json.dumps(config))
    edit("[hub]", '[hub]\ntasks = "tasks.json"\ntarget = "wk inc"\nmodel = "our-model"\n')
    edit('# alarm = "top:20"', 'alarm = "top:2"')
    capsys.readouterr()
    assert main(["run", "job.toml"]) == 0
    out, err = capsys.readouterr()
    assert "Fitting" not in err and "2021-03-27-our-model.csv" in out
    assert pd.read_csv("weeks/2021-03-20_2/forecasts.csv")["alarm"].sum() == 2
    assert Path("weeks/2021-03-20_2/2021-03-27-our-model.csv").is_file()

    # A new place, and a hub whose season is over: the report still comes, and tells of both.
    config["rounds"][0]["model_tasks"][0]["task_ids"]["reference_date"]["optional"] = ["2021-01-02"]
    Path("tasks.json").write_text(json.dumps(config))
    Path("cases.csv").write_text(Path("cases.csv").read_text() + "2021-03-20,Z99,7\n")
    rows = pd.read_csv("cases.csv")
    rows.loc[0, "cases"] += 1
    rows.to_csv("cases.csv", index=False)
    assert main(["run", "job.toml"]) == 4 and "has no round" in capsys.readouterr().err
    page = Path("weeks/2021-03-20_3/report.html").read_text("utf-8")
    assert "No file was written for the hub" in page and "Z99" in page.partition("<script")[0]

    stgp.save_cube(stgp.simulate(5, 8, seed=1), "earlier.nc")
    edit("# history", "history")
    assert main(["run", "job.toml"]) == 4 and "history has changed" in capsys.readouterr().err

    before = stored()
    Path("other.toml").write_bytes(Path("job.toml").read_bytes())
    assert main(["run", "other.toml"]) == 1 and "editions of job.toml" in capsys.readouterr().err
    edit("[data]", '[data]\nwhere = ["disease=flu"]\n')
    assert main(["run", "job.toml"]) == 1 and "where has changed" in capsys.readouterr().err
    assert stored() == before


def test_a_new_place_and_an_end_that_holds_the_job_back_are_named(publish):
    publish(0)
    regions = pd.read_csv("regions.csv")
    regions[:-1].to_csv("regions.csv", index=False)
    edit("[data]", '[data]\nend = "2021-03-20"\n')
    job = JobFile.read("job.toml")
    stgp.save_cube(take_in(job, digests(job), None, None).cube, "cube.nc")
    record = Record(1, "", "", {"data": job.data}, digests(job), False, "", "", "")
    publish(1)
    regions.to_csv("regions.csv", index=False)
    joined, *_, end = take_in(job, digests(job), Edition(Path(), record), None).warnings
    assert f"adds 1 place: {regions['name'].iloc[-1]}" in joined and "remove end" in end


def test_init_names_the_files_that_are_not_there(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("regions.csv").touch()
    assert main(INIT.split()) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "there is no cases.csv" in line


def test_a_second_run_leaves_the_first_alone(publish, capsys):
    publish(0)
    with FileLock("weeks/.lock"):
        assert main(["run", "job.toml"]) == 75
    assert "another `stgp run`" in capsys.readouterr().err and not stored()


def test_init_keeps_every_flag_and_finds_the_files_from_the_jobs_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = "--cases in/ł.csv --regions r.csv --covariates a.csv b.csv --cumulative --line-list"
    flags += " --where age=0 --where age=1 --column id=a=b --rule growth=2 --year 2024 --seed 3"
    assert main(["init", *flags.split(), "--missing", '"<5\\', "-o", "jobs/flu.toml"]) == 0
    job = JobFile.read("jobs/flu.toml")
    reading = job.reading()
    assert reading.pop("cases").resolve() == tmp_path / "in" / "ł.csv"
    assert [path.resolve().name for path in reading.pop("covariates")] == ["a.csv", "b.csv"]
    assert (
        job.model == {"seed": 3}
        and reading.pop("regions")
        and reading
        == {
            "cumulative": True,
            "line_list": True,
            "where": ["age=0", "age=1"],
            "columns": {"id": "a=b"},
            "rule": {"growth": 2},
            "year": 2024,
            "missing": ['"<5\\'],
        }
    )
    assert main(["init", *flags.split(), "-o", "jobs/flu.toml"]) == 1  # it may have been edited


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon = 1", "horzion = 1", "write horizon"),
        ("horizon = 1", 'horizon = "1"', "give a whole number"),
        ("horizon = 1", "horizon = 0", "give a horizon of 1 to"),
        ("horizon = 1", "horizon = ", "not readable TOML"),
        ("[data]", '[data]\nalarm = "f1"\n', "move it above the first"),
        ("[data]", "[data]\nas-of = 2021-01-01\n", "stgp run --as-of"),
        ("incident = true", 'incident = "no"', "give true or false"),
        ("incident = true", "rule = ['growth']", "such as min_cases=50"),
        ('cases = "cases.csv"', 'cases = "gone.csv"', "cases names gone.csv"),
        ('cases = "cases.csv"', "", "has no cases"),
        ("epochs = 1", "epoch = 1", "there is no option"),
        ("[hub]", '[hub]\ntasks = "t.json"\n', "[hub] has no target"),
    ],
)
def test_a_slip_in_the_job_gets_one_line(publish, capsys, old, new, message):
    publish(0)
    edit(old, new)
    assert main(["run", "job.toml"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "job.toml: " in line and message in line and not Path("weeks").exists()
