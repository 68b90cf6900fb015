"""Files survive faults, and damaged ones are refused."""

import pickle
import signal
import subprocess
import sys

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp import StgpError
from pyro_stgp.safe_csv import write_csv

READERS = {"cube": stgp.open_cube, "model": stgp.load, "forecast": stgp.open_forecast}


@pytest.fixture(scope="module")
def files(tmp_path_factory, model, cube):
    folder = tmp_path_factory.mktemp("stored")
    stgp.save_cube(cube, folder / "cube")
    model.save(folder / "model")
    stgp.save_forecast(model.forecast(cube), folder / "forecast.nc")
    return {path.stem: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.nc"


@pytest.mark.parametrize("kind", READERS)
def test_a_file_cut_anywhere_is_refused(files, kind, path):
    for size in (0, *np.random.default_rng(0).integers(1, len(files[kind]), 12)):
        path.write_bytes(files[kind][:size])
        with pytest.raises(StgpError, match="file.nc: not a readable"):
            READERS[kind](path)


@pytest.mark.parametrize("kind", READERS)
def test_foreign_and_newer_files_are_refused(files, kind, path):
    xr.Dataset({"a": 1}).to_netcdf(path)
    with pytest.raises(StgpError, match="not written by stgp"):
        READERS[kind](path)
    path.write_bytes(files[kind])
    with netCDF4.Dataset(path, "a") as file:
        file.stgp_format_version = 99
    with pytest.raises(StgpError, match="version 99.*upgrade"):
        READERS[kind](path)


def test_loading_never_runs_code(path, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    path.write_bytes(pickle.dumps(Trap()))
    for read in READERS.values():
        with pytest.raises(StgpError):
            read(path)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("seed", range(8))
def test_a_model_with_any_part_lost_cut_or_spoiled_is_refused(files, path, seed):
    path.write_bytes(files["model"])
    stored = xr.load_dataset(path)
    arrays = [n for n, v in stored.data_vars.items() if v.ndim and not n.endswith("elbo")]
    sized = ["h1.sites", "h1.u_mean", "h1.u_covariance", "h1.network.common_mean"]
    name = sized[seed] if seed < len(sized) else np.random.default_rng(seed).choice(arrays)
    for damaged in (
        stored.drop_vars(name),
        stored.assign({name: stored[name] * np.nan}),
        stored.assign({name: ("other", [1.0, 2.0, 3.0])}),
        stored.assign_attrs({("config", "plane", "sources")[seed % 3]: '{"a": 1}'}),
    ):
        damaged.drop_encoding().to_netcdf(path)
        with pytest.raises(StgpError, match="file.nc: .*damaged"):
            stgp.load(path)


@pytest.mark.parametrize("seed", range(5))
def test_any_text_and_any_gap_come_back(cube, path, seed):
    rng = np.random.default_rng(seed)
    letters = list("=+-@'\" ,;\tNA01é中<>")
    names = ["".join(rng.choice(letters, rng.integers(1, 12))) for _ in cube["location"]]
    odd = cube.assign(cases=cube["cases"].where(rng.random(cube["cases"].shape) > 0.3))
    odd["name"] = "location", np.array(names, object)
    for _ in range(2):  # a loaded cube must not carry its old file's string lengths along
        stgp.save_cube(odd, path)
        loaded = stgp.open_cube(path)
        xr.testing.assert_equal(loaded, odd)
        odd = loaded.assign(name=("location", [name * 3 for name in names]))

    write_csv(pd.DataFrame({"name": names, "n": 1}), path := path.with_suffix(".csv"))
    text = pd.read_csv(path, dtype=str, keep_default_na=False)["name"]
    assert all(cell in (name, "'" + name) for cell, name in zip(text, names, strict=True))
    assert not text.str.match("[=@\t]").any()


WRITE = """
import os, resource, signal, sys
import numpy as np, xarray as xr
from pyro_stgp.storage import write_netcdf
from pyro_stgp.safe_csv import write_csv
path, fault = sys.argv[1:]
if fault == "full":
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
else:
    os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
data = xr.Dataset({"a": ("n", np.random.rand(50_000))})
write_csv(data.to_dataframe(), path) if path.endswith("csv") else write_netcdf(data, path, "cube")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and signals")
@pytest.mark.parametrize("name", ["old.nc", "old.csv"])
@pytest.mark.parametrize("fault", ["full", "kill"])
def test_a_full_disk_or_a_kill_leaves_the_old_file_whole(tmp_path, name, fault):
    old = tmp_path / name
    old.write_text("precious")
    done = subprocess.run([sys.executable, "-c", WRITE, old, fault], capture_output=True, text=True)
    assert old.read_text() == "precious"
    if fault == "full":
        assert f"{name}: cannot be written" in done.stderr and list(tmp_path.iterdir()) == [old]
    else:
        assert done.returncode == -signal.SIGKILL


def test_one_long_outline_does_not_pad_the_others(cube, path):
    outlines = cube["geometry"].copy(deep=True)
    outlines[0] = outlines[0].item() + " " * 100_000
    stgp.save_cube(cube.assign(geometry=outlines), path)
    loaded = stgp.open_cube(path)
    xr.testing.assert_identical(loaded["geometry"], outlines)
    assert loaded["geometry"].nbytes < 100_000


def test_every_variable_of_a_file_says_what_it_is(late, rates, tmp_path):
    cube, model, _ = late
    stgp.save_cube(cube.assign(my_own=cube["lon"].drop_attrs()), tmp_path / "cube.nc")
    stgp.save_forecast(rates[1].forecast(rates[0]), tmp_path / "forecast.nc")
    model.save(tmp_path / "model.nc")
    for path in tmp_path.iterdir():
        with xr.open_dataset(path) as file:
            for name in set(file.variables) - {"time_bounds"}:
                assert {"long_name", "standard_name"} & set(file[name].attrs), name
            if "quantiles" in file:
                assert file["quantiles"].units == "percent"
                assert "_FillValue" not in file["quantile"].encoding
