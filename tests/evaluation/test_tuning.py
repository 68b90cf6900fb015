import numpy as np
import pandas as pd
import pytest

import pyro_stgp as stgp
from pyro_stgp import StgpError
from pyro_stgp.cli import main
from pyro_stgp.config import parse_option
from pyro_stgp.evaluation import jobs
from pyro_stgp.evaluation.tuning import candidates, criterion, ranking

QUICK = {"epochs": 1, "update_epochs": 1, "latent_field": False}
FLAGS = [f"--set={name}={value}" for name, value in QUICK.items()]


@pytest.fixture(scope="module")
def cube():
    return stgp.simulate(60, 24).isel(location=slice(30))


def test_each_fold_is_fitted_afresh_to_the_weeks_before_it(cube, tmp_path, monkeypatch, capsys):
    lengths = []

    def fit(known, **options):
        lengths.append(known.sizes["time"])
        return stgp.fit(known, **options)

    monkeypatch.setattr(jobs, "fit", fit)
    stgp.save_cube(cube, tmp_path / "c.nc")
    command = ["tune", str(tmp_path / "c.nc"), "--try", "alarm", "top:1", "top:30", "--weeks=6"]
    assert main([*command, "--score=recall", *FLAGS, "-o", str(tmp_path)]) == 0
    assert lengths == [18, 20, 21, 22, 23] * 2
    assert "Best recall: --set alarm=top:30" in capsys.readouterr().out
    ranked = pd.read_csv(tmp_path / "ranking.csv")
    assert ranked.shape == (2, 7) and ranked["recall"][0] == 1 > ranked["recall"][1]
    assert len(pd.read_csv(tmp_path / "scores_by_fold.csv")) == 15

    tuned = stgp.tune(cube, {"alarm": ["top:1", "top:30"]}, 6, keep=tmp_path / "fits", **QUICK)
    assert len(lengths) == 10  # Python reuses the command's fits
    # The policies tie on WIS and Brier, so F1 decides, in whichever order they come.
    by_f1 = ranking(tuned, "f1")["model"].tolist()
    for order in ([0, 1, 2], [1, 0, 2]):
        assert ranking(tuned.isel(model=order), "combined")["model"].tolist() == by_f1
    tuned["quantiles"][0] += 1e6
    tuned["hotspot_probability"][0, 0] = tuned["hotspot"]
    assert ranking(tuned, "brier")["model"][0] == "alarm=top:1"
    scores = stgp.score(tuned)[["wis", "brier"]]
    expected = (scores.iloc[1] / scores.iloc[2]).mean()
    assert ranking(tuned, "combined")["combined"][0] == pytest.approx(expected)
    for name in ("wis", "cover95", "combined"):
        assert ranking(tuned, name)["model"].tolist() == ["alarm=top:30", "alarm=top:1"]


def test_a_candidates_name_can_be_given_to_set():
    grid = {"delta": np.array([0, 1e-5]), "hidden": [(), (8, 4)], "daily_features": [False]}
    entries = candidates(grid, "paper", {"seed": 3})
    assert len(entries) == 4 and "delta=0 hidden=8,4 daily_features=false" in entries
    for name, entry in entries.items():
        assert (entry.config.preset, entry.config.seed) == ("paper", 3)
        for option, value in (setting.split("=") for setting in name.split()):
            assert parse_option(option, value) == getattr(entry.config, option)


@pytest.mark.parametrize(
    ("grid", "arguments", "message"),
    [
        ({}, {}, "one or more values"),
        ({"delta": 0.1}, {}, "one or more values"),
        ({"delta": [-1]}, {}, "option delta is -1"),
        ({"dleta": [1]}, {}, "no option dleta"),
        ({"preset": ["paper"]}, {}, "cannot be tuned"),
        ({"horizons": [(1,)]}, {}, "give --horizon"),
        ({"delta": [1]}, {"delta": 2}, "both set and tuned"),
        ({"seed": range(50), "width": range(1, 51)}, {}, "2,500 combinations"),
        ({"delta": [1]}, {"weeks": 4}, "from 5 up"),
    ],
)
def test_a_bad_grid_is_refused(cube, grid, arguments, message):
    with pytest.raises(StgpError, match=message):
        stgp.tune(cube, grid, **arguments)


def test_the_criterion_suits_the_cube(cube):
    unlabelled = cube.drop_vars("hotspot")
    assert (criterion(cube, None), criterion(unlabelled, None)) == ("combined", "wis")
    with pytest.raises(StgpError, match="cannot be scored by f1"):
        criterion(unlabelled, "f1")
