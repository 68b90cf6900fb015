"""Tell running totals from new counts. Totals seldom fall; new counts do so half of the time."""

import re

import numpy as np
import pandas as pd

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import NEW, TOTAL
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.places.united_states import publisher

_SAMPLE = 2_000_000  # counts


def titled_as_total(table: Table, column: int | None, name: str) -> bool | None:
    """What the name of a column of cases or deaths says, if anything."""
    title = "" if column is None else table.keys[column]
    if title in NEW[name] or title.startswith("new"):
        return False
    return True if title in TOTAL[name] or re.search("cum|ytd|yeartodate", title) else None


def are_totals(
    table: Table,
    grid: np.ndarray,
    *,
    asked: bool | None,
    titled: bool | None,
    expected: bool | None,
) -> tuple[bool, str]:
    """The answer and its ground. `expected` is the kind of the counts that these go with."""
    sample = grid[:, :: 1 + grid.size // _SAMPLE]
    before, after = pd.DataFrame(sample).ffill().to_numpy()[:-1], sample[1:]
    falls, rises = int((after < before).sum()), int((after > before).sum())
    plunges = int(((after < before) & (after <= before / 2)).sum())
    wavers = falls >= (falls + rises) / 4 and (falls >= 10 or plunges >= 2)
    # New counts can rise for weeks on end too, but not for this many reports.
    climbs = rises >= 50 and falls <= rises / 20 and len(grid) >= 26
    evidence = f"they rise {rises:,} times and fall {falls:,}"

    if asked is None and (titled is False or (titled and not wavers)):
        answer, ground = titled, "the column's name says so"
    elif asked is not None:
        answer, ground = asked, "as asked"
    elif expected is not None and not (titled and expected):
        answer, ground = expected, "like the counts they join"
    elif not wavers and (source := publisher(table)):
        answer, ground = True, f"the {source} layout"
    elif climbs or (wavers and not titled):
        answer, ground = climbs, evidence
    else:
        raise StgpError(
            f"{table.name}: cannot tell new counts from running totals ({evidence}); say which "
            "with --incident or --cumulative"
        )
    if wavers if answer else climbs:
        other = "new counts" if answer else "running totals"
        table.reading.warn(f"{table.name}: its counts look like {other}: {evidence}.")
    return answer, ground
