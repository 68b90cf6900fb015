"""One table of several diseases, as a cube for each."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.formats import read_table
from pyro_stgp.ingest.files.headers import plain
from pyro_stgp.ingest.files.rows import labels_in
from pyro_stgp.ingest.preparation import prepare
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.phrases import some

_MOST = 500


def prepare_each(
    cases: str, column: str, output: str, options: dict[str, Any]
) -> Iterator[tuple[Path, xr.Dataset]]:
    """Each value's cube, and a file for it beside `output`."""
    reading = Reading(**{k: options[k] for k in ("encoding", "sheet") if options.get(k)})
    table = read_table(cases, "cases", reading)
    if (found := table.first((plain(column),))) is None:
        raise StgpError(
            f"--each {column}: {cases} has no such column; use one of {some(table.header, 15)}"
        )
    values = list(labels_in(table, found).texts)
    if "" in values or len(values) > _MOST:
        raise StgpError(
            f"--each {column}: {cases} must name one of at most {_MOST} diseases in every row"
        )
    stems = [re.sub(r"\W+", "-", value).strip("-").lower()[:60] for value in values]
    for number, (value, stem) in enumerate(zip(values, stems, strict=True), 1):
        chosen: dict[str, Any] = {"where": [*(options.get("where") or []), f"{column}={value}"]}
        cube = prepare(cases, **options | chosen).assign_attrs(disease=value)
        stem += f"-{number}" * (stems.count(stem) > 1)
        yield Path(output).with_stem(f"{Path(output).stem}-{stem}"), cube
