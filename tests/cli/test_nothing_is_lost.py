import io
import shutil
import stat
import sys

import netCDF4
import pandas as pd
import pytest
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp.cli import main


@pytest.fixture
def folder(files, tmp_path, monkeypatch):
    for file in files:
        shutil.copy(file, tmp_path)
    shutil.copy(files[1], tmp_path / "other.nc")
    (tmp_path / "link.nc").hardlink_to(tmp_path / "cube.nc")
    (tmp_path / "hub.csv").write_text("location,output_type,output_type_id,value\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("update model.nc cube.nc -o cube.nc", "one of the input files"),
        ("update model.nc cube.nc -o other.nc", "is a cube file"),
        ("fit cube.nc -o link.nc", "one of the input files"),
        ("fit cube.nc -o model.xlsx", "end the name in .nc"),
        ("prepare --cases hub.csv --regions hub.csv -o model.nc", "is a model file"),
        ("forecast model.nc cube.nc -o model.nc", "one of the input files"),
        ("forecast model.nc cube.nc -o other.nc", "is a cube file"),
        ("forecast model.nc cube.nc -o hub.csv", "is a hub file"),
        ("forecast model.nc cube.nc -o table.xlsx", "end the name in .csv"),
        ("diagnose model.nc cube.nc -o other.nc", "is a cube file"),
        ("report model.nc cube.nc -o report.pdf", "end the name in .html"),
    ],
)
def test_a_slip_is_refused_and_changes_nothing(folder, capsys, command, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(command.split()) == 1
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_python_keeps_a_file_of_another_kind_too(folder, model):
    with pytest.raises(stgp.StgpError, match="is a cube file"):
        model.save("cube.nc")
    assert stgp.open_cube("cube.nc").sizes["location"] == 30


def test_a_file_is_renewed_by_its_own_kind_and_keeps_its_permissions(folder):
    path = folder / "model.nc"
    path.chmod(0o640)
    before = path.read_bytes()
    assert main(["update", "model.nc", "cube.nc", "-o", "model.nc"]) == 0
    assert path.read_bytes() != before and stat.S_IMODE(path.stat().st_mode) == 0o640


def test_accents_in_a_folder_never_reach_the_netcdf_library(model, cube, tmp_path, monkeypatch):
    real = netCDF4.Dataset

    # No subclass of Dataset: collecting its instances along with it corrupts memory.
    class StandIn(type):
        def __instancecheck__(cls, instance):
            return isinstance(instance, real)

        def __call__(cls, path, *args, **options):
            if not str(path).isascii():
                raise PermissionError(13, "Permission denied")
            return real(path, *args, **options)

    stgp.save_cube(cube, tmp_path / "plain.nc")
    monkeypatch.setattr(netCDF4, "Dataset", StandIn("AsOnWindows", (), {}))
    folder = tmp_path / "Łomża"
    for _ in range(2):
        stgp.save_cube(cube, folder / "cube.nc")
    model.save(folder / "model.nc")
    stgp.diagnose(model, cube, draws=100, weeks=1).save(folder / "draws.nc")
    read = stgp.open_cube(folder / "cube.nc")
    xr.testing.assert_identical(read, stgp.open_cube(tmp_path / "plain.nc"))
    xr.testing.assert_allclose(stgp.load(folder / "model.nc").forecast(read), model.forecast(cube))
    with pytest.raises(stgp.StgpError, match="is a diagnostics file"):
        model.save(folder / "draws.nc")


def test_a_console_without_a_names_letters_still_gets_the_message(cube, tmp_path, monkeypatch):
    cube = cube.copy(deep=True)
    cube["name"][7] = "Łomża"  # the silent place, which a warning names
    stgp.save_cube(cube, tmp_path / "cube.nc")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(["inspect", str(tmp_path / "cube.nc")]) == 0
    assert rb"\u0141om\u017ca" in sys.stdout.buffer.getvalue()


def test_a_forecast_table_ends_with_the_name_as_text(forecast, odd_names, tmp_path):
    stgp.save_forecast(forecast, tmp_path / "table.csv")
    last = pd.read_csv(tmp_path / "table.csv").query("horizon == 2").iloc[:4, -1]
    assert last.name == "name" and last.str.removeprefix("'").tolist() == odd_names
    assert last.iloc[1] == "'=1+1"


def test_diagnose_needs_no_file_and_checks_every_horizon(folder, capsys):
    before = set(folder.iterdir())
    assert main(["diagnose", "model.nc", "cube.nc", "--draws", "100", "--weeks", "2"]) == 0
    printed = capsys.readouterr().out
    assert "horizon 1:" in printed and "Horizon 2. " in printed and set(folder.iterdir()) == before
