"""From a table to one series, in steps: its rows, layout, periods, reports, strata and values."""

from dataclasses import replace

import numpy as np

from pyro_stgp.ingest.files.rows import chosen_rows
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.series.dating import dated_entries
from pyro_stgp.ingest.series.diseases import Diseases
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.registers import tallied, warn_of_undated_rows
from pyro_stgp.ingest.series.reports import check_added
from pyro_stgp.ingest.series.strata import one_series, warn_of_mixed_kinds
from pyro_stgp.ingest.series.values import with_columns, with_values


def read_series(
    table: Table, locations: Locations, name: str, diseases: Diseases | None = None
) -> Observations:
    """The entries of a table of cases or deaths, with their values.

    With `diseases`, the table holds the rows of one of them.
    """
    if diseases is None:
        table = chosen_rows(table, required=name == "cases")
        seen = dated_entries(table, locations, name)
    else:
        seen = diseases.entries(table, locations)
    warn_of_undated_rows(seen, table)
    if seen.coverage and not seen.coverage.has_rows:
        return replace(seen, values=np.zeros(len(seen.positions)), summed=True)
    seen = tallied(seen) if seen.listed else with_values(one_series(with_columns(seen)))
    warn_of_mixed_kinds(seen)
    check_added(seen)
    return seen
