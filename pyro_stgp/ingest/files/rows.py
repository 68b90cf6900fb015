"""Rows that were asked for, rows that repeat others, and rows of totals."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import plain
from pyro_stgp.ingest.files.table import Cells, Table
from pyro_stgp.phrases import some

_TOTAL = r"(?i)^\s*(grand )?(totals?|sum|totale|totaal|gesamt|summe):?\s*$"


def chosen_rows(table: Table, required: bool = False) -> Table:
    """The rows that --where asks for. Unless `required`, a table may lack such a column."""
    for title, wanted in table.reading.where.items():
        column = (
            table.header.index(title) if title in table.header else table.first((plain(title),))
        )
        if column is None:
            if required:
                raise StgpError(
                    f"--where {title}: {table.name} has no such column; use one of "
                    f"{some(table.header, 15)}"
                )
            continue
        cells, before = labels_in(table, column), len(table)
        kept = np.zeros(len(cells.texts), bool)
        for value in wanted:
            same = np.array([spelling(text) == spelling(value) for text in cells.texts])
            if not same.any():
                raise StgpError(
                    f"--where {title}={value}: {table.name} has no such row; use one of "
                    f"{some(cells.texts, 15)}"
                )
            kept |= same
        table = table.where(kept[cells.codes])
        table.note(
            f"kept {len(table):,} of {before:,} rows, whose {title} is {' or '.join(wanted)}."
        )
    return table


def labels_in(table: Table, column: int) -> Cells:
    """A column's cells, each in the first of its spellings: Flu, FLU and `flu.` are one label."""
    cells = table.cells(column)
    same = pd.factorize(np.array([spelling(text) for text in cells.texts], dtype=object))[0]
    return Cells(same[cells.codes], cells.texts[np.unique(same, return_index=True)[1]])


def spelling(text: str) -> str:
    """A label in the form that all of its spellings share."""
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", text)


def combined(*keys: np.ndarray) -> np.ndarray:
    """A number from 0 on for each distinct combination of some whole numbers."""
    codes, size = np.zeros(len(keys[0]), np.int64), 1
    for key in keys if len(codes) else ():
        low, span = int(key.min()), int(key.max()) - int(key.min()) + 1
        if size * span >= 2**62:
            codes, size = pd.factorize(codes)[0], len(codes)
        codes, size = codes * span + (key - low), size * span
    return pd.factorize(codes)[0]


def repeats(cells: np.ndarray, values: np.ndarray) -> tuple[int, np.ndarray]:
    """How many entries fall in an earlier one's cell, and the pairs of them that disagree."""
    shared = np.flatnonzero(np.bincount(cells)[cells] > 1)
    shared = shared[np.argsort(cells[shared], kind="stable")]
    pairs = np.c_[shared[:-1], shared[1:]][np.diff(cells[shared]) == 0]
    return len(pairs), pairs[values[pairs[:, 0]] != values[pairs[:, 1]]]


def is_few(slips: np.ndarray) -> bool:
    """Whether so few rows are marked that they are slips, and no habit of the table."""
    return bool(slips.sum() <= max(len(slips) / 20, min(3, len(slips) / 5)))


def without_totals(table: Table) -> Table:
    """A spreadsheet's row of totals has a word where the others have a date or a place."""
    total = np.concatenate(
        [
            np.asarray(pc.match_substring_regex(chunk.dictionary, _TOTAL))[chunk.indices.to_numpy()]
            for chunk in table.body.column(0).chunks
        ]
    )
    if total.sum() != 1 or len(table) == 1:
        return table
    table.note(f"skipped the totals on line {table.lines[total][0]}.")
    return table.where(~total)
