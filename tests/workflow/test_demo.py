from functools import partial

import numpy as np

import pyro_stgp
from pyro_stgp.cli import main
from pyro_stgp.simulation.seasonal import seasonal
from pyro_stgp.workflow import demo


def test_the_demo_runs_a_job_on_late_reports_and_names_the_report(tmp_path, monkeypatch, capsys):
    small = partial(demo.run_demo, runs=1, epochs=1, update_epochs=1)
    monkeypatch.setattr(demo, "run_demo", small)
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    out, err = capsys.readouterr()
    assert "new signal: " in err and "Forecast: " in err
    report = tmp_path / out.split()[-1]
    assert report == tmp_path / "stgp-demo" / "report.html"
    page = report.read_text("utf-8")
    assert "Simulated data" in page and "Reports are still coming in" in page
    assert "1 new signal" in page
    assert "has already" not in page  # a table of vintages repeats its old ones
    cube, truth = pyro_stgp.open_cube(report.with_name("cube.nc")), seasonal(64, 170)
    np.testing.assert_array_equal(cube["cases"][:100], truth["cases"][:100])
    assert cube["cases"][-1].sum() < truth["cases"][-1].sum()
    assert all(cube["geometry"].values) and report.with_name("figures.png").is_file()
    assert main(["run", "stgp-demo/job.toml", "--expect-new"]) == 3


def test_the_demo_leaves_your_own_files_alone(tmp_path, capsys):
    (tmp_path / "cases.csv").write_text("mine")
    assert main(["demo", "-o", str(tmp_path)]) == 1
    assert "is not the demo's" in capsys.readouterr().err
    assert (tmp_path / "cases.csv").read_text() == "mine"
