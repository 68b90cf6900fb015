"""Which columns, or which part of the header, date a table."""

import re

import numpy as np
import pandas as pd

from pyro_stgp.cube.calendar import MONTHS
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import ENDS, PERIOD, STARTS, WEEK_END, WEEK_START
from pyro_stgp.ingest.files.numbers import blank_texts
from pyro_stgp.ingest.files.rows import is_few
from pyro_stgp.ingest.files.table import Cells, Table
from pyro_stgp.ingest.series.dates import (
    Dates,
    is_day,
    looks_dated,
    looks_monthly,
    parse_dates,
)
from pyro_stgp.ingest.series.months import month_number, with_years
from pyro_stgp.ingest.series.weeks import BARE, NUMBER, system_of, years_of
from pyro_stgp.phrases import counted, some

_DIGITS = re.compile(r"[xX]?\d+(\.0)?")
_NAMED = re.compile(r"(.*[^\W\d].*) (\w+ \d{4})")
_NO_YEAR = ", or give the year with --year"


def date_columns(table: Table) -> tuple[int, ...]:
    """The column of dates, or that of days, weeks or months with those that complete it."""
    date, week = table.find("date"), _of_system(table, "week")
    if date is not None and table.keys[date] == "data" and table.first(PERIOD) is not None:
        # DHIS2's column of what was counted, and no Italian date.
        date = date if looks_dated(table.cells(date).texts[0]) else table.first(PERIOD)
    if table.named("month") is not None and (date is None or table.keys[date] != "day"):
        date = table.named("month")
    elif week is not None and (date is None or table.named("week") is not None):
        date = week
    month, year = table.find("month"), _of_system(table, "year", date)
    if date is None and not dated_columns(table):
        date = table.first(PERIOD)
        date = month if date is None else date
        if date is None and not table.header[0]:  # an index without a name
            first = table.cells(0).texts[0]
            date = 0 if looks_dated(first) or table.reading.year and first.isdecimal() else None
    if date is None:
        return ()
    texts = table.sample(100).cells(date).texts
    if year is not None and date == month and _lacks_year(texts):
        return date, year
    if year is None or not NUMBER.fullmatch(next((t for t in texts if t[-1:].isdigit()), "")):
        return (date,)
    return (date, month, year) if month is not None and table.keys[date] == "day" else (date, year)


def table_dates(table: Table) -> Dates | None:
    """Each row's date, and the day on which its period starts if the table gives that too."""
    if not (columns := date_columns(table)):
        return None
    cells, column = table.cells(columns[0]), columns[0]
    if column == table.find("month") and _lacks_year(cells.texts):
        if len(columns) == 1 and table.reading.year is None:
            raise table.lacks("year", _NO_YEAR)
        years = table.cells(columns[1]) if len(columns) > 1 else None
        return parse_dates(table, with_years(table, cells, years, columns), columns)
    if len(columns) == 1 and NUMBER.fullmatch(cells.texts[0]):
        if table.reading.year is not None:
            return parse_dates(table, _with_year(table, cells, columns), columns, numbered=True)
        if column == _of_system(table, "week"):
            raise table.lacks("year", _NO_YEAR)
    for larger in columns[1:]:
        cells = _joined(table.cells(larger), cells)
    dates = parse_dates(table, cells, columns, numbered=column == _of_system(table, "week"))
    if dates.marks and table.named("date") is None and (days := _days_within(table, dates)):
        return days
    return _with_both_ends(table, dates)


