"""From a table to one series, in four steps: its rows, its periods, its places and its values."""

from dataclasses import replace

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.rows import chosen_rows
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.series.line_lists import tally
from pyro_stgp.ingest.series.observations import Observations, observe
from pyro_stgp.ingest.series.periods import settled
from pyro_stgp.ingest.series.publications import published
from pyro_stgp.ingest.series.strata import one_series, warn_of_mixed_kinds
from pyro_stgp.ingest.series.values import Values, read_values, value_columns


def read_series(
    table: Table, locations: Locations, name: str, cumulative: bool | None
) -> tuple[Observations, Values]:
    """The entries of a table of cases or deaths, and their values."""
    table = chosen_rows(table, required=name == "cases")
    if table.reading.line_list and (name == "cases" or table.find(name) is None):
        return tally(table, locations, name)
    try:
        seen = settled(observe(table, locations))
    except StgpError as error:
        # A register's blank dates are met before its want of a column of counts.
        if "is not a date" in str(error) and table.find(name) is table.find("value") is None:
            raise StgpError(f"{error}; or add --line-list if each row is one case") from None
        raise
    seen = replace(seen, as_of=published(seen, None))
    seen = one_series(seen, value_columns(seen, name, cumulative), name)
    warn_of_mixed_kinds(seen)
    return seen, read_values(seen, name, cumulative)
