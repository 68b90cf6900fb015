"""One table of several diseases, as a cube for each."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.formats import read_table
from pyro_stgp.ingest.files.headers import plain
from pyro_stgp.ingest.files.rows import chosen_rows, labels_in
from pyro_stgp.ingest.preparation import prepare
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.phrases import some
from pyro_stgp.storage import PathLike

_MOST = 500


def prepare_each(
    cases: str, column: str, output: str, options: dict[str, Any]
) -> Iterator[tuple[Path, xr.Dataset]]:
    """Each value's cube, and a file for it beside `output`."""
    values = values_of(cases, column, options)
    stems = [stem_of(value) for value in values]
    for number, (value, stem) in enumerate(zip(values, stems, strict=True), 1):
        chosen: dict[str, Any] = {"where": only(options.get("where"), column, value)}
        cube = prepare(cases, **options | chosen).assign_attrs(disease=value)
        stem += f"-{number}" * (stems.count(stem) > 1)
        yield Path(output).with_stem(f"{Path(output).stem}-{stem}"), cube


def values_of(cases: PathLike, column: str, options: Mapping[str, Any]) -> list[str]:
    """In the rows that the `options` of `prepare` choose."""
    given = {key: options[key] for key in ("encoding", "sheet", "where") if options.get(key)}
    table = chosen_rows(read_table(cases, "cases", Reading(**given)), required=True)
    if (found := table.first((plain(column),))) is None:
        raise StgpError(
            f"--each {column}: {cases} has no such column; use one of {some(table.header, 15)}"
        )
    cells = labels_in(table, found)
    values = list(cells.texts[np.unique(cells.codes)])
    if "" in values or len(values) > _MOST:
        raise StgpError(
            f"--each {column}: {cases} must name one of at most {_MOST} diseases in every row"
        )
    return values


def only(where: Any, column: str, value: str) -> list[str]:
    """The conditions `where`, with this value in place of any others of its column."""
    stated = Reading(where=where or {}).where
    kept = (name for name in stated if plain(name) != plain(column))
    return [*(f"{name}={each}" for name in kept for each in stated[name]), f"{column}={value}"]


def stem_of(name: str) -> str:
    """For the name of a file or a folder."""
    return re.sub(r"\W+", "-", name).strip("-").lower()[:60]
