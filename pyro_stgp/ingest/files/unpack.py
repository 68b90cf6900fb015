"""From a path to bytes, and from bytes to UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.limits import check_size
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.phrases import some
from pyro_stgp.storage import PathLike

ZIP = b"PK\x03\x04"
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ": lzma, b"BZh9": bz2}
_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLOCK = 1 << 24


def unpack(path: PathLike) -> bytes:
    """A file's content, uncompressed by what it is and not by its name. A workbook stays whole."""
    name = str(path)
    if not Path(path).exists() or Path(path).is_dir():
        raise StgpError(f"{name}: no such file; check the path")
    try:
        check_size(name, "bytes unpacked", Path(path).stat().st_size)
        with Path(path).open("rb") as file:
            data = _drain(file, name) if not Path(path).is_file() else file.read()
        for magic, packer in _PACKERS.items():
            if data.startswith(magic) or (packer is bz2 and data[4:10] == b"1AY&SY"):
                return _drain(packer.open(io.BytesIO(data)), name)
        if data.startswith(ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            files = members(archive, name)
            if "xl/workbook.xml" in files:
                return data
            if len(files) != 1:
                raise StgpError(f"{name}: holds {some(files) or 'nothing'}; unpack it and give one")
            return _drain(archive.open(files[0]), name)
    except (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile) as e:
        raise StgpError(f"{name}: cannot be read ({e}); get a whole, readable copy") from e
    return data


def members(archive: zipfile.ZipFile, name: str) -> list[str]:
    check_size(name, "bytes unpacked", sum(item.file_size for item in archive.infolist()))
    return [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]


def _drain(stream: Any, name: str) -> bytes:
    whole = io.BytesIO()
    while block := stream.read(_BLOCK):
        check_size(name, "bytes unpacked", whole.tell() + len(block))
        whole.write(block)
    return whole.getvalue()


def to_utf8(data: bytes, name: str, reading: Reading) -> bytes:
    encoding = next((code for mark, code in _MARKS.items() if data.startswith(mark)), None)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None and 0 in head:
        raise StgpError(
            f"{name}: has NUL bytes, so it is damaged or not text; give CSV, Excel (.xlsx), "
            "Parquet or netCDF"
        )
    if encoding is None and _is_utf8(data):
        return data.removeprefix(codecs.BOM_UTF8)
    encoding = encoding or reading.encoding
    if encoding is None and (mended := _mended(data)):
        reading.warn(f"{name} is UTF-8 with some stray bytes, which were read as Windows-1252.")
        return mended.removeprefix(codecs.BOM_UTF8)
    if encoding is None:
        reading.warn(f"{name} is not UTF-8 and was read as Windows-1252; --encoding changes that.")
    try:
        return data.decode(encoding or "cp1252").encode().removeprefix(codecs.BOM_UTF8)
    except UnicodeError as error:
        raise StgpError(
            f"{name}: is not {encoding or 'UTF-8 or Windows-1252'} text; name its encoding with "
            "--encoding, or save it as UTF-8"
        ) from error


def _mended(data: bytes) -> bytes | None:
    """Text that is mostly UTF-8, as when a row from an old program was pasted in."""
    text = data.decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(stray.findall(text)) > len(re.findall("[\x80-\ud7ff]", text)) / 2:
        return None
    return stray.sub(lambda m: bytes([ord(m[0]) & 255]).decode("cp1252", "replace"), text).encode()


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
    except UnicodeDecodeError:
        return False
    return True
