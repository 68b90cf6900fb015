"""Dates and periods as people write them."""

import datetime as dt
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyro_stgp.cube.calendar import MONTHS
from pyro_stgp.cube.days import weekday
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import NAMES, PERIOD, WEEK_END, WEEK_START
from pyro_stgp.ingest.files.rows import is_few
from pyro_stgp.ingest.files.table import Cells, Table
from pyro_stgp.ingest.series.months import NAME, SHORT_YEAR, month_number, span_of
from pyro_stgp.ingest.series.weeks import BARE, CODED, week_days

STRAY_GAP = 180  # days between a few mistyped dates and all the rest
_EPOCH = dt.date(1970, 1, 1)
_EXCEL_EPOCH = dt.date(1899, 12, 30)
_TIME = re.compile(r"[t ,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[+-][\d:]+)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"[x_]?(\d{4})(?:[-/._] ?(\d\d?)[-/._] ?(\d\d?)\.?|(\d\d)(\d\d)(?:\.0)?)")
_YEAR_LAST = re.compile(r"[x_]?(\d\d?)[-/._] ?(\d\d?)[-/._] ?(\d{4}|\d\d)")
_DAY_NAMED = re.compile(rf"(\d\d?)(?:st|nd|rd|th)?[-/. ]*({NAME})[-/., ]*(\d{{4}}|\d\d)")
_NAMED_DAY = re.compile(rf"({NAME})[-/. ]+(\d\d?)(?:st|nd|rd|th)?[-/, ]+(\d{{4}}|\d\d)")
_SERIAL = re.compile(r"([2-6]\d{4})(\.\d+)?")
_WEEK_FIRST = re.compile(r"(?:w|wk|kw|ew|se|week|semana)[ _]?(\d\d?)[ ,/_-]+(\d{4}|\S+ - \S+)")


class Dates(NamedTuple):
    days: np.ndarray
    marks: str | None = None  # the "start" or "end" of a period, where the file says so
    columns: tuple[int, ...] = ()
    starts: np.ndarray | None = None  # where the file gives both ends of each period
    pieces: np.ndarray | None = None  # above 0 for a further period that goes into the same week
    monthly: bool = False  # whether `days` have been found to be the last days of months

    @property
    def distinct(self) -> np.ndarray:
        return np.sort(pd.unique(self.days))

    def each(self, change: Callable[[np.ndarray], np.ndarray]) -> "Dates":
        starts, pieces = (None if x is None else change(x) for x in (self.starts, self.pieces))
        return Dates(change(self.days), self.marks, self.columns, starts, pieces, self.monthly)


def day_of(date: object, flag: str) -> int | None:
    """A flag's date. A month such as 2008-01 stands for its last day."""
    if date is None:
        return None
    if re.fullmatch(r"\d{4}-\d\d", str(date)) and (month := span_of(str(date))):
        return month[1]
    parts = _YEAR_FIRST.fullmatch(_bare(str(date)))
    if not parts or (day := _day(*filter(None, parts.groups()))) is None:
        raise StgpError(f"{flag} {date}: is not a date; write it as YYYY-MM-DD")
    return day


def looks_dated(text: str) -> bool:
    """Whether a header is a date or a week, though perhaps an impossible one."""
    text = _bare(text)
    if any(shape.fullmatch(text) for shape in (_YEAR_LAST, CODED)) or _ends(text)[0] != text:
        return True
    return (_read(text, True) is not None or bool(re.fullmatch(r"\d{4}-\d+-\d+", text))) and (
        not _SERIAL.fullmatch(text)
    )


def is_day(text: str) -> bool:
    return _read(_bare(text), True) is not None or _read(_bare(text), False) is not None


def looks_monthly(text: str) -> bool:
    """Whether a header is a month with its year, or a longer part of a year."""
    text = _bare(text)
    short = SHORT_YEAR.fullmatch(text)
    return len(text) > 4 and bool(span_of(text) or (short and month_number(short[1])))


def too_long(table: Table, days: int, example: str) -> StgpError:
    """The one refusal of counts whose periods are neither days, weeks nor months."""
    kind = {3: "quarterly", 12: "yearly"}.get(round(days / MONTHS.days))
    return table.error(
        f"its counts are {kind or f'for periods of {days} days'} ({example}); get daily, weekly "
        "or monthly counts from their publisher"
    )


def parse_dates(
    table: Table, cells: Cells, columns: tuple[int, ...], numbered: bool = False
) -> Dates:
    """The cells of a column, or with no `columns`, of the header. Weeks may be `numbered`."""
    texts = np.array([_bare(text) for text in cells.texts], dtype=object)
    title = table.keys[columns[0]] if columns else ""
    if table.reading.calendar == MONTHS:
        texts = np.array([_with_century(text) for text in texts], dtype=object)
    weeks = _are_weeks(table, texts, title, numbered)
    spans = [None if week else span_of(text) for text, week in zip(texts, weeks, strict=True)]
    plain = ~weeks & np.array([span is None for span in spans])
    if any(map(is_day, texts[plain])):
        if (months := np.array([bool(span) for span in spans])).any():
            problem = "is not a date like the others, but a longer period; write all alike"
            raise table.refuse_text(cells, months, columns[:1], problem)
        weeks[:], plain[:], spans = False, True, [None] * len(texts)  # they are slips among dates
    starts, ends = np.array([span or (np.nan, np.nan) for span in spans], float).T
    extra = np.zeros(len(texts), bool)
    if weeks.any():
        ends[weeks], extra[weeks], system = week_days(table, list(texts[weeks]), columns)
        starts[weeks] = ends[weeks] - 6
        if (bad := np.isnan(ends) & (weeks | weeks[0] & numbered)).any():
            problem = f"is no {system.upper()} year and week; correct it, or check --week-system"
            raise table.refuse_text(cells, bad, columns[:1], problem)
    if plain.any():
        starts[plain], ends[plain] = _days(table, cells, columns[:1], texts, plain)
    days = ends.astype(np.int32)[cells.codes]
    if (starts == ends).all():
        marks = "end" if title in WEEK_END else "start" if title in WEEK_START else None
        return Dates(days, marks, columns)
    first = None if weeks.all() else starts.astype(np.int32)[cells.codes]
    return Dates(days, "end", columns, first, extra[cells.codes] * 1 if extra.any() else None)


def _are_weeks(table: Table, texts: np.ndarray, title: str, numbered: bool) -> np.ndarray:
    """Which texts are weeks. 202403 may be a month: headers, flags or the others must tell."""
    coded = np.array([bool(CODED.fullmatch(text)) for text in texts])
    found = [BARE.fullmatch(text) for text in texts]
    bare, reading = np.array([part is not None for part in found]), table.reading
    if not bare.any() or _SERIAL.fullmatch(texts[bare][0]):
        return coded
    pairs = {(int(part[1]), int(part[3])) for part in found if part}
    if "week" in title or title in NAMES["week"] or (numbered and not title):
        return coded | bare
    if title in NAMES["month"] or "month" in title:
        return coded
    turns = any(number == 12 and (year + 1, 1) in pairs for year, number in pairs)
    beyond = np.array([number > 12 for _, number in pairs])
    if beyond.any() and not (turns and is_few(beyond)):  # or else they are slips among months
        return coded | bare & (reading.calendar != MONTHS or bool(reading.week_system))
    if turns or coded.any() or reading.calendar == MONTHS:
        return coded
    if reading.week_system or (numbered and title not in PERIOD):
        return bare
    if not re.fullmatch(r"x?\d{6}(\.0)?", example := texts[bare][0]) or any(map(is_day, texts)):
        return coded
    if reading.period:
        return bare
    raise table.error(
        f"{example} may be a month or a week; say which with --period month, or with --period week "
        "and --week-system iso or mmwr"
    )


def _with_century(text: str) -> str:
    short = SHORT_YEAR.fullmatch(text)
    return f"{short[1]} {_year(short[2])}" if short and month_number(short[1]) else text


def _ends(text: str) -> tuple[str, str]:
    """The two dates of an interval; any other text twice."""
    for mark in (" to ", " - ", "–", "--", "/", "_") if len(text) > 12 else ():
        parts = [part.strip() for part in text.split(mark)]
        if len(parts) == 2 and all(map(is_day, parts)):
            return parts[0], parts[1]
    return text, text


def _days(
    table: Table, cells: Cells, columns: tuple[int, ...], texts: np.ndarray, plain: np.ndarray
) -> np.ndarray:
    """The first and the last day of each `plain` text, as two rows."""
    pairs = [_ends(text) for text in texts[plain]]

    def read(day_first: bool) -> np.ndarray:
        days = {text: _read(text, day_first) for text in {end for pair in pairs for end in pair}}
        return np.array([[days[end] for end in pair] for pair in pairs], float).T

    def refuse(bad: np.ndarray, problem: str) -> StgpError:
        marked = plain.copy()
        marked[plain] = bad.any(axis=0)
        return table.refuse_text(cells, marked, columns, problem)

    orders = {"day-first": read(True), "month-first": read(False)}
    possible = [order for order, days in orders.items() if not np.isnan(days).any()]
    if not possible:
        bad = np.isnan(orders["day-first"]) & np.isnan(orders["month-first"])
        problem = "is not a date from 1900 to 2199; correct it, best as YYYY-MM-DD"
        if any(SHORT_YEAR.fullmatch(text) for text in texts[plain][bad[0]][:1]):
            problem += ", or add --period month if it is a month and its year"
        problem += ", or leave such cases out with --missing TEXT" * table.reading.line_list
        if not bad.any():
            bad = min(map(np.isnan, orders.values()), key=np.sum)
            problem = "has day and month in another order than the other dates; write all alike"
        raise refuse(bad, problem)
    differ = orders["day-first"] != orders["month-first"]
    if len(possible) == 2 and differ.any():
        if not table.reading.date_order:
            problem = "may have its day or its month first; say which with --date-order day-first"
            raise refuse(differ, f"{problem} or month-first")
        possible = [table.reading.date_order]
    if differ.any():
        table.note(f"dates are {possible[0]}.")
    return orders[possible[0]]


def a_week_apart(days: np.ndarray) -> bool:
    """Whether there are several distinct days, and all fall on one weekday."""
    return len(days) > 1 and not (np.diff(days) % 7).any()


def week_ends(table: Table, dates: Dates) -> np.ndarray:
    """The last days of the weeks that weekly dates stand for."""
    marks = dates.marks or table.reading.week_dates
    if marks is None and weekday(dates.days[0]) != "Saturday":
        table.warn(
            f"its dates are {weekday(dates.days[0])}s, and each was taken as the last day of its "
            "week; if it is the first, add --week-dates start."
        )
    if marks == "start":
        table.note("dates mark a week's start, so weeks end 6 days later.")
    return dates.days + 6 * (marks == "start")


def _bare(text: str) -> str:
    text = _WEEKDAY.sub("", _TIME.sub("", " ".join(text.lower().split()).lstrip("'")))
    if named := _WEEK_FIRST.fullmatch(text):  # DHIS2's names for its periods
        return named[2] if len(named[2]) > 4 else f"{named[2]} w{named[1]}"
    return text


def _read(text: str, day_first: bool) -> int | None:
    if parts := _YEAR_FIRST.fullmatch(text):
        return _day(*filter(None, parts.groups()))
    if parts := _YEAR_LAST.fullmatch(text):
        return _day(parts[3], parts[1 + day_first], parts[2 - day_first])
    if parts := _DAY_NAMED.fullmatch(text):
        return _day(parts[3], month_number(parts[2]), parts[1])
    if parts := _NAMED_DAY.fullmatch(text):
        return _day(parts[3], month_number(parts[1]), parts[2])
    if parts := _SERIAL.fullmatch(text):
        return int(parts[1]) - (_EPOCH - _EXCEL_EPOCH).days
    return None


def _year(text: str) -> int:
    return int(text) + (0 if len(text) > 2 else 2000 if int(text) < 69 else 1900)


def _day(year: str, month: str | int, day: str) -> int | None:
    number = _year(year)
    try:
        date = dt.date(number, int(month), int(day))
    except ValueError:
        return None
    return (date - _EPOCH).days if 1900 <= number < 2200 else None
