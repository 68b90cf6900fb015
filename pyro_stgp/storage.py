"""Atomic writes, and netCDF files that carry their kind and format version."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from pyro_stgp.errors import StgpError

FORMAT_VERSION = 2
PathLike = str | os.PathLike[str]
_OUTLINES = "geometry"  # xarray would pad every outline to the length of the longest


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once the block has written all of it."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise StgpError(f"{path}: is a folder or a device; give a file name")
    # The real name comes last, since writers choose their format from the suffix.
    scratch = target.with_name(f".partial-{secrets.token_hex(4)}-{target.name}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise StgpError(
            f"{path}: cannot be written ({error.strerror or error}); "
            "check the folder's permissions and free space"
        ) from error


def stamp(data: xr.Dataset, kind: str) -> xr.Dataset:
    """Mark a dataset as a cube, model, forecast or other file of ours."""
    return data.assign_attrs(stgp_kind=kind, stgp_format_version=FORMAT_VERSION)


def write_netcdf(data: xr.Dataset, path: PathLike, kind: str) -> None:
    # Stale encoding from an earlier file would cut longer strings short and turn NaN to integers.
    data = stamp(data.drop_encoding(), kind)
    encoding = {
        name: {"zlib": True, "complevel": 1}
        for name, variable in data.data_vars.items()
        if variable.dtype.kind in "fiub" and variable.ndim and variable.size
    }
    store(data, path, encoding)


def store(data: xr.Dataset | xr.DataTree, path: PathLike, encoding: dict[Any, Any]) -> None:
    with atomic(path) as scratch:
        try:
            data.to_netcdf(scratch, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise OSError(str(error)) from error


def read_netcdf(path: PathLike, kind: str) -> xr.Dataset:
    """Load a whole file of ours, having checked its kind and version."""
    if not Path(path).is_file():
        raise StgpError(f"{path}: no such file; check the path")
    try:
        with xr.open_dataset(
            Path(path), engine="netcdf4", decode_timedelta=False, drop_variables=_OUTLINES
        ) as data:
            _check_stamp(data, path, kind)
            loaded = data.load().drop_encoding()
        with netCDF4.Dataset(Path(path)) as file:
            if (text := file.variables.get(_OUTLINES)) is not None:
                loaded[_OUTLINES] = text.dimensions, text[:], text.__dict__
    except StgpError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError, OverflowError) as error:
        raise StgpError(
            f"{path}: not a readable netCDF file (cut short, damaged or another format); "
            f"give a {kind} file written by stgp"
        ) from error
    loaded.encoding["source"] = str(path)
    return loaded


def source_of(data: xr.Dataset, otherwise: str) -> str:
    """What to call a dataset in a message: its file, if it came from one."""
    return str(data.encoding.get("source", otherwise))


def _check_stamp(data: xr.Dataset, path: PathLike, kind: str) -> None:
    found, version = data.attrs.get("stgp_kind"), str(data.attrs.get("stgp_format_version"))
    if not isinstance(found, str) or not version.isdigit():
        raise StgpError(f"{path}: not written by stgp; give a {kind} file that was")
    if found != kind:
        raise StgpError(f"{path}: is a {found} file; give a {kind} file here")
    if int(version) > FORMAT_VERSION:
        raise StgpError(
            f"{path}: has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade pyro-stgp"
        )
