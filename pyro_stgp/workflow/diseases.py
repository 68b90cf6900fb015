"""One table of several diseases, as a cube for each."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.formats import read_table
from pyro_stgp.ingest.files.headers import plain
from pyro_stgp.ingest.files.rows import chosen_rows, labels_in, without_totals
from pyro_stgp.ingest.preparation import prepare
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.diseases import Diseases
from pyro_stgp.phrases import some
from pyro_stgp.storage import PathLike

_MOST = 500


class Prepared(NamedTuple):
    disease: str
    path: Path
    result: xr.Dataset | StgpError


def prepare_each(
    cases: PathLike, column: str, output: str, options: Mapping[str, Any]
) -> Iterator[Prepared]:
    """Each value's cube or else its error, and a file for it beside `output`."""
    diseases, values = split_table(cases, column, options)
    stems = [stem_of(value) for value in values]
    uses = Counter(stems)
    for number, (value, stem) in enumerate(zip(values, stems, strict=True), 1):
        stem += f"-{number}" * (uses[stem] > 1)
        path = Path(output).with_stem(f"{Path(output).stem}-{stem}")
        chosen = {"cases": diseases, "where": only(options.get("where"), column, value)}
        try:
            cube = prepare(**{**options, **chosen})
        except StgpError as error:
            yield Prepared(value, path, error)
        else:
            yield Prepared(value, path, cube.assign_attrs(disease=value))


def split_table(
    cases: PathLike, column: str, options: Mapping[str, Any]
) -> tuple[Diseases, list[str]]:
    """The table, and the values of `column` in the rows that the `options` of `prepare` choose."""
    given = {key: options[key] for key in ("encoding", "sheet", "where") if options.get(key)}
    table = without_totals(read_table(cases, "cases", Reading(**given)))
    if (found := table.first((plain(column),))) is None:
        raise StgpError(
            f"--each {column}: {cases} has no such column; use one of {some(table.header, 15)}"
        )
    diseases = Diseases(table, found)
    chosen = chosen_rows(table, required=True)
    labels = labels_in(chosen, found)
    if (blank := labels.values() == "").any():
        raise StgpError(
            f"--each {column}: {cases} names no {column} on line {some(chosen.lines[blank])}; "
            "name one in every row, or choose some with --where"
        )
    if len(labels.texts) > _MOST:
        raise StgpError(
            f"--each {column}: {cases} has {len(labels.texts):,} values there; choose at most "
            f"{_MOST} with --where"
        )
    return diseases, list(labels.texts)


def only(where: Any, column: str, value: str) -> list[str]:
    """The conditions `where`, with this value in place of any others of its column."""
    stated = Reading(where=where or {}).where
    kept = (name for name in stated if plain(name) != plain(column))
    return [*(f"{name}={each}" for name in kept for each in stated[name]), f"{column}={value}"]


def stem_of(name: str) -> str:
    """For the name of a file or a folder."""
    return re.sub(r"\W+", "-", name).strip("-").lower()[:60]
