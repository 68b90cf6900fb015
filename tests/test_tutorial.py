import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from pyro_stgp.cli import build_parser
from pyro_stgp.config import PRESETS

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.S | re.M)


def test_the_tutorial_runs_as_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(PRESETS, "default", PRESETS["default"] | {"epochs": 2})  # for speed
    plt.switch_backend("Agg")
    names = {}
    for block in blocks("tutorial.md", "python"):
        exec(block, names)
    plt.close("all")
    table = pd.read_csv("forecasts.csv")
    assert len(table) == 60 and table["hotspot_probability"].between(0, 1).all()
    assert names["diagnosis"].findings
    assert plt.imread("map.png").std() > 0.05
    assert "Simulated data" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize("page", ["../README.md", "model.md", "nowcasts.md"])
def test_other_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(PRESETS, "default", PRESETS["default"] | {"epochs": 1})
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    assert (
        names["cube"].sizes["location"] in (names.get("forecast") or names["draws"])["mean"].shape
    )


def test_the_evaluation_snippets_run(monkeypatch):
    monkeypatch.setitem(PRESETS, "default", PRESETS["default"] | {"epochs": 1, "update_epochs": 1})
    names = {}
    for block in blocks("evaluation.md", "python"):
        exec(block, names)
    assert "logistic" in names["result"]["model"] and len(set(names["tuned"]["fold"].values)) == 5


@pytest.mark.parametrize(
    "page", ["../README.md", "tutorial.md", "report.md", "weekly.md", "hubs.md", "signals.md"]
)
def test_the_printed_commands_parse(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("stgp ")]
    assert commands and all(build_parser().parse_args(command).run for command in commands)
