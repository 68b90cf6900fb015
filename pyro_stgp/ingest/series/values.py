"""Which column holds a series, and whether its numbers are counts, rates or running totals."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import NEW, TOTAL, words
from pyro_stgp.ingest.files.numbers import blank_texts, numbers
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.places.united_states import publisher
from pyro_stgp.ingest.series.dates import a_week_apart
from pyro_stgp.ingest.series.layout import dated_columns
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.repeats import KINDS
from pyro_stgp.ingest.series.reports import delay_columns
from pyro_stgp.phrases import counted

# What a header can say of its unit, and that unit as CF writes it.
_UNITS = {
    "percent": re.compile(r"%|\b(percent|percentage|pct|perc)\b"),
    "1e-5": re.compile(r"\b(per ?)?100 ?(k|000)\b"),
    "1": re.compile(r"\b(rates?|prop|proportion|share|fraction|positivity|incidence)\b"),
}
_CODE = re.compile(r"(-1|-9+|-9+[78]|-88+|-77+|9{4,})(\.0+)?")
_ROUNDING = 0.02  # the share of all that rounding may move
_SAMPLE = 2_000_000  # counts


def count_column(table: Table, name: str) -> int | None:
    """The column of cases or deaths. If there are several, one of the kind that was asked for."""
    column = table.find(name)
    if table.named(name) is not None:
        return column
    if name == "cases" and table.reading.rates:
        rates = [c for c, title in enumerate(table.header) if _titled_unit(title)]
        if len(rates) > 1:
            raise table.lacks(name)
        if rates:
            return rates[0]
    if table.reading.cumulative and _titled_as_total(table, column, name) is False:
        other = table.first((*TOTAL[name], name))
        return column if other is None else other
    return column


def with_columns(seen: Observations) -> Observations:
    """With the columns of its values, in which any codes such as -99 count as blank."""
    table, name, columns = seen.table, seen.name, seen.wide
    if not columns:
        column = count_column(table, name)
        if column is None and (column := table.find("value")) is None:
            if delay_columns(table) or dated_columns(table):
                cure = "say with --added or --no-added whether each holds what its report added"
                raise table.error(f"has a column for each report; {cure}", "--added")
            raise table.lacks(name, ", or add --line-list if each row is one case")
        columns = (column,)
    return replace(seen, table=replace(table, codes=_codes(seen, columns)), columns=columns)


def _codes(seen: Observations, columns: tuple[int, ...]) -> tuple[str, ...]:
    """Numbers that stand for no value. Unlike a correction or a count, they have none near them."""
    table, cells = seen.table, seen.table.cells(*columns)
    values, times = pd.to_numeric(cells.texts, errors="coerce"), np.bincount(cells.codes)
    values = np.where(blank_texts(table, cells), np.nan, values)
    usual = np.array([bool(_CODE.fullmatch(text)) for text in cells.texts]) & ~np.isnan(values)
    coded, large = np.zeros(len(usual), bool), times[values >= 5].sum() > times.sum() / 2
    for at in np.flatnonzero(usual | (times > 1) & ((values < 0) | (values == 999))):
        small, text = abs(values[at]) < 10, cells.texts[at]
        near = ~usual & (values != values[at]) & (values / values[at] > (0 if small else 0.1))
        if times[at] <= times[near].sum() * (10 if small or values[at] > 0 else 1):
            continue
        # One day, one report or a small count often takes a case back.
        often = times[at] > 2 or seen.dates.monthly or a_week_apart(seen.dates.distinct)
        coded[at] = usual[at] and (not small or (often and large and not seen.added))
        if not (coded[at] or (small and seen.added)):
            table.warn(f"{text} was read as a number; if it means unknown, add --missing={text}.")
    if coded.any():
        problem = f"stands for no value, so such cells are unknown ({times[coded].sum():,} in all)."
        table.reading.warn(str(table.refuse_text(cells, coded, columns, problem)))
    return tuple(cells.texts[coded])


def with_values(seen: Observations) -> Observations:
    table, columns = seen.table, seen.columns
    titled = None if seen.wide else _titled_unit(table.header[columns[0]])
    if not table.reading.rates or seen.name != "cases":
        return replace(seen, values=_counts(seen, titled), units=None)
    values, cells = numbers(table, *columns), table.cells(*columns)
    if (negative := (values < 0) & (seen.positions >= 0)).any():
        problem = "is below 0, which no rate is; correct it, or mark it as unknown with --missing"
        at, text = int(negative.argmax()), cells.values()[negative][0]
        raise table.refuse(at, columns, f"{text} {problem}", f"--missing={text}")
    signed = np.array([text.endswith("%") for text in cells.texts])[cells.codes]
    if signed.any() and (bare := ~signed & (values > 0)).any():
        problem = "has no % sign, and others have; write them all in one unit"
        raise table.refuse(int(bare.argmax()), columns, f"{values[bare][0]:g} {problem}")
    return replace(seen, values=values, units="percent" if signed.any() else titled or "1")


def _titled_unit(title: str) -> str | None:
    text = " ".join(words(title)) + " %" * ("%" in title)
    return next((unit for unit, pattern in _UNITS.items() if pattern.search(text)), None)


def _counts(seen: Observations, titled: str | None) -> np.ndarray:
    table, name, columns = seen.table, seen.name, seen.columns
    kinds = (text for c in table.like(KINDS) for text in table.sample(100).cells(c).texts)
    label = next(filter(_titled_unit, kinds), None)
    rounded = (values := numbers(table, *columns, kind="count")).round()
    if table.reading.rates:  # of cases; deaths may be rates as well
        return values
    if not (broken := abs(values - rounded) > 1e-6).any():
        if label := table.header[columns[0]] if titled else label:
            table.warn(f"its {label!r} was read as counts; if not, add --rates.")
        return rounded
    sizes, example = abs(values[abs(values) > 0]), f"{values[broken][0]:g}"
    moved = abs(values[broken] - rounded[broken]) / abs(values[broken])
    # Only what is called a count is rounded, by each value's own size, which no large one hides.
    called = table.reading.cumulative is not None if seen.wide else table.find(name) in columns
    spoilt = titled or label or not called or np.median(moved) > _ROUNDING
    if spoilt and broken.sum() > sizes.size / 4:
        problem = (
            f"{example} and {broken.sum() - 1:,} more are no whole numbers, and rounding would "
            "spoil them; add --rates for rates, percentages or estimates"
        )
        raise table.refuse(int(broken.argmax()), columns, problem, "--rates")
    table.warn(
        f"rounded {counted(broken.sum(), 'value')} of {name}, such as {example}, to whole numbers; "
        "if they are rates, add --rates."
    )
    return rounded


def _titled_as_total(table: Table, column: int | None, name: str) -> bool | None:
    """What the name of a column of cases or deaths says, if anything."""
    title = "" if column is None else table.keys[column]
    if title in NEW[name] or title.startswith("new"):
        return False
    return True if title in TOTAL[name] or re.search("cum|ytd|yeartodate", title) else None


def fall_often(rises: int, falls: int, plunges: int = 0) -> bool:
    """Whether counts fall too often to be running totals. A plunge is a fall by half or more."""
    return falls >= (falls + rises) / 4 and (falls >= 10 or plunges >= 2)


def are_totals(
    seen: Observations, grid: np.ndarray, like: ReportedCounts | None
) -> tuple[bool, str]:
    """The answer and its ground. Totals seldom fall; new counts do so half of the time."""
    table, asked = seen.table, seen.table.reading.cumulative
    expected = like.cumulative if like else None
    if seen.added:
        if asked:
            raise StgpError("--cumulative: a line list or --added has no totals; leave it out")
        return False, "a line list" if seen.listed else "each report adds to them"
    titled = _titled_as_total(table, None if seen.wide else seen.columns[0], seen.name)
    if seen.units and asked is None and not titled and not expected:
        return False, "as asked"
    of_cases = _titled_as_total(table, table.find("cases"), "cases")
    if seen.name == "deaths" and titled not in (None, of_cases):
        asked = None  # the flag is about the cases, and these are named as another kind
    sample = grid[:, :: 1 + grid.size // _SAMPLE]
    before, after = pd.DataFrame(sample).ffill().to_numpy()[:-1], sample[1:]
    falls, rises = int((after < before).sum()), int((after > before).sum())
    plunges = int(((after < before) & (after <= before / 2)).sum())
    wavers = fall_often(rises, falls, plunges)
    # New counts can rise for weeks on end too, but not for this many reports.
    climbs = rises >= 50 and falls <= rises / 20 and len(grid) >= 26
    evidence = f"they rise {rises:,} times and fall {falls:,}"

    if asked is None and (titled is False or (titled and not wavers)):
        answer, ground = titled, "the column's name says so"
    elif asked is not None:
        answer, ground = asked, "as asked"
    elif expected is not None and not (titled and expected):
        answer, ground = expected, "like the counts they join"
    elif not wavers and (source := publisher(table)):
        answer, ground = True, f"the {source} layout"
    elif climbs or (wavers and not titled):
        answer, ground = climbs, evidence
    elif seen.coverage and seen.coverage.wavers and not titled:
        answer, ground = False, "like the rest of the table"
    else:
        raise table.error(
            f"cannot tell new counts from running totals ({evidence}); say which with --incident "
            "or --cumulative"
        )
    if wavers if answer else climbs:
        other = "new counts" if answer else "running totals"
        table.warn(f"its counts look like {other}: {evidence}.")
    return answer, ground
