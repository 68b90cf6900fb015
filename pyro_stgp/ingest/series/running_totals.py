"""Tell running totals from new counts. Totals seldom fall; new counts do so half of the time."""

import re

import numpy as np
import pandas as pd

from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import NEW, TOTAL
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.places.united_states import publisher
from pyro_stgp.ingest.series.observations import Observations

_SAMPLE = 2_000_000  # counts


def titled_as_total(table: Table, column: int | None, name: str) -> bool | None:
    """What the name of a column of cases or deaths says, if anything."""
    title = "" if column is None else table.keys[column]
    if title in NEW[name] or title.startswith("new"):
        return False
    return True if title in TOTAL[name] or re.search("cum|ytd|yeartodate", title) else None


def are_totals(
    seen: Observations, grid: np.ndarray, like: ReportedCounts | None
) -> tuple[bool, str]:
    """The answer and its ground. `like` are the counts that these go with."""
    table, asked, expected = (
        seen.table,
        seen.table.reading.cumulative,
        like.cumulative if like else None,
    )
    if seen.added:
        if asked:
            raise StgpError(
                "--cumulative: a line list or --added gives no running totals; leave it out"
            )
        return False, "a line list" if seen.listed else "each report adds to them"
    titled = titled_as_total(table, None if seen.wide else seen.columns[0], seen.name)
    if seen.units and asked is None and not titled and not expected:
        return False, "as asked"
    if seen.name == "deaths" and titled not in (
        None,
        titled_as_total(table, table.find("cases"), "cases"),
    ):
        asked = None  # the flag is about the cases, and these are named as another kind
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
