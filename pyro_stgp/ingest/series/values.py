"""Which column holds a series, and whether its numbers are counts or rates."""

import re
from typing import NamedTuple

import numpy as np

from pyro_stgp.cube.inspection import OTHER_UNIT
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import TOTAL, words
from pyro_stgp.ingest.files.numbers import numbers
from pyro_stgp.ingest.files.table import Table
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.running_totals import titled_as_total
from pyro_stgp.phrases import counted

# What a header can say of its unit, and that unit as CF writes it.
_UNITS = {
    "percent": re.compile(r"%|\b(percent|percentage|pct|perc)\b"),
    "1e-5": re.compile(r"\b(per ?)?100 ?(k|000)\b"),
    "1": re.compile(r"\b(rates?|prop|proportion|share|fraction|positivity|incidence)\b"),
}
_ROUNDING = 0.02  # the share of all that rounding may move


class Values(NamedTuple):
    name: str  # cases or deaths
    numbers: np.ndarray  # one for each entry; NaN where blank
    columns: tuple[int, ...]
    units: str | None = None  # None for counts


def count_column(table: Table, name: str, cumulative: bool | None) -> int | None:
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
    if cumulative and titled_as_total(table, column, name) is False:
        other = table.first((*TOTAL[name], name))
        return column if other is None else other
    return column


def value_columns(seen: Observations, name: str, cumulative: bool | None) -> tuple[int, ...]:
    if seen.wide:
        return seen.wide
    column = count_column(seen.table, name, cumulative)
    if column is None and (column := seen.table.find("value")) is None:
        raise seen.table.lacks(name, ", or add --line-list if each row is one case")
    return (column,)


def read_values(seen: Observations, name: str, cumulative: bool | None) -> Values:
    table, columns = seen.table, value_columns(seen, name, cumulative)
    titled = None if seen.wide else _titled_unit(table.header[columns[0]])
    if not table.reading.rates:
        values = numbers(table, *columns, kind="count")
        return Values(name, _whole(table, values, columns, name, bool(titled)), columns)
    if name != "cases":
        return Values(name, numbers(table, *columns, kind="count"), columns)
    values, cells = numbers(table, *columns), table.cells(*columns)
    if (negative := (values < 0) & (seen.positions >= 0)).any():
        problem = "is below 0, which no rate is; correct it, or mark it as unknown with --missing"
        raise table.refuse(int(negative.argmax()), columns, f"{values[negative][0]:g} {problem}")
    signed = np.array([text.endswith("%") for text in cells.texts])[cells.codes]
    if signed.any() and (bare := ~signed & (values > 0)).any():
        problem = "has no % sign, and others have; write them all in one unit"
        raise table.refuse(int(bare.argmax()), columns, f"{values[bare][0]:g} {problem}")
    return Values(name, values, columns, "percent" if signed.any() else titled or "1")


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


def _whole(
    table: Table, values: np.ndarray, columns: tuple[int, ...], name: str, titled: bool
) -> np.ndarray:
    rounded = values.round()
    if not (broken := abs(values - rounded) > 1e-6).any():
        return rounded
    sizes, example = abs(values[abs(values) > 0]), f"{values[broken][0]:g}"
    moved = abs(values[broken] - rounded[broken]) / abs(values[broken])
    # By each value's own size, so that one large place cannot hide what happens to the rest.
    if broken.sum() > sizes.size / 4 and (titled or np.median(moved) > _ROUNDING):
        raise table.refuse(
            int(broken.argmax()),
            columns,
            f"{example} and {broken.sum() - 1:,} more are no whole numbers, and rounding would "
            "spoil them; add --rates for rates, percentages or estimates",
        )
    table.reading.warn(
        f"{table.name}: rounded {counted(broken.sum(), 'value')} of {name}, such as {example}, "
        "to whole numbers; if they are rates, add --rates."
    )
    return rounded
