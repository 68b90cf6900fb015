"""Months and longer periods that are given by name or number."""

import re
from functools import cache

import numpy as np

from pyro_stgp.cube.calendar import MONTHS
from pyro_stgp.ingest.files.headers import plain
from pyro_stgp.ingest.files.table import Cells, Table

_NAMES = (
    "january february march april may june july august september october november december",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januar februar marz april mai juni juli august september oktober november dezember",
)
NAME = r"[^\W\d_]{3,10}"
_MONTH_FIRST = re.compile(rf"(\d\d?|{NAME})(?:\.? de |[-/., ]+)(\d{{4}})")
_MONTH_LAST = re.compile(rf"(\d{{4}})(?:[-_/ ]?m?(?=\d\d)|[-_/ m]m??)(\d\d?|{NAME})(b)?(?:\.0)?")
_PART_OF_YEAR = re.compile(r"(\d{4})(?:[- ]?(q|s(?=\d$)|biw)(\d\d?))?")
SHORT_YEAR = re.compile(rf"({NAME})[- ](\d\d)")  # a spreadsheet's Jan-08, which may be a day


@cache
def month_number(text: str) -> int:
    """From 1 to 12 for a number, or for a name or its first letters; or else 0."""
    if found := re.fullmatch(r"(?i)m?(\d\d?)(?:\.0)?", text):
        return int(found[1]) * (int(found[1]) <= 12)
    start = plain(text)
    named = (enumerate(names.split(), 1) for names in _NAMES if len(start) > 2)
    numbers = {number for each in named for number, name in each if name.startswith(start)}
    return numbers.pop() if len(numbers) == 1 else 0


def span_of(text: str) -> tuple[int, int] | None:
    """The first and last day of a month, quarter, half or year, or of DHIS2's two weeks."""
    if parts := _MONTH_FIRST.fullmatch(text):
        year, month, length = parts[2], month_number(parts[1]), 1
    elif parts := _MONTH_LAST.fullmatch(text):
        year, month, length = parts[1], month_number(parts[2]), 2 if parts[3] else 1
    elif parts := _PART_OF_YEAR.fullmatch(text):
        length = {"q": 3, "s": 6, "biw": 0, None: 12}[parts[2]]
        year, month = parts[1], 1 + length * (int(parts[3] or 1) - 1)
    else:
        return None
    if not (1900 <= int(year) < 2200 and 1 <= month <= 12):
        return None
    first = int(np.datetime64(f"{year}-{month:02}-01").astype(int))
    if not length:
        return first + 14 * (int(parts[3]) - 1), first + 14 * int(parts[3]) - 1
    return first, int(MONTHS.shift(first, length - 1))


def are_months(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return (MONTHS.closing(starts) == ends) & (MONTHS.start(starts) == starts)


def with_years(table: Table, months: Cells, years: Cells | None, columns: tuple[int, ...]) -> Cells:
    """Months such as 2008m01. Without `years` they are of --year, which turns after December."""
    numbers = np.array([month_number(text) for text in months.texts])
    if not numbers.all():
        raise table.refuse_text(months, numbers == 0, columns[:1], "is no month; correct it")
    order = numbers[months.codes[np.sort(np.unique(months.codes, return_index=True)[1])]]
    turns = bool((np.diff(order) % 12 == 1).all() and order[-1] < order[0])
    if years is None:
        assert table.reading.year is not None
        table.reading.found.add("--year")
        year = (table.reading.year + turns * (numbers < order[0]))[months.codes]
        if turns:
            table.note(f"months from {months.texts[0]} are of {year.min()}, the rest of the next.")
    elif turns and not columns:
        raise table.error(
            "its months run past December, so the column of years does not date them all; write "
            "the headers like 2008-07, or give a row for each month"
        )
    else:
        whole = np.array([bool(re.fullmatch(r"(19|2[01])\d\d(\.0)?", t)) for t in years.texts])
        if not whole.all():
            raise table.refuse_text(years, ~whole, columns[1:], "is no year; write it like 2008")
        year = years.texts.astype(float).astype(int)[years.codes]
    distinct, codes = np.unique(100 * year + numbers[months.codes], return_inverse=True)
    return Cells(codes, np.array([f"{n // 100}m{n % 100:02}" for n in distinct], dtype=object))
