"""Files of other programs, told by their first bytes: read, or named for what they are."""

import io
import re
import warnings

import pandas as pd
import pyarrow as pa

from pyro_stgp.errors import StgpError

STATA = re.compile(rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00")
FEATHER = b"ARROW1\0\0"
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


def refuse_unread(data: bytes, name: str) -> None:
    for start, what in _UNREAD.items():
        if re.match(start, data[:200]):
            raise StgpError(f"{name}: is {what}")


def read_stata(data: bytes) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the encoding of labels
        try:
            return pd.read_stata(io.BytesIO(data))
        except ValueError:  # two codes share a label
            return pd.read_stata(io.BytesIO(data), convert_categoricals=False)


def read_feather(data: bytes) -> pd.DataFrame:
    return pa.ipc.open_file(pa.BufferReader(data)).read_pandas()
