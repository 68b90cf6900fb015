"""Numbers as people write them."""

import re
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pyro_stgp.ingest.files.table import Cells, Table

Kind = Literal["count", "degrees", "any"]
BLANKS = ("", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "-", "--", "–", "—", ".", "..")
_SPACE = "[ '’\u00a0\u202f\u2009]"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # signs, marks and digits
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # decimal, thousands
_TRUTH = {"true": "1", "yes": "1", "y": "1", "t": "1", "false": "0", "no": "0", "n": "0", "f": "0"}


def _pattern(style: str) -> str:
    decimal, thousands = map(re.escape, _MARKS[style])
    grouped = rf"[1-9]\d{{0,2}}(({thousands}|{_SPACE})\d{{2,3}})*({thousands}|{_SPACE})\d{{3}}"
    return rf"^[+-]?(({grouped}|\d+)({decimal}\d*)?|{decimal}\d+)(e[+-]?\d+)?$"


def blank_texts(table: Table, cells: Cells) -> np.ndarray:
    """Which of the distinct texts stand for no value."""
    blanks = [*BLANKS, *(text.strip().lower() for text in (*table.reading.missing, *table.codes))]
    return np.asarray(pc.is_in(pc.utf8_lower(pa.array(cells.texts, pa.string())), pa.array(blanks)))


def _tidied(table: Table, cells: Cells, kind: Kind) -> tuple[pa.Array, np.ndarray]:
    """The distinct texts without their ornaments, and which of them are blank."""
    texts = pc.utf8_lower(pa.array(cells.texts, pa.string()))
    if pc.any(pc.match_substring_regex(texts, "[０-９]")).as_py():
        texts = pa.array([text.translate(_FULL_WIDTH) for text in texts.to_pylist()])
    blank = blank_texts(table, cells)
    unit = {"count": "", "degrees": r"|\s*°$", "any": r"|\s*%$"}[kind]
    texts = pc.replace_substring_regex(texts, r"""^'|^="|"$""" + unit, "")
    texts = pc.replace_substring_regex(texts, "^[−–]", "-")
    return pc.if_else(pa.array(blank), "0", texts), blank


def _fits(texts: pa.Array) -> dict[str, np.ndarray]:
    return {s: np.asarray(pc.match_substring_regex(texts, _pattern(s))) for s in _MARKS}


def is_numeric(table: Table, column: int) -> bool:
    """Whether most of the cells that are not blank hold numbers."""
    cells = table.cells(column)
    texts, blank = _tidied(table, cells, "any")
    fit = np.logical_or(*_fits(texts).values())
    return bool((fit & ~blank)[cells.codes].sum() > (~blank)[cells.codes].sum() / 2)


def numbers(table: Table, *columns: int, kind: Kind = "any") -> np.ndarray:
    """The cells of some columns, one column after another; NaN where blank."""
    cells = table.cells(*columns)
    texts, blank = _tidied(table, cells, kind)
    fits = _fits(texts)
    styles = [style for style, fit in fits.items() if fit.all()]
    if not styles:
        bad = ~np.logical_or(*fits.values())
        problem = "is not a number; correct it, or have it read as unknown with --missing TEXT"
        if kind == "count" and any(text.endswith("%") for text in cells.texts[bad][:1]):
            problem = "is a percentage and no count; for cases, add --rates"
        if not bad.any():
            bad = ~max(fits.values(), key=lambda fit: fit[cells.codes].sum())
            problem = "has another decimal mark than the numbers around it; write them all alike"
        raise table.refuse_text(cells, bad, columns, problem)
    style = styles[0] if len(styles) == 1 else _settle(table, cells, texts, blank, columns, kind)
    decimal, thousands = _MARKS[style]
    bare = pc.replace_substring_regex(texts, rf"{re.escape(thousands)}|{_SPACE}|^\+", "")
    values = np.array(pc.replace_substring(bare, decimal, ".").cast(pa.float64()))
    if (huge := abs(values) > 1e15).any():
        raise table.refuse_text(cells, huge, columns, "is too large to be real; correct it")
    return np.where(blank, np.nan, values)[cells.codes]


def _settle(
    table: Table,
    cells: Cells,
    texts: pa.Array,
    blank: np.ndarray,
    columns: tuple[int, ...],
    kind: Kind,
) -> str:
    """The style of a column in which every mark is followed by three digits, as in 1.234."""
    point, comma = (np.asarray(pc.match_substring(texts, mark)) for mark in ".,")
    marked = point | comma
    if not marked.any():
        return "point"
    as_decimal, as_thousands = ("point", "comma") if point.any() else ("comma", "point")
    if kind == "degrees" and not (point.any() and comma.any()):
        return as_decimal
    if table.reading.decimal:
        return table.reading.decimal
    if not (point.any() and comma.any()):
        if kind == "any" and point.any() and table.separator != ";":
            return "point"
        # Counts are whole. Were the mark decimal, the small ones would have it too, as in 12.000.
        bare = np.asarray(pc.utf8_length(texts))[~marked & ~blank]
        round_ = np.asarray(pc.ends_with(texts, "000"))[marked].all()
        small = bare.size > 0 and bare.max() <= 3
        if kind == "count" and (small or (comma.any() and not bare.size and not round_)):
            example = cells.texts[marked][0]
            table.note(
                f"the mark in counts such as {example} was read as a thousands separator; "
                "--decimal changes that."
            )
            return as_thousands
    raise table.refuse_text(
        cells,
        marked,
        columns,
        "may have a decimal mark or a thousands separator; say which mark is decimal with "
        "--decimal point or --decimal comma",
    )


def truths(table: Table, *columns: int) -> np.ndarray:
    """Cells that say yes or no, as 1, 0 or NaN."""
    cells = table.cells(*columns)
    texts, blank = _tidied(table, cells, "count")
    zeros = re.compile(r"([.,]0+)?(e\+?0+)?$")
    words = np.array([zeros.sub("", _TRUTH.get(text, text)) for text in texts.to_pylist()])
    if (bad := ~np.isin(words, ("0", "1"))).any():
        raise table.refuse_text(cells, bad, columns, "is no hotspot label; use 1, 0 or a blank")
    return np.where(blank, np.nan, words == "1")[cells.codes]
