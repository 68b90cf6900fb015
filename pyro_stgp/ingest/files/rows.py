"""Rows that repeat others, or that are their totals."""

import re

import numpy as np

from pyro_stgp.ingest.files.table import Table

_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|totale|totaal|gesamt|summe):?")


def repeats(cells: np.ndarray, values: np.ndarray) -> tuple[int, np.ndarray]:
    """How many entries fall in an earlier one's cell, and the pairs of them that disagree."""
    shared = np.flatnonzero(np.bincount(cells)[cells] > 1)
    shared = shared[np.argsort(cells[shared], kind="stable")]
    pairs = np.c_[shared[:-1], shared[1:]][np.diff(cells[shared]) == 0]
    return len(pairs), pairs[values[pairs[:, 0]] != values[pairs[:, 1]]]


def without_totals(table: Table) -> Table:
    """A spreadsheet's row of totals has a word where the others have a date or a place."""
    first = table.cells(0)
    total = np.array([bool(_TOTAL.fullmatch(text)) for text in first.texts])[first.codes]
    if total.sum() != 1 or len(table) == 1:
        return table
    table.reading.note(f"{table.name}: skipped the totals on line {table.lines[total][0]}.")
    return table.where(~total)
