"""Jobs on a table of several diseases, and jobs that are run each morning."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyro_stgp as stgp
from pyro_stgp.cli import main
from pyro_stgp.cube.daily import daily_counts
from pyro_stgp.workflow import diseases, editions, intake, shared_files, weekly
from pyro_stgp.workflow.job_file import JobFile

TINY = "epochs=1 update_epochs=1 components=1 inducing_points=4 width=4"
INIT = ["init", "--cases", "cases.csv", "--regions", "regions.csv", "--horizon", "1"]
INIT += [word for option in TINY.split() for word in ("--set", option)]
EACH = ["--line-list", "--each", "disease"]
RUN = ["run", "job.toml", "--expect-new"]
IDS = ["a", "b", "c"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    regions = pd.DataFrame({"id": IDS, "lon": [9, 10, 11], "lat": [45, 46, 45]})
    regions.to_csv("regions.csv", index=False)


def export(first, last, **dates):
    """A line list with flu on each day, and other diseases on their dates."""
    days = pd.date_range(first, last).strftime("%F")
    rows = [(day, IDS[number % 3], "flu") for number, day in enumerate(days)]
    rows += [(day, "a", name) for name, own in dates.items() for day in own]
    pd.DataFrame(rows, columns=["date", "id", "disease"]).to_csv("cases.csv", index=False)


def newest(folder):
    return stgp.open_cube(editions.newest(Path(folder)).folder / editions.CUBE)


def span_and_cases(folder):
    days = daily_counts(newest(folder))
    assert days.notnull().all()
    return *days.get_index("day")[[0, -1]].strftime("%F"), int(days.sum())


def test_quiet_absent_and_new_diseases_get_their_editions(monkeypatch):
    export("2024-01-07", "2024-06-29", measles=["2024-03-05"])
    assert main([*INIT, *EACH]) == 0 and main(RUN) == 0
    assert span_and_cases("weeks/measles") == ("2024-01-07", "2024-06-29", 1)

    reads = []
    for module, name in ((diseases, "read_table"), (shared_files, "last_lines")):
        read = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, read=read: reads.append(a[0]) or read(*a))
    # The newest days alone, without measles, and with a new disease after the last whole week.
    export("2024-06-30", "2024-07-09", cholera=["2024-07-08"] * 4)
    assert main(RUN) == 0 and len(reads) == 2
    assert span_and_cases("weeks/measles") == ("2024-01-07", "2024-07-09", 1)
    assert span_and_cases("weeks/cholera") == ("2024-01-07", "2024-07-09", 4)
    assert main(RUN) == 3


def test_a_disease_that_fails_or_is_dropped_stops_no_other(capsys):
    weeks = pd.date_range("2024-01-06", periods=14, freq="7D")
    index = pd.MultiIndex.from_product([["mumps", "polio", "flu"], weeks, IDS])
    table = index.to_frame(index=False, name=["disease", "week_end", "id"])
    table["new_cases"] = np.random.default_rng(0).poisson(2, len(table)).astype(str)
    table.loc[0, "new_cases"] = "some"
    table[table["week_end"] < weeks[-1]].to_csv("cases.csv", index=False)
    assert main([*INIT, "--each", "disease"]) == 0 and main(RUN) == 1
    assert "error: mumps: cases.csv, line 2" in capsys.readouterr().err

    table.query("disease == 'flu'").to_csv("cases.csv", index=False)
    assert main(RUN) == 0
    assert [newest(f"weeks/{name}").sizes["time"] for name in ("polio", "flu")] == [13, 14]
    assert "has no row of it" in Path("weeks/index.html").read_text("utf-8")


def test_the_cubes_of_release_0_3_catch_up_with_their_table(monkeypatch):
    autumn = list(pd.date_range("2024-09-01", "2024-10-26").strftime("%F"))
    spring = list(pd.date_range("2024-01-07", "2024-03-30").strftime("%F"))
    export("2024-01-07", "2024-10-26", measles=spring, mumps=autumn)
    assert main([*INIT, *EACH]) == 0

    def as_release_0_3(job, old, as_of):
        rows = pd.read_csv("cases.csv").query("disease == @job.name")
        return stgp.prepare(rows, "regions.csv", line_list=True)

    with monkeypatch.context() as patch:
        patch.setattr(intake, "read", as_release_0_3)
        assert main(RUN) == 0
    assert main(RUN) == 0
    for name, days in (("measles", spring), ("mumps", autumn)):
        assert span_and_cases(f"weeks/{name}") == ("2024-01-07", "2024-10-26", len(days))
    assert editions.newest(Path("weeks/flu")).record.number == 1
    assert main(RUN) == 3


@pytest.mark.parametrize("period", ["week", "month"])
def test_a_new_or_revised_day_gives_a_new_edition(period):
    export("2023-01-01", "2024-08-31")
    assert main([*INIT, "--line-list", "--period", period]) == 0 and main(RUN) == 0
    export("2023-01-01", "2024-09-02")
    assert main(RUN) == 0
    export("2023-01-01", "2024-09-02", flu=["2024-09-01"])
    assert main(RUN) == 0
    assert editions.newest(Path(f"{period}s")).folder.name == "2024-08-31_3"
    assert daily_counts(newest(f"{period}s")).sel(day="2024-09-01").sum() == 2
    pd.read_csv("cases.csv")[::-1].to_csv("cases.csv", index=False)
    assert main(RUN) == 3


def test_signals_are_told_of_the_last_edition_that_stands(monkeypatch):
    calls = []
    monkeypatch.setattr(weekly, "write_signals", lambda *_, **options: calls.append(options))
    export("2024-01-07", "2024-06-29")
    assert main([*INIT, "--line-list"]) == 0
    Path("job.toml").write_text("alert_at = 2\n" + Path("job.toml").read_text())
    assert main(RUN) == 0
    export("2024-01-07", "2024-07-06")
    assert main(RUN) == 0 and main([*RUN, "--retract", "2024-07-06"]) == 0
    first = Path("weeks/2024-06-29")
    assert calls == [{"previous": path, "alert_at": 2} for path in (None, first, first)]


@pytest.mark.parametrize(
    ("value", "message"), [(0, "from 1 up"), (1.5, "a whole number"), (True, "a whole number")]
)
def test_alert_at_is_a_number_of_cases(value, message):
    assert main(INIT) == 0
    text = Path("job.toml").read_text()
    assert "alert_at" not in JobFile.read("job.toml").settings()
    Path("job.toml").write_text(text.replace("# alert_at = 1", f"alert_at = {json.dumps(value)}"))
    with pytest.raises(stgp.StgpError, match=f"alert_at is .*{message}"):
        JobFile.read("job.toml")