def report_dates(table: Table, column: int, dates: Dates) -> Dates:
    """A column of report dates, in any form that the `dates` reported on can have."""
    cells, reading = table.cells(column), table.reading
    lacking = undated(table, column) & bool(reading.line_list or reading.added)
    if lacking.all():
        raise table.error(f"column {table.header[column]!r} is blank; leave it out")
    codes, used = pd.factorize(np.where(lacking, cells.codes[lacking.argmin()], cells.codes))
    cells = Cells(codes.astype(np.int32), cells.texts[used])
    if dates.monthly and _lacks_year(cells.texts):
        raise table.refuse(0, (column,), "is a month without its year; write it like 2008-01")
    if NUMBER.fullmatch(cells.texts[0]):
        own = table.first((table.keys[column].replace("week", "year"),))
        # Without a year of its own, a week is the first such from two months before its date.
        numbers = np.array([_number(text) for text in cells.texts])[cells.codes]
        years = (dates.days[: len(table)] - 7 * numbers + 304).astype("M8[D]").astype("M8[Y]")
        codes, texts = pd.factorize(years.astype(str))
        cells = _joined(Cells(codes, texts) if own in (None, column) else table.cells(own), cells)
    numbered = dates.marks == "end" and not dates.monthly
    reports = parse_dates(table, cells, (column, *dates.columns), numbered=numbered)
    if lacking.any():
        reports.days[lacking] = reports.days.max()
        table.warn(
            f"{counted(lacking.sum(), 'row')} with no {table.header[column]!r} count from the last "
            f"report on: line {some(table.lines[lacking])}."
        )
    return reports


def undated(table: Table, column: int) -> np.ndarray:
    """The rows whose cell is blank, or is one of a few among dates that are none, as 2024-02-30."""
    cells = table.cells(column)
    blank = blank_texts(table, cells)[cells.codes]
    wrong = ~np.array([is_day(text) for text in cells.texts])[cells.codes] & ~blank
    return blank | wrong & is_few(wrong[~blank])


def dated_columns(table: Table) -> tuple[int, ...]:
    """The columns of a wide table whose headers are dates, weeks or months."""
    titles = list(enumerate(_titles(table)))
    dated = [c for c, title in titles if looks_dated(title)]
    months = [c for c, title in titles if looks_monthly(title) and not _DIGITS.fullmatch(title)]
    bare = [c for c, title in titles if BARE.fullmatch(title) and title[5:]]
    if dated or months:
        return tuple(sorted({*dated, *months, *(bare if months else ())}))
    unnamed = table.first(PERIOD + table.names("month")) is not None or (
        not table.header[0] and looks_dated(table.cells(0).texts[0])
    )  # dates go down then, and numbers across are ids
    if bare and not unnamed:
        return tuple(bare)
    # A spreadsheet's serial numbers, if they go up as dates do.
    serials = [c for c, title in enumerate(table.header) if re.fullmatch(r"[34]\d{4}", title)]
    if len(serials) > 2 and set(np.diff([int(table.header[c]) for c in serials])) in ({1}, {7}):
        return tuple(serials)
    numbered = _named_months(table) or [c for c, title in titles if NUMBER.fullmatch(title)]
    # Covariates are often called x1 and x2, and so are weeks that R has read.
    fewest = 10 if any(table.keys[column].startswith("x") for column in numbered) else 2
    has_year = table.reading.year is not None or table.find("year") is not None
    has_year &= len(numbered) >= fewest
    return tuple(numbered) if has_year and not unnamed else ()


def header_dates(table: Table) -> tuple[tuple[int, ...], Dates]:
    """A wide table's dated columns, and the date of each of their cells."""
    if not (dated := dated_columns(table)):
        if _named_months(table):
            raise table.lacks("year", _NO_YEAR)
        numbered = sum(bool(NUMBER.fullmatch(title)) for title in table.header) > 1
        raise table.lacks("date", f"{_NO_YEAR} if weeks or months go across" if numbered else "")
    titles = Cells.of(list(np.array(_titles(table), object)[list(dated)]))
    numbered, year = bool(NUMBER.fullmatch(titles.texts[0])), _of_system(table, "year")
    months = [month_number(text) for text in titles.texts]
    monthly = all(months) and (not numbered or table.reading.calendar == MONTHS)
    monthly |= months == list(range(1, 13)) and not table.reading.period
    if numbered and not monthly and year is None:
        titles = _with_year(table, titles, ())
    cells = Cells(np.repeat(titles.codes.astype(np.int32), len(table)), titles.texts)
    years = None if year is None else table.cells(year)
    years = years and Cells(np.tile(years.codes, len(dated)), years.texts)
    if monthly:
        return dated, parse_dates(table, with_years(table, cells, years, ()), ())
    if numbered and years is not None:
        cells = _joined(years, cells)
    return dated, parse_dates(table, cells, (), numbered=numbered)


