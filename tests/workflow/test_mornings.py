"""A job on a simulated line list that is run each morning."""

import re

import numpy as np
import pandas as pd

from pyro_stgp.cli import main

JOB = """
horizon = 1
geojson = true
[data]
cases = "cases.csv"
regions = "regions.csv"
line_list = true
[model]
epochs = 1
inducing_points = 4
"""


def test_an_outbreak_in_the_unfinished_week_is_new_on_one_morning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ids = [f"-D{number}" for number in range(6)]  # a spreadsheet would take these for formulas
    pd.DataFrame({"id": ids, "lon": 9 + np.arange(6) / 5, "lat": 45}).to_csv("regions.csv")
    days = pd.date_range("2024-01-07", "2024-06-13")
    usual = pd.DataFrame({"date": days, "id": np.resize(ids, len(days))})
    outbreak = pd.DataFrame({"date": days[-2:].repeat(15), "id": "-D5"})
    cases = pd.concat([usual, outbreak])
    (tmp_path / "job.toml").write_text(JOB)

    openings, clusters = [], []
    for edition, day in zip(("", "_2", "_3"), days[-3:], strict=True):
        cases[cases["date"] <= day].to_csv("cases.csv", index=False)
        assert main(["run", "job.toml"]) == 0
        page = (tmp_path / "weeks" / "report.html").read_text("utf-8")
        openings.append(re.search('id="brief-now">(.*?)</p>', page)[1])
        table = pd.read_csv(f"weeks/2024-06-08{edition}/signals_clusters.csv")
        clusters.append(table[["cluster", "status", "start", "cases"]].values.tolist())

    assert "No place stands out up to 11 June." in openings[0]
    assert "1 new signal, up to 12 June." in openings[1]
    assert "No new signal, and 1 continuing, up to 13 June." in openings[2]
    name, start = "2024-06-12_-D5", "2024-06-12"
    assert clusters == [[], [[name, "new", start, 16]], [[name, "continuing", start, 31]]]
