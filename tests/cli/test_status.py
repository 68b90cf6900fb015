"""What a command says of itself: its release, its progress, and why it failed."""

import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp import progress
from pyro_stgp.cli import main, messages_shown


def test_the_release_is_printed_and_kept_in_files(files, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"stgp {stgp.__version__}\n"
    assert {xr.load_dataset(path).attrs["stgp_version"] for path in files} == {stgp.__version__}


@pytest.mark.parametrize(
    ("name", "error", "status"),
    [
        ("os.fsync", OSError(errno.ENOSPC, "No space left on device"), 74),
        ("os.fsync", OSError(errno.EDQUOT, "Disk quota exceeded"), 74),
        ("xarray.Dataset.to_netcdf", RuntimeError("NetCDF: HDF error"), 74),
        ("xarray.Dataset.to_netcdf", PermissionError(errno.EACCES, "Permission denied"), 74),
        ("pathlib.Path.touch", PermissionError(errno.EACCES, "Permission denied"), 1),
    ],
)
def test_a_full_disk_is_no_bad_input(name, error, status, files, tmp_path, monkeypatch, capsys):
    def refuse(*args, **kwargs):
        raise error

    monkeypatch.setattr(name, refuse)
    assert main(["forecast", *files, "-o", str(tmp_path / "f.nc")]) == status
    said = capsys.readouterr().err.splitlines()[-1]
    assert "f.nc: cannot be written" in said and ("free some space" in said) == (status == 74)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_output_to_a_full_disk_has_the_same_status(files):
    command = [sys.executable, "-m", "pyro_stgp.cli", "inspect", files[1]]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 74 and done.stderr.count("\n") == 1
    assert os.strerror(errno.ENOSPC) in done.stderr


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "_TICK", 0.002)


def test_a_log_gets_each_step_once(impatient, files, tmp_path, capsys):
    flags = ["--weeks", "2", "--set", "epochs=2", "--set", "update_epochs=1"]
    assert main(["backtest", files[1], *flags, "-o", str(tmp_path)]) == 0
    lines = [line for line in capsys.readouterr().err.splitlines() if line.startswith("[0")]
    for words in ("round 1/2 > fitting > mean, pass", "round 2/2 > updating", "> forecasting"):
        assert any(words in line for line in lines)
    assert len(lines) < 20 and "\r" not in "".join(lines)


def test_a_terminal_gets_one_line_and_a_program_none_unasked(impatient, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress.doing("unasked"):
        time.sleep(0.05)
    with messages_shown(), progress.doing("place", 3) as count:
        for _ in progress.each(range(3), count):
            time.sleep(0.1)
    said = capsys.readouterr().err
    assert "place 1/3" in said and "place 3/3" in said
    assert "\n" not in said and "unasked" not in said
