"""Atomic writes that destroy nothing, and netCDF files that carry their kind and format version."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from pyro_stgp import __version__
from pyro_stgp.errors import DiskError, StgpError
from pyro_stgp.long_names import as_written, for_a_file, with_long_names

FORMAT_VERSION = 3
PARTIAL = ".partial-"
PathLike = str | os.PathLike[str]
_OUTLINES = "geometry"  # xarray would pad every outline to the length of the longest
_CF_KINDS = ("cube", "forecast", "backtest")  # the others have names that CF does not allow
# Suffixes that promise a format. Any other, or none, is the user's own business.
_FORMATS = {
    "netCDF": ".nc .nc4 .cdf .netcdf .h5 .hdf5",
    "CSV": ".csv .txt .gz .bz2 .xz .zip",
    "HTML": ".html .htm",
    "TOML": ".toml",
    "": ".xlsx .xlsm .xls .ods .tsv .parquet .feather .arrow .json .geojson .gpkg .shp .kml .xml "
    ".rds .rdata .dta .sav .pkl .pickle .npz .zarr .pdf .doc .docx .pptx .png .jpg .jpeg .svg",
}
_HEADERS = {
    b"model,location,target_end_date,horizon,": "forecast table",
    b",output_type,output_type_id,value": "hub",
    b"model,horizon,": "score",
}
_inputs: ContextVar[tuple[PathLike, ...]] = ContextVar("inputs", default=())


@contextmanager
def protected(inputs: Iterable[PathLike]) -> Iterator[None]:
    """Within the block, nothing is written over these files, by any of their names."""
    token = _inputs.set((*_inputs.get(), *inputs))
    try:
        yield
    finally:
        _inputs.reset(token)


def _is_same_file(one: PathLike, other: PathLike) -> bool:
    try:
        return Path(one).samefile(other)
    except (OSError, ValueError):
        return False


def check_suffix(path: PathLike, form: str) -> None:
    """Refuse a name that promises another format than `form`."""
    suffix, own = Path(path).suffix.lower(), _FORMATS[form].split()
    if suffix not in own and any(suffix in others.split() for others in _FORMATS.values()):
        raise StgpError(f"{path}: would hold {form}, not {suffix}; end the name in {own[0]}")


def check_target(path: PathLike, kind: str | None) -> None:
    """Refuse to put a file of this kind in the place of an input, or of another kind of ours."""
    if any(_is_same_file(path, source) for source in _inputs.get()):
        raise StgpError(f"{path}: is one of the input files; write to another name")
    if (found := kind_of(path)) not in (None, kind):
        raise StgpError(
            f"{path}: is a {found} file, which this would destroy; write to another name, or "
            "delete it first"
        )


def kind_of(path: PathLike) -> str | None:
    """Which of our files this is, if any."""
    with suppress(OSError, RuntimeError, ValueError):
        if not Path(path).is_file():
            return None
        with Path(path).open("rb") as file:
            start = file.readline(1000)
        if start.startswith(b"\x89HDF"):
            with open_netcdf(path) as data:
                return str(data.stgp_kind) if "stgp_kind" in data.ncattrs() else None
        return next((kind for header, kind in _HEADERS.items() if header in start), None)
    return None


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turn the system's refusal to write into a message."""
    try:
        yield
    except OSError as error:
        problem = f"{path}: cannot be written ({error.strerror or error})"
        if error.errno in DiskError.CODES:
            raise DiskError(f"{problem}; {DiskError.CURE}") from error
        raise StgpError(f"{problem}; check the path and the folder's permissions") from error


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once the block has written all of it."""
    target = Path(path).resolve()
    # The real name comes last, since writers choose their format from the suffix.
    scratch = target.with_name(f"{PARTIAL}{secrets.token_hex(4)}-{target.name}")
    with writing(path):
        if target.exists() and not target.is_file():
            raise StgpError(f"{path}: is a folder or a device; give a file name")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            if target.exists():  # private data stay private while they are written
                scratch.touch(0o600)
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                check_target(path, kind_of(scratch))
                _copy_permissions(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def _copy_permissions(old: Path, new: Path) -> None:
    if hasattr(os, "chown"):
        for owner in (-1, old.stat().st_uid):  # anyone may keep the group, and root the owner too
            with suppress(OSError):
                os.chown(new, owner, old.stat().st_gid)
    with suppress(PermissionError):  # some network drives have no modes
        shutil.copymode(old, new)


def stamp(data: xr.Dataset, kind: str) -> xr.Dataset:
    """Mark a dataset as a cube, model, forecast or other file of ours, and of this release."""
    cf = {"Conventions": "CF-1.11"} if kind in _CF_KINDS else {}
    return with_long_names(data).assign_attrs(
        cf, stgp_kind=kind, stgp_format_version=FORMAT_VERSION, stgp_version=__version__
    )


def write_netcdf(data: xr.Dataset, path: PathLike, kind: str) -> None:
    # Stale encoding from an earlier file would cut longer strings short and turn NaN to integers.
    data = stamp(for_a_file(data.drop_encoding()), kind)
    encoding: dict[Any, Any] = {
        name: {"zlib": True, "complevel": 1}
        for name, variable in data.data_vars.items()
        if variable.dtype.kind in "fiub" and variable.ndim and variable.size
    }
    # A coordinate has no gaps, so CF forbids it a fill value.
    encoding |= {k: {"_FillValue": None} for k in data.xindexes if data[k].dtype.kind == "f"}
    store(data, path, encoding)


def store(data: xr.Dataset | xr.DataTree, path: PathLike, encoding: dict[Any, Any]) -> None:
    check_suffix(path, "netCDF")
    if isinstance(data, xr.DataTree):
        data = data.map_over_datasets(with_long_names)
    with atomic(path) as scratch:
        scratch.touch()  # the netCDF library would blame permissions for a full disk too
        try:
            if _suits_netcdf(scratch):
                data.to_netcdf(scratch, engine="netcdf4", encoding=encoding)
            else:
                scratch.write_bytes(data.to_netcdf(engine="netcdf4", encoding=encoding))
        except (RuntimeError, PermissionError) as error:
            raise OSError(errno.EIO, "the disk is full or failing") from error


def _suits_netcdf(path: PathLike) -> bool:
    """The library fails on accents in a path on Windows, so such files go through memory."""
    return str(Path(path).absolute()).isascii()


def open_netcdf(path: PathLike) -> netCDF4.Dataset:
    if _suits_netcdf(path):
        return netCDF4.Dataset(Path(path).absolute())
    return netCDF4.Dataset("memory", memory=Path(path).read_bytes())


def read_netcdf(path: PathLike, kind: str) -> xr.Dataset:
    """Load a whole file of ours, having checked its kind and version."""
    if not Path(path).is_file():
        raise StgpError(f"{path}: no such file; check the path")
    try:
        with open_netcdf(path) as file:
            source = xr.backends.NetCDF4DataStore(file)
            data = xr.open_dataset(source, decode_timedelta=False, drop_variables=_OUTLINES)
            _check_stamp(data, path, kind)
            loaded = data.load().drop_encoding()
            loaded.set_close(None)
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
    return as_written(loaded)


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
