"""A register's rows that lack their date, as the newest cases often lack the day of onset."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.series.dates import Dates, looks_dated, looks_monthly, parse_dates
from pyro_stgp.ingest.series.layout import date_columns, undated

_LONGEST_LAG = 45  # days by which two dates of one illness usually differ, at most
_NOT_OF_THE_ILLNESS = re.compile(r"birth|dob|geburt|nasc|naiss|nacim|vacc|impf|export|extract")


class Undated(NamedTuple):
    """What became of such rows, by their lines in the file."""

    title: str  # of the column that they lack
    redated: dict[str, np.ndarray]  # by the title of the column that dates them instead
    left_out: np.ndarray


class _OtherDate(NamedTuple):
    lag: float  # its usual distance from the date that it stands in for, in days
    column: int
    texts: np.ndarray  # for each row, its cell as the column of dates can hold it; else ""


def with_dates(table: Table, listed: bool) -> tuple[Table, Undated | None]:
    """A listed case without its date takes its nearest other date. Other such rows are left out."""
    if not (columns := date_columns(table)):
        if listed:
            raise table.lacks("date")
        return table, None
    lacking = np.any([undated(table, column) for column in columns], axis=0)
    if not lacking.any():
        return table, None
    title = table.header[columns[0]]
    if lacking.all():
        raise table.error(f"column {title!r} is blank; name another with --column date=NAME")

    redated = {}
    texts = table.cells(columns[0]).values()
    # A date that is spread over columns, such as a year and a week, has no one cell to fill.
    others = _other_dates(table, columns[0], lacking) if listed and len(columns) == 1 else []
    for other in others:
        if (filled := lacking & (other.texts != "")).any():
            texts[filled] = other.texts[filled]
            redated[table.header[other.column]] = table.lines[filled]
            lacking = lacking & ~filled
    if redated:
        cells = pa.array(texts, pa.string()).dictionary_encode()
        name = table.body.column_names[columns[0]]
        table = replace(table, body=table.body.set_column(columns[0], name, cells))
    return table.where(~lacking), Undated(title, redated, table.lines[lacking])


def _other_dates(table: Table, column: int, lacking: np.ndarray) -> list[_OtherDate]:
    """The columns that date the same illness in the same unit, the nearest in time first."""
    if (own := _dates(table, column, ~lacking)) is None:
        return []
    own_days = np.full(len(table), np.nan)
    own_days[~lacking] = own.days
    found = []
    for other, key in enumerate(table.keys):
        if other == column or _NOT_OF_THE_ILLNESS.search(key) or not _has_dates(table, other):
            continue
        dated = ~undated(table, other)
        dates = _dates(table, other, dated)
        if dates is None or _unit(dates) != _unit(own):
            continue
        lags = abs(dates.days - own_days[dated])
        lag = 0.0 if np.isnan(lags).all() else float(np.nanmedian(lags))
        if lag > _LONGEST_LAG:
            continue
        texts = np.full(len(table), "", object)
        if _unit(dates) == "day":  # the two columns may put day and month in different orders
            days, codes = np.unique(dates.days, return_inverse=True)
            texts[dated] = days.astype("M8[D]").astype(str).astype(object)[codes]
        else:
            texts[dated] = table.cells(other).values()[dated]
        found.append(_OtherDate(lag, other, texts))
    return sorted(found, key=lambda other: other.lag)


def _has_dates(table: Table, column: int) -> bool:
    """Bare numbers, such as postcodes, pass for a spreadsheet's dates only under such a header."""
    if re.search("date|datum|fecha", table.keys[column]):
        return True
    return any(looks_dated(text) or looks_monthly(text) for text in table.cells(column).texts[:5])


def _dates(table: Table, column: int, rows: np.ndarray) -> Dates | None:
    """Those of some rows, if they can be read. The attempt leaves no trace in the account."""
    if not rows.any():
        return None
    part = replace(table.where(rows), reading=table.reading.scratch())
    try:
        return parse_dates(part, part.cells(column), (column,))
    except StgpError:
        return None


def _unit(dates: Dates) -> str:
    if dates.starts is not None:
        return "month" if np.median(dates.days - dates.starts) > 7 else "week"
    return "week" if dates.marks else "day"
