"""Which column holds a series, and whether its numbers are counts or rates."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pyro_stgp.cube.inspection import OTHER_UNIT
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import TOTAL, words
from pyro_stgp.ingest.files.numbers import blank_texts, numbers
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.reading import Undecided
from pyro_stgp.ingest.series.dates import step_of
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.repeats import KINDS
from pyro_stgp.ingest.series.reports import delay_columns
from pyro_stgp.ingest.series.running_totals import titled_as_total
from pyro_stgp.phrases import counted

# What a header can say of its unit, and that unit as CF writes it.
_UNITS = {
    "percent": re.compile(r"%|\b(percent|percentage|pct|perc)\b"),
    "1e-5": re.compile(r"\b(per ?)?100 ?(k|000)\b"),
    "1": re.compile(r"\b(rates?|prop|proportion|share|fraction|positivity|incidence)\b"),
}
_CODE = re.compile(r"(-1|-9+|-9+[78]|-88+|-77+|9{4,})(\.0+)?")
_ROUNDING = 0.02  # the share of all that rounding may move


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
    if table.reading.cumulative and titled_as_total(table, column, name) is False:
        other = table.first((*TOTAL[name], name))
        return column if other is None else other
    return column


def with_columns(seen: Observations) -> Observations:
    """With the columns of its values, in which any codes such as -99 count as blank."""
    table, name, columns = seen.table, seen.name, seen.wide
    if not columns:
        column = count_column(table, name)
        if column is None and (column := table.find("value")) is None:
            if delay_columns(table):
                cure = "say with --added or --no-added whether each holds what its report added"
                raise Undecided(f"{table.name}: has a column for each delay; {cure}", ["--added"])
            raise table.lacks(name, ", or add --line-list if each row is one case")
        columns = (column,)
    return replace(seen, table=replace(table, codes=_codes(seen, columns)), columns=columns)


def _codes(seen: Observations, columns: tuple[int, ...]) -> tuple[str, ...]:
    """Numbers that stand for no value. Unlike a correction or a count, they have none near them."""
    table, cells = seen.table, seen.table.cells(*columns)
    values, times = pd.to_numeric(cells.texts, errors="coerce"), np.bincount(cells.codes)
    values = np.where(blank_texts(table, cells), np.nan, values)
    coded = np.array([bool(_CODE.fullmatch(text)) for text in cells.texts]) & ~np.isnan(values)
    for at in np.flatnonzero(coded):
        small, text = abs(values[at]) < 10, cells.texts[at]
        near = ~coded & (values / values[at] > (0 if small else 0.1))
        coded[at] = times[at] > times[near].sum() * (10 if values[at] > 0 else 1)
        if coded[at] and small:
            # One day, one report or a small count often takes a case back.
            often = times[at] > 2 or step_of(seen.dates.distinct) == 7
            coded[at] = often and not seen.added and times[values >= 5].sum() > times.sum() / 2
            if not (coded[at] or seen.added):
                cure = f"if it stands for unknown, add --missing={text}"
                table.reading.warn(f"{table.name}: {text} was read as a correction; {cure}.")
    if coded.any():
        problem = f"stands for no value, so such cells are unknown ({times[coded].sum():,} in all)."
        table.reading.warn(str(table.refuse_text(cells, coded, columns, problem)))
    return tuple(cells.texts[coded])


def with_values(seen: Observations) -> Observations:
    table, columns = seen.table, seen.columns
    titled = None if seen.wide else _titled_unit(table.header[columns[0]])
    if not table.reading.rates or seen.name != "cases":
        values = numbers(table, *columns, kind="count")
        return replace(
            seen, values=values if table.reading.rates else _whole(seen, values, titled), units=None
        )
    values, cells = numbers(table, *columns), table.cells(*columns)
    if (negative := (values < 0) & (seen.positions >= 0)).any():
        problem = "is below 0, which no rate is; correct it, or mark it as unknown with --missing"
        raise table.refuse(int(negative.argmax()), columns, f"{values[negative][0]:g} {problem}")
    signed = np.array([text.endswith("%") for text in cells.texts])[cells.codes]
    if signed.any() and (bare := ~signed & (values > 0)).any():
        problem = "has no % sign, and others have; write them all in one unit"
        raise table.refuse(int(bare.argmax()), columns, f"{values[bare][0]:g} {problem}")
    return replace(seen, values=values, units="percent" if signed.any() else titled or "1")


def check_same_unit(old: np.ndarray, new: np.ndarray, source: str) -> None:
    """Compare a cube's rates with a later file's, on the same dates and locations."""
    both = (old > 0) & (new > 0)
    ratios = new[both] / old[both]
    if not ratios.size:  # each place's last rate against its next
        held, given = old > 0, new > 0
        places = np.flatnonzero(held.any(axis=0) & given.any(axis=0))
        last, first = len(old) - 1 - held[::-1].argmax(axis=0), given.argmax(axis=0)
        ratios = new[first[places], places] / old[last[places], places]
    if ratios.size and not 1 / OTHER_UNIT < (ratio := np.median(ratios)) < OTHER_UNIT:
        raise StgpError(
            f"{source}: its rates are about {ratio:.2g} times the cube's, as when one has "
            "fractions and the other percent; give them in the cube's unit, or prepare it afresh"
        )


def _titled_unit(title: str) -> str | None:
    text = " ".join(words(title)) + " %" * ("%" in title)
    return next((unit for unit, pattern in _UNITS.items() if pattern.search(text)), None)


def _whole(seen: Observations, values: np.ndarray, titled: str | None) -> np.ndarray:
    table, name, columns = seen.table, seen.name, seen.columns
    kinds = (text for c in table.like(KINDS) for text in table.head(100).cells(c).texts)
    label = next(filter(_titled_unit, kinds), None)
    rounded = values.round()
    if not (broken := abs(values - rounded) > 1e-6).any():
        if label:
            table.reading.warn(
                f"{table.name}: its {label!r} was read as counts; if not, add --rates."
            )
        return rounded
    sizes, example = abs(values[abs(values) > 0]), f"{values[broken][0]:g}"
    moved = abs(values[broken] - rounded[broken]) / abs(values[broken])
    # Only what is called a count is rounded, by each value's own size, which no large one hides.
    called = table.reading.cumulative is not None if seen.wide else table.find(name) in columns
    if broken.sum() > sizes.size / 4 and (
        titled or label or not called or np.median(moved) > _ROUNDING
    ):
        problem = (
            f"{example} and {broken.sum() - 1:,} more are no whole numbers, and rounding would "
            "spoil them; add --rates for rates, percentages or estimates"
        )
        raise Undecided(str(table.refuse(int(broken.argmax()), columns, problem)), ["--rates"])
    table.reading.warn(
        f"{table.name}: rounded {counted(broken.sum(), 'value')} of {name}, such as {example}, "
        "to whole numbers; if they are rates, add --rates."
    )
    return rounded
