"""Delimited text, whatever its separator and whatever stands above, between and below its rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import NAMES, plain
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.limits import check_size
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.phrases import counted, some

_KNOWN = {name for names in NAMES.values() for name in names}
_HXL_TAG = r"^#[A-Za-z]\w*( ?\+\w+)*$"
_ALONE = "origin"  # the one column that makes a table by itself, of rounds
_SAMPLE = 60  # rows in which the separator and the header are sought


def read_delimited(data: bytes, name: str, reading: Reading) -> Table:
    """A table from UTF-8 text."""
    check_size(name, "rows", data.count(b"\n"))
    separator = max("\t|;,", key=lambda mark: _regularity(_sample(data, mark)))
    sample = _sample(data, separator)
    top = _header_row(sample, name)
    header = [cell.strip() for cell in sample[top]]
    if top and not header[0] and _heads(sample[top - 1], sample[top]):
        header[0] = sample[top - 1][0].strip()
    check_size(name, "columns", len(header))
    if titles := [row for row in sample[:top] if _filled(row)]:
        reading.note(f"{name}: skipped {counted(len(titles), 'title row')} above the header.")
    body = None
    # Arrow is quick, but takes only rows of one width, with quotes that are closed and unpadded.
    if f'{separator} "'.encode() not in data and data.count(b'"') % 2 == 0:
        with suppress(pa.ArrowInvalid):
            body = _parse(data, separator, len(header), top + 1)
    if body is None:
        squared = _squared(data, separator, len(header), top + 1, name, reading)
        body = _parse(squared, separator, len(header), 1)
    lines = np.arange(top + 2, top + 2 + len(body), dtype=np.int32)
    return without_clutter(Table(name, header, body, lines, reading, separator))


def without_clutter(table: Table) -> Table:
    """Without empty rows, repeated headers, comments, HXL tags, and notes under the last row."""
    filled, echoes = np.zeros(len(table), np.int32), np.zeros(len(table), np.int32)
    comment, tags = np.zeros(len(table), bool), np.zeros(len(table), np.int32)
    for position, (title, column) in enumerate(zip(table.header, table.body.columns, strict=True)):
        start = 0
        for chunk in column.chunks:
            texts, codes = pc.utf8_trim_whitespace(chunk.dictionary), chunk.indices.to_numpy()
            rows = slice(start, start := start + len(codes))
            filled[rows] += (pc.binary_length(texts).to_numpy() > 0)[codes]
            if pc.any(pc.starts_with(texts, "#")).as_py():
                tags[rows] += np.asarray(pc.match_substring_regex(texts, _HXL_TAG))[codes]
            if position < 3:
                echoes[rows] += np.asarray(pc.equal(texts, title))[codes]
            if position == 0:
                comment[rows] = np.asarray(pc.starts_with(texts, "# "))[codes]
    if (tagged := 2 * tags > filled).any():
        table.note(f"skipped the HXL tags on line {some(table.lines[tagged])}.")
    kept = (filled > 0) & ~tagged & (echoes < min(3, len(table.header))) & ~comment
    if not (full := np.flatnonzero(kept & (filled > (len(table.header) > 1)))).size:
        raise table.error("has no rows of data under its header; check the file")
    notes = kept & (np.arange(len(kept)) > full[-1])
    notes &= len(table.header) > 2 or not table.reading.line_list  # a case may lack one of two
    if notes.any():
        table.warn(f"skipped line {some(table.lines[notes])} at the end, with only one cell.")
    return table.where(kept & ~notes)


def _rows(data: bytes, separator: str, strict: bool = False) -> Iterator[list[str]]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    csv.field_size_limit(2**31 - 1)  # an outline can be megabytes long
    return csv.reader(text, delimiter=separator, skipinitialspace=True, strict=strict)


def _sample(data: bytes, separator: str) -> list[list[str]]:
    return list(islice(_rows(data, separator), _SAMPLE))


def _filled(row: list[str]) -> int:
    return 0 if row and row[0].startswith("# ") else sum(bool(cell.strip()) for cell in row)


def _regularity(rows: list[list[str]]) -> tuple[int, int]:
    """How many rows a separator splits, and how many of them into the same number of cells."""
    widths = Counter(len(row) for row in rows if len(row) > 1 and _filled(row))
    return widths.total(), max(widths.values(), default=0)


def _header_row(rows: list[list[str]], name: str) -> int:
    """The first row that is as full as most are, or that names most columns as we would."""
    counts = Counter(count for row in rows if (count := _filled(row)) > 1)
    if not counts and rows and [plain(cell) for cell in rows[0]] == [_ALONE]:
        return 0
    if not counts:
        raise StgpError(
            f"{name}: is empty or has one column; give a table with a header, separated by "
            "commas, semicolons, tabs or bars"
        )
    usual = max(counts, key=lambda count: (counts[count], count))

    def is_header(row: list[str]) -> bool:
        known = sum(plain(cell) in _KNOWN for cell in row[:100])
        corner = not row[0].strip()  # a table's corner cell may be empty
        return _filled(row) + corner >= usual or (known > 1 and _filled(row) > usual / 2)

    headers = [at for at, row in enumerate(rows) if _filled(row) and is_header(row)]
    top = next((at for at in headers if not _tags(rows[at])), headers[0])
    return top + (top + 1 < len(rows) and _heads(rows[top], rows[top + 1]))


def _heads(upper: list[str], lower: list[str]) -> bool:
    """Whether a row names what goes down and what goes across, over the header of a pivot table."""
    named = _filled(upper) == _filled(upper[:2]) == 2
    return named and _filled(lower) > 1 and not lower[0].strip()


def _tags(row: list[str]) -> bool:
    return all(re.match(_HXL_TAG, cell.strip()) for cell in row if cell.strip()) and len(row) > 1


def _parse(data: bytes, separator: str, width: int, skip: int) -> pa.Table:
    names = [str(column) for column in range(width)]
    return arrow_csv.read_csv(
        pa.BufferReader(data),
        arrow_csv.ReadOptions(
            use_threads=False, block_size=1 << 25, skip_rows=skip, column_names=names
        ),
        arrow_csv.ParseOptions(
            delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
        ),
        arrow_csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string()))
        ),
    )


def _squared(
    data: bytes, separator: str, width: int, skip: int, name: str, reading: Reading
) -> bytes:
    """The rows under the header, each made as wide as it."""
    out, short, line = io.StringIO(), [], skip
    writer = csv.writer(out, delimiter=separator)
    writer.writerow([""] * width)
    try:
        for line, row in enumerate(islice(_rows(data, separator, True), skip, None), skip + 1):
            if _filled(row) and any(cell.strip() for cell in row[width:]):
                raise StgpError(
                    f"{name}, line {line}: has {len(row)} cells and the header has {width}; put "
                    f"quotes around any cell that holds {separator!r}"
                )
            if _filled(row) > 1 and len(row) < width:
                short.append(line)
            writer.writerow([cell.strip() for cell in row[:width]] + [""] * (width - len(row)))
    except csv.Error as error:
        raise StgpError(f"{name}, line {line + 1}: a quote is not closed; correct it") from error
    if short:
        reading.warn(f"{name}: line {some(short)} ends early; the cells it lacks count as blank.")
    return out.getvalue().encode()
