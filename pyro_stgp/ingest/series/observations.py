"""Long and wide tables alike, as values that each have a day and a location."""

import re
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from pyro_stgp.cube.days import show
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.numbers import is_numeric
from pyro_stgp.ingest.files.rows import without_totals
from pyro_stgp.ingest.files.table import Cells, Table
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.series.dates import Dates, looks_dated, parse_dates, table_dates
from pyro_stgp.phrases import counted, some


@dataclass(frozen=True)
class Observations:
    """An entry for each row of a long table, or for each cell of a wide one, column by column."""

    table: Table
    dates: Dates
    ids: Cells
    positions: np.ndarray  # among the locations, or -1
    wide: tuple[int, ...] = ()  # the columns of values, if each is a date or a location
    id_column: int | None = None

    def unmatched_ids(self, entries: np.ndarray) -> pd.Series:
        """What to call some entries that have no location: their id, name and group."""
        words = [self.ids.texts[self.ids.codes[entries]]]
        for column in {self.table.find("name"): 0, self.table.find("group"): 0}:
            if column not in (None, self.id_column):
                cells = self.table.cells(column)
                words.append(cells.texts[cells.codes[entries % len(self.table)]])
        codes, distinct = pd.factorize(pd.MultiIndex.from_arrays(words))
        names = [" ".join(filter(None, parts)) or "(blank)" for parts in distinct]
        return pd.Series(np.array(names, dtype=object)[codes])

    def warn_of_unmatched_ids(self) -> None:
        unknown = self.ids.texts[np.unique(self.ids.codes[self.positions < 0])]
        if unknown.size:
            self.table.reading.warn(
                f"{self.table.name}: left out {counted(unknown.size, 'id')} that the regions lack: "
                f"{some(text or '(blank)' for text in unknown)}."
            )

    def clash(self, first: int, second: int, values: np.ndarray, cure: str) -> StgpError:
        lines = self.table.lines[np.array([first, second]) % len(self.table)]
        return StgpError(
            f"{self.table.name}, lines {lines[0]} and {lines[1]}: "
            f"{self.ids.texts[self.ids.codes[first]]} has both {values[first]:g} and "
            f"{values[second]:g} for {show(self.dates.days[first])}; {cure}"
        )


def observe(table: Table, locations: Locations) -> Observations:
    table = without_totals(table)
    rows, dates = len(table), table_dates(table)
    if dates is None:
        dated = dated_columns(table)
        if not dated:
            raise table.lacks("date")
        column, ids, positions = locations.need_in_table(table)
        days, marks, _ = parse_dates(table, Cells.of([table.header[c] for c in dated]), ())
        if odd := [table.header[c] for c in range(dated[0], dated[-1]) if c not in dated]:
            table.reading.warn(f"{table.name}: left out {some(odd)}, among the dated columns.")
        ids = Cells(np.tile(ids.codes, len(dated)), ids.texts)
        dates = Dates(np.repeat(days, rows), marks)
        return Observations(table, dates, ids, np.tile(positions, len(dated)), dated, column)

    others = tuple(c for c, title in enumerate(table.header) if title and c not in dates.columns)
    dating = table.find("year"), table.find("week"), as_of_column(table)
    others = tuple(c for c in others if c not in dating)
    titles = Cells.of([table.header[column] for column in others])
    across = locations.find(titles.texts)
    if (across >= 0).sum() <= len(others) / 2 and (located := locations.in_table(table)):
        return Observations(table, dates, located.ids, located.positions, (), located.column)
    if not (across >= 0).any():
        raise locations.none_in(table)
    kept = np.array([at >= 0 or is_numeric(table, c) for c, at in zip(others, across, strict=True)])
    if not kept.all():
        table.reading.note(f"{table.name}: skipped the text in {some(titles.texts[~kept])}.")
        others, across = tuple(compress(others, kept)), across[kept]
        titles = Cells.of(list(titles.texts[kept]))
    dates = dates._replace(days=np.tile(dates.days, len(others)))
    ids = Cells(np.repeat(titles.codes, rows), titles.texts)
    return Observations(table, dates, ids, np.repeat(across, rows), others)


def as_of_column(table: Table) -> int | None:
    """The column that says when each row was published, unless it was named as the date."""
    column = table.find("as_of")
    return None if column == table.named("date") else column


def dated_columns(table: Table) -> tuple[int, ...]:
    dated = [column for column, title in enumerate(table.header) if looks_dated(title)]
    if not dated:  # a spreadsheet's serial numbers, if they go up as dates do
        serials = [c for c, title in enumerate(table.header) if re.fullmatch(r"[34]\d{4}", title)]
        if len(serials) > 2 and set(np.diff([int(table.header[c]) for c in serials])) in ({1}, {7}):
            return tuple(serials)
    return tuple(dated)
