"""Long and wide tables alike, as values that each have a day and a location."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from pyro_stgp.cube.days import show
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.numbers import is_numeric
from pyro_stgp.ingest.files.rows import combined, without_totals
from pyro_stgp.ingest.files.table import Cells, Table
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.series.coverage import Coverage
from pyro_stgp.ingest.series.dates import Dates
from pyro_stgp.ingest.series.layout import header_dates, table_dates
from pyro_stgp.ingest.series.undated import Undated
from pyro_stgp.phrases import counted, some


@dataclass(frozen=True)
class Observations:
    """An entry for each row of a long table, or for each cell of a wide one, column by column."""

    table: Table
    dates: Dates
    ids: Cells
    positions: np.ndarray  # among the locations, or -1
    wide: tuple[int, ...] = ()  # the columns of values, if each is a date, a location or a delay
    id_column: int | None = None
    name: str = ""  # of the series: cases or deaths
    columns: tuple[int, ...] = ()  # those that hold its values
    values: np.ndarray = field(default_factory=lambda: np.empty(0))  # once read; NaN where blank
    units: str | None = None  # None for counts
    as_of: np.ndarray | None = None  # the day of publication, where the table says it
    parts: np.ndarray | None = None  # above 0 for an old code that is merged into its location
    layers: np.ndarray | None = None  # the stratum, where each has vintages of its own
    summed: bool = False  # whether entries for one place, date and report are parts of a count
    added: bool = False  # whether a report adds to the earlier ones, and does not replace them
    listed: bool = False  # whether it is a line list, whose entries are both
    whole: bool = False  # whether each row has all the reports of its date, by delay
    unsure: tuple[int, ...] = ()  # locations with rows left out, whose absent rows are never 0
    undecided: StgpError | None = None  # what to say if a few repeated rows cannot be settled
    undated: Undated | None = None  # what became of a register's rows without a date
    coverage: Coverage | None = None  # of the whole table, if these are one disease's entries

    def cell_numbers(self, entries: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A number from 0 on for each entry, the same for those about one count."""
        keys = self.positions, self.ids.codes, self.dates.days, self.parts, self.dates.pieces
        at, ids, *more = (key[entries] for key in (*keys, self.layers) if key is not None)
        return combined(np.where(at >= 0, at, -1 - ids), *more)

    def doubting(self, positions: np.ndarray) -> "Observations":
        unsure = np.union1d(self.unsure, positions).astype(int)
        return replace(self, unsure=tuple(unsure[unsure >= 0]))

    def rows(self, kept: np.ndarray) -> "Observations":
        shaped = self._each(lambda each: each.reshape(-1, len(kept))[:, kept].ravel())
        return replace(shaped, table=self.table.where(kept))

    def take(self, rows: np.ndarray) -> "Observations":
        """Like `rows`, but by position, in a time that does not grow with the other rows."""
        taken = self._each(lambda each: each.reshape(-1, len(self.table))[:, rows].ravel())
        codes, used = pd.factorize(taken.ids.codes)
        return replace(taken, table=self.table.take(rows), ids=Cells(codes, self.ids.texts[used]))

    @cached_property
    def first_located_row(self) -> np.ndarray:
        """For `take`: a row of the first location that has one."""
        positions = np.where(self.positions >= 0, self.positions, np.inf)
        return np.array([positions.argmin() % len(self.table)])

    def without(self, entries: np.ndarray) -> "Observations":
        """Without some entries, which are whole rows or whole columns."""
        grid = entries.reshape(-1, len(self.table))
        if self.dates.columns:
            return self.rows(~grid[0])
        kept = self._each(lambda each: each[~entries])
        return replace(kept, wide=tuple(compress(self.wide, ~grid[:, 0])))

    def moved(self, positions: np.ndarray) -> "Observations":
        """With each position replaced by what `positions` has there."""
        moved = replace(self, positions=positions[self.positions], unsure=())
        return moved.doubting(positions[list(self.unsure)])

    def _each(self, change: Callable[[np.ndarray], np.ndarray]) -> "Observations":
        names = ("positions", "as_of", "parts", "layers")
        own = {n: change(each) for n in names if (each := getattr(self, n)) is not None}
        ids = self.ids._replace(codes=change(self.ids.codes))
        return replace(self, dates=self.dates.each(change), ids=ids, **own)  # type: ignore[arg-type]

    def unmatched(self) -> np.ndarray:
        """The entries of places that the regions lack, other than sums of the locations."""
        sums = np.array([text in self.table.reading.totals for text in self.ids.texts])
        return (self.positions < 0) & ~sums[self.ids.codes]

    def unmatched_ids(self, entries: np.ndarray) -> pd.Series:
        """What to call some entries that have no location: their id, name and group."""
        words = [self.ids.texts[self.ids.codes[entries]]]
        for column in {self.table.find("name"): 0, self.table.find("group"): 0}:
            if column not in (None, self.id_column) and not self.listed:  # it may name people
                cells = self.table.cells(column)
                words.append(cells.texts[cells.codes[entries % len(self.table)]])
        codes, distinct = pd.factorize(pd.MultiIndex.from_arrays(words))
        names = [" ".join(filter(None, parts)) or "(blank)" for parts in distinct]
        return pd.Series(np.array(names, dtype=object)[codes])

    def warn_of_unmatched_ids(self) -> None:
        if (ids := self.ids.texts[np.unique(self.ids.codes[self.unmatched()])]).size:
            named = some(text or "(blank)" for text in ids)
            self.table.warn(f"left out {counted(ids.size, 'id')} that the regions lack: {named}.")

    def clash(self, first: int, second: int, values: np.ndarray, cure: str) -> StgpError:
        lines = self.table.lines[np.array([first, second]) % len(self.table)]
        return StgpError(
            f"{self.table.name}, lines {lines[0]} and {lines[1]}: "
            f"{self.ids.texts[self.ids.codes[first]]} has both {values[first]:g} and "
            f"{values[second]:g} for {show(self.dates.days[first])}; {cure}"
        )


