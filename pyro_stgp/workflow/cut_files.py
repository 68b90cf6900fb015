"""Tell a download that broke off within a row."""

import csv
import re
from contextlib import suppress
from pathlib import Path

from pyro_stgp.cube.totals import HABIT, SURELY_SOME
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.unpack import to_utf8, unpack
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.dates import looks_dated
from pyro_stgp.phrases import clipped

_TAIL = 2_000_000  # bytes, which hold an earlier row of the last one's place
_STUB = 4  # a number that has lost a digit is smaller than its like by over this factor


def last_lines(path: Path, encoding: str | None) -> list[str]:
    """A text's last lines, with their ends. Other formats cannot be read at all if they are cut."""
    with suppress(StgpError):
        data = to_utf8(unpack(path), str(path), Reading(encoding=encoding))
        return data[-_TAIL:].decode(errors="replace").splitlines(keepends=True)[1:]
    return []


def ends_open(lines: list[str]) -> bool:
    return bool(lines) and not lines[-1].endswith(("\n", "\r"))


def broken_row(lines: list[str], used_to_end: bool) -> str | None:
    """The last row, if it is cut. It needs a line end only if the file `used_to_end` in one."""
    is_open, lines = ends_open(lines), [line.strip("\r\n") for line in lines if line.strip()]
    if len(lines) < 2:
        return None
    separator = max("\t|;,", key=lines[-2].count)
    *rows, last = (next(csv.reader([line], delimiter=separator)) for line in lines)
    if not any(_shape(row[0]).startswith(_shape(last[0])) for row in rows[-100:]):
        return None  # a note under the table
    short = len(last) < min(len(row) for row in rows[-100:] if len(row) > 1 or row is rows[-1])
    unclosed = lines[-1].count('"') % 2 > lines[-2].count('"') % 2
    cut = short or (is_open and (used_to_end or unclosed or _is_stub(last, rows)))
    return clipped(lines[-1][-50:]) if cut else None


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", cell.strip()))


def _is_stub(last: list[str], rows: list[list[str]]) -> bool:
    """Whether the last cell is a stub of those that the same place had on its dates before."""
    dated = [c for c, cell in enumerate(last[:-1]) if looks_dated(cell)]
    others = [c for c in range(len(last) - 1) if c not in dated]
    rows = [row for row in rows if len(row) == len(last)]
    earlier = [row for row in rows if any(row[c] != last[c] for c in dated)]
    likeness = [sum(row[c] == last[c] for c in others) for row in earlier]
    best, now = max(likeness, default=0), last[-1].strip()
    before = [row[-1].strip() for row, n in zip(earlier, likeness, strict=True) if n == best]
    before = before[-HABIT:]
    if before and all(cell.isdecimal() for cell in (now, *before)):
        return min(map(int, before)) >= max(SURELY_SOME, int(now) * _STUB + 1)
    unseen = all(row[-1].strip() != now for row in rows)
    return unseen and bool(before) and all(cell.startswith(now) for cell in before)
