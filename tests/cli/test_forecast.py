import pandas as pd
import pytest

import pyro_stgp as stgp
from pyro_stgp.cli import main


def test_nowcasts_alone_at_23_levels(late, tmp_path):
    cube, model, _ = late
    paths = [str(tmp_path / name) for name in ("model.nc", "cube.nc", "out.csv")]
    model.save(paths[0])
    stgp.save_cube(cube, paths[1])
    flags = ["--horizon=0", "--nowcast=2", "--quantiles=23", "-o", paths[2]]
    assert main(["forecast", *paths[:2], *flags]) == 0
    table = pd.read_csv(paths[2])
    assert table["horizon"].unique().tolist() == [-1, 0]
    assert table.filter(like="q0.").notna().sum().tolist() == [60] * 23


@pytest.mark.parametrize(
    "command",
    [
        "fit CUBE --horizon",
        "forecast MODEL CUBE --horizon",
        "forecast MODEL CUBE --nowcast",
        "forecast MODEL CUBE --samples",
        "diagnose MODEL CUBE --horizon",
        "diagnose MODEL CUBE --draws",
        "export MODEL CUBE --horizon",
        "backtest CUBE --weeks 2 --horizon",
        "backtest CUBE --weeks",
        "tune CUBE --try seed 1 --horizon",
    ],
)
def test_an_absurd_size_gets_one_line(command, files, tmp_path, capsys):
    words = [{"MODEL": files[0], "CUBE": files[1]}.get(word, word) for word in command.split()]
    assert main([*words, "1000000000", "-o", str(tmp_path / "out.nc")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "1000000000" in line.replace(",", "")