def observe(table: Table, locations: Locations, reports: tuple[int, ...] = ()) -> Observations:
    """`reports` are the columns of a triangle, one for each delay or report date."""
    seen = _entries(without_totals(table), locations, reports)
    parts = locations.parts(seen.ids.texts)
    return replace(seen, parts=parts[seen.ids.codes]) if parts.any() else seen


def _entries(table: Table, locations: Locations, dated: tuple[int, ...]) -> Observations:
    rows, dates = len(table), table_dates(table)
    if dates is None or dated:
        if dates is None:
            dated, dates = header_dates(table)
        else:
            dates = dates.each(lambda each: np.tile(each, len(dated)))
        column, ids, positions = locations.need_in_table(table)
        if odd := [table.header[c] for c in range(dated[0], dated[-1]) if c not in dated]:
            table.warn(f"left out {some(odd)}, among the dated columns.")
        ids = Cells(np.tile(ids.codes, len(dated)), ids.texts)
        return Observations(table, dates, ids, np.tile(positions, len(dated)), dated, column)

    others = tuple(c for c, title in enumerate(table.header) if title and c not in dates.columns)
    dating = table.find("year"), table.find("week"), table.find("as_of"), table.find("delay")
    others = tuple(c for c in others if c not in dating)
    titles = Cells.of([table.header[column] for column in others])
    across = locations.find(titles.texts)
    long = (across >= 0).sum() <= len(others) / 2
    if long and (located := locations.in_table(table, by_values=not (across >= 0).any())):
        return Observations(table, dates, located.ids, located.positions, (), located.column)
    if not (across >= 0).any():
        raise locations.none_in(table)
    kept = np.array([at >= 0 or is_numeric(table, c) for c, at in zip(others, across, strict=True)])
    if not kept.all():
        table.note(f"skipped the text in {some(titles.texts[~kept])}.")
        others, across = tuple(compress(others, kept)), across[kept]
        titles = Cells.of(list(titles.texts[kept]))
    dates = dates.each(lambda each: np.tile(each, len(others)))
    ids = Cells(np.repeat(titles.codes, rows), titles.texts)
    return Observations(table, dates, ids, np.repeat(across, rows), others)
