"""Any file or object that holds a table, told by its first bytes, as a `Table`."""

import csv
import datetime as dt
import io
import re
import warnings
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.delimited import read_delimited, without_clutter
from pyro_stgp.ingest.files.headers import NAMES, plain
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.files.unpack import ZIP, to_utf8, unpack
from pyro_stgp.ingest.limits import check_size
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.phrases import some
from pyro_stgp.progress import doing
from pyro_stgp.storage import PathLike, open_netcdf

Source: TypeAlias = PathLike | pd.DataFrame | xr.Dataset | xr.DataArray
_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
_THREE_DECIMALS = re.compile(r"-?\d{1,3}\.\d{3}")
_STATA = re.compile(rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00")
_FEATHER = b"ARROW1\0\0"
_WRITE = 'write.csv(x, "cases.csv", row.names = FALSE)'
_UNREAD = {
    rb"[XB]\n(\0\0\0[\2\3]|[\2\3]\0\0\0)|A\r?\n[23]\r?\n\d+\r?\n": (
        f"an R data file (.rds); in R, read it with x <- readRDS() and save it with {_WRITE}"
    ),
    rb"RD[XAB][23]\r?\n": f"an R workspace (.RData); in R, load() it and save x with {_WRITE}",
    rb"\$FL[23]@": "an SPSS file; save it as CSV, with File > Export in SPSS",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": "a SAS file; save it as CSV with PROC EXPORT",
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel file; save it as .xlsx or CSV",
    rb"%PDF-": "a PDF; get its table as CSV or Excel",
    rb"(?i)\s*<(!doctype )?html": "a web page, not data; download the file that it links to",
    rb'\s*(\[\s*)?\{\s*"': "JSON; give counts as CSV or Excel, and name a map .geojson",
    rb"version https://git-lfs": "a Git LFS pointer, not the data; run `git lfs pull`",
}


@doing("reading a file")
def read_table(source: Source, role: str, reading: Reading) -> Table:
    """`role` names an object in messages, and picks the variables of a dataset."""
    if isinstance(source, pd.DataFrame):
        return from_frame(source, f"the {role} table", reading)
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or role)
    if isinstance(source, xr.Dataset):
        return from_frame(_flattened(source, role), f"the {role} dataset", reading)
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise StgpError(f"{role}: got {type(source).__name__}; give a path, DataFrame or Dataset")
    name, data = str(source), unpack(source)
    if what := next((what for start, what in _UNREAD.items() if re.match(start, data[:200])), ""):
        raise StgpError(f"{name}: is {what}")
    stata = _STATA.match(data)
    if not stata and not data.startswith((ZIP, b"PAR1", _FEATHER, *_NETCDF)):
        return read_delimited(to_utf8(data, name, reading), name, reading)
    try:
        if data.startswith(ZIP):
            return read_delimited(_sheet(data, name, reading), name, reading)
        if data.startswith(b"PAR1"):
            return from_frame(_parquet(data, name), name, reading)
        if stata:
            return from_frame(_stata(data), name, reading)
        if data.startswith(_FEATHER):
            return from_frame(pa.ipc.open_file(pa.BufferReader(data)).read_pandas(), name, reading)
        with open_netcdf(name) as file:
            dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_timedelta=False)
            return from_frame(_flattened(dataset, role), name, reading)
    except StgpError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise StgpError(f"{name}: is damaged or cut short; get or save it again") from error


def from_frame(frame: pd.DataFrame, name: str, reading: Reading) -> Table:
    check_size(name, "rows", len(frame))
    if frame.empty:
        raise StgpError(f"{name}: has no rows of data; check it")
    header = [text_of(title) for title in frame.columns]
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    for level, title in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if (title is not None or index.dtype.kind not in "iu") and title not in header:
            header.insert(level, "" if title is None else str(title))
            columns.insert(level, index)
    arrays = []
    for column in columns:
        try:
            codes, distinct = pd.factorize(column, use_na_sentinel=False)
        except TypeError:  # lists and the like cannot be hashed
            codes, distinct = pd.factorize(column.astype(str), use_na_sentinel=False)
        texts = pa.array([text_of(value) for value in distinct], pa.string())
        arrays.append(pa.DictionaryArray.from_arrays(codes.astype(np.int32), texts))
    body = pa.table(arrays, names=[str(position) for position in range(len(arrays))])
    lines = np.arange(1, len(frame) + 1, dtype=np.int32)
    return without_clutter(Table(name, header, body, lines, reading))


def text_of(value: Any) -> str:
    """A typed cell as text that can be read in only one way."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, float | np.floating):
        text = str(value).removesuffix(".0")
        return text + "0" if _THREE_DECIMALS.fullmatch(text) else text  # 1.234 could be 1234
    if isinstance(value, pd.Period):
        if (value.end_time - value.start_time).days > 7:  # so that a month is known for one
            return f"{value.start_time:%F}/{value.end_time:%F}"
        value = value.end_time
    if isinstance(value, dt.date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _flattened(dataset: xr.Dataset, role: str) -> pd.DataFrame:
    """The variables on the dimensions of the one that matters most in this role."""
    known = {plain(str(name)): name for name in dataset.variables}
    wanted = ("cases",) if role == "cases" and "cases" in known else NAMES.get(role, ())
    wanted = {"regions": NAMES["lon"], "adjacency": ("edgefrom",)}.get(role, wanted)
    lead = next((dataset[known[name]] for name in wanted if name in known), None)
    if lead is None:
        lead = max(dataset.data_vars.values(), key=lambda v: v.ndim, default=xr.DataArray())
    if not lead.ndim:
        return pd.DataFrame()
    check_size(f"the {role} dataset", "rows", lead.size)
    others = set(dataset.dims) - set(lead.dims)
    outlines = ["geometry"] if lead.ndim > 1 else []
    kept = dataset.drop_dims(others).drop_vars(outlines, errors="ignore")
    return kept.to_dataframe()


def _parquet(data: bytes, name: str) -> pd.DataFrame:
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(data))
    check_size(name, "rows", file.metadata.num_rows)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    check_size(name, "bytes unpacked", sum(group.total_byte_size for group in groups))
    return file.read().to_pandas()


def _sheet(data: bytes, name: str, reading: Reading) -> bytes:
    """A workbook's one sheet of data as CSV, so that titles and notes are handled in one place."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state a wrong size
        used = [s for s in book.worksheets if any(map(any, s.iter_rows(1, 60, values_only=True)))]
        chosen = [sheet for sheet in used if sheet.title == reading.sheet] or used
        if len(chosen) != 1:
            titles = some(sheet.title for sheet in used) or "no data"
            raise StgpError(f"{name}: its sheets hold {titles}; choose one with --sheet")
        rows = [list(map(text_of, row)) for row in chosen[0].iter_rows(values_only=True)]
    out, width = io.StringIO(), max(map(len, rows))
    check_size(name, "bytes unpacked", width * len(rows))
    csv.writer(out).writerows(row + [""] * (width - len(row)) for row in rows)
    return out.getvalue().encode()


def _stata(data: bytes) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the encoding of labels
        try:
            return pd.read_stata(io.BytesIO(data))
        except ValueError:  # two codes share a label
            return pd.read_stata(io.BytesIO(data), convert_categoricals=False)