def _titles(table: Table) -> list[str]:
    """The header, without the name that DHIS2 puts before each month, if all have the same."""
    found = [_NAMED.fullmatch(title) for title in table.header]
    found = [parts if parts and looks_monthly(parts[2]) else None for parts in found]
    names = [parts[1] for parts in found if parts]
    if len(names) < 6 or len(set(names)) > 1:
        return table.header
    return [parts[2] if parts else title for parts, title in zip(found, table.header, strict=True)]


def _named_months(table: Table) -> list[int]:
    named = [c for c, key in enumerate(table.keys) if key.isalpha() and month_number(key)]
    return named if len(named) > 1 else []


def _lacks_year(months: np.ndarray) -> bool:
    return any(map(month_number, months))


def _of_system(table: Table, role: str, week: int | None = None) -> int | None:
    """Of ISO and MMWR columns side by side, that of the `week`'s system or the one asked for."""
    system = (None if week is None else system_of(table.header[week])) or table.reading.week_system
    found = table.find(role)
    if found is None or system is None or table.named(role) is not None:
        return found
    columns = [table.keys.index(name) for name in table.names(role) if name in table.keys]
    return min(columns, key=lambda c: {system: 0, None: 1}.get(system_of(table.header[c]), 2))


def _number(text: str) -> int:
    return int(found[2]) if (found := NUMBER.fullmatch(text)) else -1


def _with_year(table: Table, weeks: Cells, columns: tuple[int, ...]) -> Cells:
    numbers = np.array([_number(text) for text in weeks.texts])
    if (numbers < 0).any():
        raise table.refuse_text(weeks, numbers < 0, columns, "is no week number; correct it")
    codes, years = pd.factorize(years_of(table, numbers[weeks.codes]))
    return _joined(Cells(codes, years.astype(str)), weeks)


def _joined(larger: Cells, smaller: Cells) -> Cells:
    """Such as a year and a week, in one text."""
    size = len(smaller.texts)
    codes, pairs = pd.factorize(larger.codes.astype(int) * size + smaller.codes)
    parts = zip(larger.texts[pairs // size], smaller.texts[pairs % size], strict=True)
    texts = ["-".join(re.sub(r"(?i)^[a-z _.]+|\.0$", "", part) for part in pair) for pair in parts]
    return Cells(codes, np.array(texts, dtype=object))


def _days_within(table: Table, weeks: Dates) -> Dates | None:
    """Daily rows may also name their week. Their own dates come first then."""
    column = table.first(tuple(n for n in table.names("date") if n not in WEEK_END + WEEK_START))
    if column is None or len(table.cells(column).texts) <= len(pd.unique(weeks.days)):
        return None
    try:
        days = parse_dates(table, table.cells(column), (column,))
    except StgpError:
        return None
    return days if (abs(days.days - weeks.days) < 7).all() else None


def _with_both_ends(table: Table, dates: Dates) -> Dates:
    """With each period's start, if the table has both ends and the date is one of them."""
    own = dates.columns[0]
    pair = [own if table.keys[own] in names else table.first(names) for names in (STARTS, ENDS)]
    if dates.starts is not None or pair[0] is None or pair[1] is None:
        return dates
    try:
        starts, ends = (parse_dates(table, table.cells(c), (c,)).days for c in (pair[0], pair[1]))
    except StgpError:
        table.warn(
            "has start or end dates that cannot be read, so the length of each row's period was "
            "not checked."
        )
        return dates
    if not ((dates.days == starts) | (dates.days == ends)).all() or table.reading.line_list:
        return dates
    if len(pd.unique(starts)) <= len(pd.unique(ends)) / 2:  # running totals, from a fixed day
        return dates
    return dates._replace(days=ends, marks="end", starts=starts)
