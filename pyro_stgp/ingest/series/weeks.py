"""Weeks that are given by year and number."""

import re

import numpy as np

from pyro_stgp.ingest.files.headers import words
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.phrases import some

# 2021-W03, and DHIS2's 2021W3 and 2021SunW3, which names the day on which its weeks start.
_WORD = r"(?:w|wk|ew|kw|se|s(?=\d\d)|week)"  # 2021-S1 is half a year
CODED = re.compile(rf"(\d{{4}})[-_/ ]?(mon|tue|wed|thu|fri|sat|sun)?{_WORD} ?(\d\d?)")
BARE = re.compile(r"[xX]?(\d{4})[-_/ ]?()(\d\d?)(?:\.0)?")
NUMBER = re.compile(r"(?i)(x|w|wk|kw|ew|se|week|epi_?week|semana)?[ _.]?(\d\d?)(?:\.0)?")
_OFF_SEASON = 10  # weeks
_FIRST_DAYS = {"iso": "mon", "mmwr": "sun"}
_WEEKDAYS = ("thu", "fri", "sat", "sun", "mon", "tue", "wed")  # from day 0
_SYSTEM = re.compile(r"(?:year|week|wk)?(iso|mmwr)(?:8601)?(?:(?:year|week|yr|wk|yw).*)?")
_EPI = re.compile(r"epi((year|week|yr|wk|demiolog).*)?")


def system_of(title: str) -> str | None:
    """The week system that a header names in a word of its own, or joined to `week` or `year`."""
    return next((found[1] for word in words(title) if (found := _SYSTEM.fullmatch(word))), None)


def week_days(
    table: Table, texts: list[str], columns: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, str]:
    """Each week's last day or NaN, whether it is a week 53 that its year lacks, and the system."""
    parsed = [CODED.fullmatch(text) or BARE.fullmatch(text) for text in texts]
    weeks = [(int(p[1]), int(p[3]), p[2]) if p else (0, 0, "mon") for p in parsed]
    plain = [text for text, week in zip(texts, weeks, strict=True) if not week[2]]
    system = _system(table, columns, plain[0]) if plain else "iso"
    given = {week[:2] for week in weeks}
    days, extra, folded = np.full(len(texts), np.nan), np.zeros(len(texts), bool), set()
    for at, (year, number, first) in enumerate(weeks):
        if not (1900 <= year < 2200 and 1 <= number <= 53):
            continue
        first = first or _FIRST_DAYS[system]
        start, after = _year_start(year, first), _year_start(year + 1, first)
        days[at] = start + 7 * number - 1
        if days[at] >= after:
            # The first days of January are sometimes given their calendar year.
            early = _is_long(year - 1, first) and (year, 52) not in given and (year, 1) in given
            days[at], extra[at] = (start if early else after) - 1, True
            folded.add(f"{year} to " + (f"week 53 of {year - 1}" if early else "its week 52"))
    if plain:
        table.note(f"weeks are numbered as {system.upper()} weeks.")
    if folded:
        other = "mmwr" if system == "iso" else "iso"
        fits = all(_is_long(year, _FIRST_DAYS[other]) for year, number in given if number == 53)
        cure = f" {other.upper()} weeks have it; if these are, give --week-system {other}."
        table.warn(
            f"has a week 53 in a year with no such {system.upper()} week, so it was added: that of "
            f"{some(sorted(folded))}.{cure * fits}"
        )
    return days, extra, system


def years_of(table: Table, numbers: np.ndarray) -> np.ndarray:
    """The year of each week number by --year. A season that runs past week 52 enters the next."""
    year = table.reading.year
    assert year is not None
    table.reading.found.add("--year")
    order = numbers[np.sort(np.unique(numbers, return_index=True)[1])]
    order = order[::-1] if (np.diff(order) == -1).sum() > (np.diff(order) == 1).sum() else order
    falls = np.flatnonzero(np.diff(order) < 0)
    if len(falls) != 1 or order[falls[0]] - order[falls[0] + 1] < 40 or order[-1] > order[0]:
        listed = np.sort(order)
        if listed[-1] - listed[0] >= 50 and (gaps := np.diff(listed)).max() > _OFF_SEASON:
            raise table.error(
                f"its weeks skip from {listed[gaps.argmax()]} to {listed[gaps.argmax() + 1]}, so "
                "they may be of one year or of one season; add a column `year` in place of --year"
            )
        return np.full(len(numbers), year)
    later = numbers < order[0]
    if (later[:-1] & ~later[1:] & (np.diff(numbers) == 1)).any() and len(numbers) > len(order):
        raise table.error(
            f"week {order[0]} stands both first and after week {order[0] - 1}, so --year cannot "
            "tell whether the year turns; add a column `year`"
        )
    table.note(f"weeks from {order[0]} are of {year}, the rest of {year + 1}.")
    return year + later


def _year_start(year: int, first: str) -> int:
    """In every system, week 1 is the one that holds 4 January."""
    fourth = int(np.datetime64(f"{year}-01-04").astype(int))
    return fourth - (fourth - _WEEKDAYS.index(first)) % 7


def _is_long(year: int, first: str) -> bool:
    return _year_start(year + 1, first) - _year_start(year, first) > 364


def _system(table: Table, columns: tuple[int, ...], example: str) -> str:
    """By the flag, or the week's own header, or its year's, or all that tell of weeks or years."""
    own = next(filter(None, (system_of(table.header[column]) for column in columns)), None)
    if asked := table.reading.week_system:
        if own not in (None, asked):
            table.warn(
                f"its header says {own} weeks, and they were read as {asked}, as --week-system "
                "says."
            )
        return asked
    pairs = zip(table.header, table.keys, strict=True)
    titles = [title for title, key in pairs if "week" in key or "year" in key]
    systems = {own} if own else set(map(system_of, titles)) - {None}
    if len(systems) == 1:
        return str(systems.pop())
    epi = any(_EPI.fullmatch(word) for title in titles for word in words(title))
    if not systems and not epi and re.fullmatch(r"\d{4}-?w\d\d?", example):
        return "iso"
    raise table.error(
        f"week {example} may be an ISO week (Monday to Sunday) or an MMWR week (Sunday to "
        "Saturday); say which with --week-system iso or --week-system mmwr"
    )
