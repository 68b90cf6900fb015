"""Dates and weeks as people write them."""

import datetime as dt
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from epiweeks import Week

from pyro_stgp.cube.days import weekday
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import WEEK_END, WEEK_START
from pyro_stgp.ingest.files.table import Cells, Table

_MONTHS = "january february march april may june july august september october november december"
_EPOCH = dt.date(1970, 1, 1)
_EXCEL_EPOCH = dt.date(1899, 12, 30)
_TIME = re.compile(r"[t ,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[+-][\d:]+)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"[x_]?(\d{4})(?:[-/._] ?(\d\d?)[-/._] ?(\d\d?)\.?|(\d\d)(\d\d)(?:\.0)?)")
_YEAR_LAST = re.compile(r"[x_]?(\d\d?)[-/._] ?(\d\d?)[-/._] ?(\d{4}|\d\d)")
_DAY_NAMED = re.compile(r"(\d\d?)(?:st|nd|rd|th)?[-/. ]*([a-z]{3,9})[-/., ]*(\d{4}|\d\d)")
_NAMED_DAY = re.compile(r"([a-z]{3,9})[-/. ]+(\d\d?)(?:st|nd|rd|th)?[-/, ]+(\d{4}|\d\d)")
_SERIAL = re.compile(r"([2-6]\d{4})(\.\d+)?")
_WEEK = re.compile(r"(\d{4})[-_/ ]?(?:w|ew|kw|week) ?(\d\d?)")
_BARE_WEEK = re.compile(r"(\d{4})[-_/ ]?(\d\d?)")


class Dates(NamedTuple):
    days: np.ndarray
    marks: str | None = None  # the "start" or "end" of a week, where the file says so
    columns: tuple[int, ...] = ()


def day_of(date: object, flag: str) -> int | None:
    if date is None:
        return None
    parts = _YEAR_FIRST.fullmatch(_bare(str(date)))
    if not parts or (day := _day(*filter(None, parts.groups()))) is None:
        raise StgpError(f"{flag} {date}: is not a date; write it as YYYY-MM-DD")
    return day


def looks_dated(text: str) -> bool:
    """Whether a header is a date or a week, though perhaps an impossible one."""
    text = _bare(text)
    if any(shape.fullmatch(text) for shape in (_YEAR_LAST, _WEEK)):
        return True
    return (_read(text, True) is not None or bool(re.fullmatch(r"\d{4}-\d+-\d+", text))) and (
        not _SERIAL.fullmatch(text)
    )


def table_dates(table: Table) -> Dates | None:
    """Each row's date, from a column of dates or from a year and a week."""
    date, year, week = table.find("date"), table.find("year"), table.find("week")
    if week is not None and (date is None or table.named("week") is not None):
        date, cells = week, table.cells(week)
        if all(re.fullmatch(r"(?i)(w|kw|week)? ?\d\d?(\.0)?", text) for text in cells.texts[:1]):
            if year is None:
                raise table.lacks("year")
            years = table.cells(year)
            codes, pairs = pd.factorize(years.codes.astype(int) * len(cells.texts) + cells.codes)
            texts = [
                "-".join(re.sub(r"(?i)^[a-z ]+|\.0$", "", part) for part in pair)
                for pair in zip(
                    years.texts[pairs // len(cells.texts)],
                    cells.texts[pairs % len(cells.texts)],
                    strict=True,
                )
            ]
            return parse_dates(table, Cells(codes, np.array(texts, dtype=object)), (week,))
    if date is None and not table.header[0] and looks_dated(table.cells(0).texts[0]):
        date = 0  # an index without a name
    if date is None:
        return None
    dates = parse_dates(table, table.cells(date), (date,))
    return _days_within(table, dates) if dates.marks and table.named("date") is None else dates


def _days_within(table: Table, weeks: Dates) -> Dates:
    """Daily rows may also name their week. Their own dates come first then."""
    column = table.first(tuple(n for n in table.names("date") if n not in WEEK_END + WEEK_START))
    if column is None or len(table.cells(column).texts) <= len(pd.unique(weeks.days)):
        return weeks
    try:
        days = parse_dates(table, table.cells(column), (column,))
    except StgpError:
        return weeks
    return days if (abs(days.days - weeks.days) < 7).all() else weeks


def parse_dates(table: Table, cells: Cells, columns: tuple[int, ...]) -> Dates:
    """The cells of one column, or with no `columns`, of the header."""
    texts = [_bare(text) for text in cells.texts]
    title = table.keys[columns[0]] if columns else ""
    numbered = "week" in title or columns == (table.find("week"),)

    def each(read: Callable[[str], int | None]) -> np.ndarray:
        return np.array([read(text) for text in texts], dtype=float)

    if _WEEK.fullmatch(texts[0]) or (
        numbered and _BARE_WEEK.fullmatch(texts[0]) and not _SERIAL.fullmatch(texts[0])
    ):
        system = _week_system(table, texts[0])
        days = each(lambda text: _week_end(text, system))
        if np.isnan(days).any():
            problem = f"is no {system.upper()} year and week; correct it, or check --week-system"
            raise table.refuse_text(cells, np.isnan(days), columns, problem)
        table.reading.note(f"{table.name}: weeks are numbered as {system.upper()} weeks.")
        return Dates(days.astype(np.int32)[cells.codes], "end", columns)

    orders = {"day-first": each(lambda t: _read(t, True))}
    orders["month-first"] = each(lambda t: _read(t, False))
    possible = [order for order, days in orders.items() if not np.isnan(days).any()]
    if not possible:
        bad = np.isnan(orders["day-first"]) & np.isnan(orders["month-first"])
        problem = "is not a date from 1900 to 2199; correct it, best as YYYY-MM-DD"
        if not bad.any():
            bad = min(map(np.isnan, orders.values()), key=np.sum)
            problem = "has day and month in another order than the other dates; write all alike"
        raise table.refuse_text(cells, bad, columns, problem)
    differ = orders["day-first"] != orders["month-first"]
    if len(possible) == 2 and differ.any():
        if not table.reading.date_order:
            problem = "may have its day or its month first; say which with --date-order day-first"
            raise table.refuse_text(cells, differ, columns, f"{problem} or month-first")
        possible = [table.reading.date_order]
    if differ.any():
        table.reading.note(f"{table.name}: dates are {possible[0]}.")
    marks = "end" if title in WEEK_END else "start" if title in WEEK_START else None
    return Dates(orders[possible[0]].astype(np.int32)[cells.codes], marks, columns)


def step_of(days: np.ndarray) -> int:
    """7 if distinct days are a whole number of weeks apart, and otherwise 1."""
    return 7 if len(days) > 1 and not (np.diff(days) % 7).any() else 1


def week_ends(table: Table, dates: Dates) -> np.ndarray:
    """The last days of the weeks that weekly dates stand for."""
    marks = dates.marks or table.reading.week_dates
    if marks is None and weekday(dates.days[0]) != "Saturday":
        table.reading.warn(
            f"{table.name}: its dates are {weekday(dates.days[0])}s, and each was taken as the "
            "last day of its week; if it is the first, add --week-dates start."
        )
    if marks == "start":
        table.reading.note(f"{table.name}: dates mark a week's start, so weeks end 6 days later.")
    return dates.days + 6 * (marks == "start")


def _bare(text: str) -> str:
    return _WEEKDAY.sub("", _TIME.sub("", " ".join(text.lower().split()).lstrip("'")))


def _read(text: str, day_first: bool) -> int | None:
    if parts := _YEAR_FIRST.fullmatch(text):
        return _day(*filter(None, parts.groups()))
    if parts := _YEAR_LAST.fullmatch(text):
        return _day(parts[3], parts[1 + day_first], parts[2 - day_first])
    if parts := _DAY_NAMED.fullmatch(text):
        return _day(parts[3], _month(parts[2]), parts[1])
    if parts := _NAMED_DAY.fullmatch(text):
        return _day(parts[3], _month(parts[1]), parts[2])
    if parts := _SERIAL.fullmatch(text):
        return int(parts[1]) - (_EPOCH - _EXCEL_EPOCH).days
    return None


def _month(name: str) -> str:
    return str(next((n for n, full in enumerate(_MONTHS.split(), 1) if full.startswith(name)), 0))


def _day(year: str, month: str, day: str) -> int | None:
    number = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 69 else 1900)
    try:
        date = dt.date(number, int(month), int(day))
    except ValueError:
        return None
    return (date - _EPOCH).days if 1900 <= number < 2200 else None


def _week_system(table: Table, example: str) -> str:
    titles = " ".join(key for key in table.keys if "week" in key or "year" in key)
    if table.reading.week_system:
        return table.reading.week_system
    if "mmwr" in titles:
        return "mmwr"
    if "iso" in titles or ("epi" not in titles and re.fullmatch(r"\d{4}-?w\d\d", example)):
        return "iso"
    raise StgpError(
        f"{table.name}: week {example} may be an ISO week (Monday to Sunday) or an MMWR week "
        "(Sunday to Saturday); say which with --week-system iso or --week-system mmwr"
    )


def _week_end(text: str, system: str) -> int | None:
    parts = _WEEK.fullmatch(text) or _BARE_WEEK.fullmatch(text)
    if not parts or not 1900 <= int(parts[1]) < 2200:
        return None
    try:
        week = Week(int(parts[1]), int(parts[2]), "iso" if system == "iso" else "cdc")
    except ValueError:
        return None
    return (week.enddate() - _EPOCH).days
