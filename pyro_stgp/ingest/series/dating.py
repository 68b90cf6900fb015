"""From a table to entries that each have a place, a period and perhaps a day of report."""

from dataclasses import replace

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.series.observations import Observations, observe
from pyro_stgp.ingest.series.periods import settled
from pyro_stgp.ingest.series.reports import report_columns, with_reports
from pyro_stgp.ingest.series.undated import with_dates


def dated_entries(table: Table, locations: Locations, name: str) -> Observations:
    """The entries of a table of cases or deaths, before their values are read."""
    reading = table.reading
    listed = reading.line_list and (name == "cases" or table.find(name) is None)
    across = () if listed or reading.added is None else report_columns(table)
    reported = across or table.find("as_of") is not None or table.find("delay") is not None
    added = listed or bool(reading.added and (reported or name == "cases"))
    if added and not (listed or reported or reading.as_of):
        raise table.lacks("as_of", ", or give the day of its one report with --as-of")
    try:
        table, undated = with_dates(table, listed) if added else (table, None)
        seen = observe(table, locations, across)
    except StgpError as error:
        # A register's blank dates are met before its want of a column of counts.
        uncounted = not added and table.find(name) is table.find("value") is None
        if uncounted and "is not a date" in str(error):
            raise StgpError(f"{error}; or add --line-list if each row is one case") from None
        raise
    seen = settled(replace(seen, name=name, listed=listed, added=added, undated=undated))
    if seen.dates.monthly and reading.period is None:
        reading.period = "month"
    return with_reports(seen, across)
