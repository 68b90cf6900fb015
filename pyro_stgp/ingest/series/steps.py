"""From a table to one series, in steps: its rows, layout, periods, reports, strata and values."""

from dataclasses import replace

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.rows import chosen_rows
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.series.observations import Observations, observe
from pyro_stgp.ingest.series.periods import settled
from pyro_stgp.ingest.series.registers import dated_rows, tallied
from pyro_stgp.ingest.series.reports import check_added, report_columns, with_reports
from pyro_stgp.ingest.series.strata import one_series, warn_of_mixed_kinds
from pyro_stgp.ingest.series.values import with_columns, with_values


def read_series(table: Table, locations: Locations, name: str) -> Observations:
    """The entries of a table of cases or deaths, with their values."""
    table, reading = chosen_rows(table, required=name == "cases"), table.reading
    listed = reading.line_list and (name == "cases" or table.find(name) is None)
    across = () if listed or reading.added is None else report_columns(table)
    reported = across or table.find("as_of") is not None or table.find("delay") is not None
    added = listed or bool(reading.added and (reported or name == "cases"))
    if added and not (listed or reported or reading.as_of):
        raise table.lacks("as_of", ", or give the day of its one report with --as-of")
    try:
        seen = observe(dated_rows(table, name, listed) if added else table, locations, across)
    except StgpError as error:
        # A register's blank dates are met before its want of a column of counts.
        uncounted = not added and table.find(name) is table.find("value") is None
        if uncounted and "is not a date" in str(error):
            raise StgpError(f"{error}; or add --line-list if each row is one case") from None
        raise
    seen = settled(replace(seen, name=name, listed=listed, added=added))
    if seen.dates.monthly and reading.period is None:
        reading.period = "month"
    seen = with_reports(seen, across)
    seen = tallied(seen) if listed else with_values(one_series(with_columns(seen)))
    warn_of_mixed_kinds(seen)
    check_added(seen)
    return seen
