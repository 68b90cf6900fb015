from functools import partial

import numpy as np

import pyro_stgp
from pyro_stgp.cli import main
from pyro_stgp.workflow import demo


def test_the_demo_goes_through_csv_and_ends_by_naming_the_report(tmp_path, monkeypatch, capsys):
    small = partial(demo.run_demo, locations=20, weeks=16, epochs=1, update_epochs=1)
    monkeypatch.setattr(demo, "run_demo", small)
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    report = tmp_path / capsys.readouterr().out.split()[-1]
    assert report == tmp_path / "stgp-demo" / "report.html"
    assert "Simulated data" in report.read_text("utf-8")
    cube, truth = pyro_stgp.open_cube(report.with_name("cube.nc")), pyro_stgp.simulate(20, 16)
    for name in ("cases", "hotspot", "population"):
        np.testing.assert_array_equal(cube[name], truth[name])
    assert all(cube["geometry"].values) and report.with_name("figures.png").is_file()
