"""A table of several diseases. It is read and dated once, and each disease spans its dates.

A rare disease's own rows cannot show when the table begins and ends, whether it is daily or
weekly, or whether 01/02/2021 is in January. The rows of all diseases can.
"""

import copy
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pyro_stgp.cube.calendar import DAYS, MONTHS
from pyro_stgp.cube.contract import SELECTION
from pyro_stgp.cube.days import show
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.formats import Source, read_table
from pyro_stgp.ingest.files.headers import plain
from pyro_stgp.ingest.files.rows import chosen_rows, labels_in, spelling
from pyro_stgp.ingest.files.table import NoIds, Table
from pyro_stgp.ingest.places.locations import Locations
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.coverage import Coverage
from pyro_stgp.ingest.series.dates import a_week_apart
from pyro_stgp.ingest.series.dating import dated_entries
from pyro_stgp.ingest.series.layout import date_columns, undated
from pyro_stgp.ingest.series.observations import Observations
from pyro_stgp.ingest.series.surveying import coverage_of, lists_zeros
from pyro_stgp.phrases import some

_DISEASE = re.compile(
    r"(disease|pathogen|virus|condition|illness|diagnosis|syndrome|organism|krankheit|erreger"
    r"|maladie|enfermedad|malattia|doenca|agravo|ziekte)(name|code)?"
)
_NO_CHANCE = 4  # dates, from which it is no chance that all are on one weekday
_NO_ROWS = np.empty(0, int)


@dataclass(frozen=True)
class _Dated:
    """The whole table's entries. Their own `Reading` holds the account of dating them."""

    seen: Observations
    rows: dict[str, np.ndarray]  # of `seen.table`, by disease
    coverage: Coverage


class Diseases:
    """A table, split by the values of one column."""

    def __init__(self, table: Table, column: int) -> None:
        """Conditions of --where on other columns apply to all diseases, and so to their dates."""
        self.column, self.title = column, table.header[column]
        reading = table.reading.scratch()
        reading.account = list(table.reading.account)
        reading.where = {k: v for k, v in reading.where.items() if plain(k) != plain(self.title)}
        self.table = chosen_rows(replace(table, reading=reading), required=True).contiguous()
        self.names = list(labels_in(self.table, column).texts)
        self._rows = _rows_by_label(self.table, column)
        self._dated: dict[tuple[object, ...], _Dated | StgpError] = {}
        self._since: int | None = None

    def after_tables_from(self, day: int) -> "Diseases":
        """For a new disease, of which the earlier tables, from `day` on, had no row."""
        longer = copy.copy(self)
        longer._since = day
        return longer

    def asked_for(self, reading: Reading) -> list[str]:
        """The values of our column that --where names."""
        titles = (title for title in reading.where if plain(title) == plain(self.title))
        return [value for title in titles for value in reading.where[title]]

    def attributes(self, reading: Reading) -> dict[str, str]:
        """For the cube, so that a later table is known for one of several diseases too."""
        return {SELECTION: json.dumps({self.title: self.asked_for(reading)}, ensure_ascii=False)}

    def check_present(self, names: Sequence[str]) -> None:
        for name in names:
            if spelling(name) not in self._rows:
                raise StgpError(
                    f"--where {self.title}={name}: {self.table.name} has no such row; use one of "
                    f"{some(self.names, 15)}"
                )

    def own_rows(self, reading: Reading) -> Table:
        """Those of the disease that `reading` asks for."""
        rows = _rows_of(self._rows, self.asked_for(reading))
        return replace(self.table.take(rows), reading=reading)

    def entries(self, own: Table, locations: Locations) -> Observations:
        """The entries of a disease's `own_rows`, with the table's coverage where that applies."""
        reading, names = own.reading, self.asked_for(own.reading)
        disease = " or ".join(names)
        own.note(f"kept {len(own):,} of {len(self.table):,} rows, whose {self.title} is {disease}.")
        whole = self._whole(locations, reading)
        if isinstance(whole, StgpError):
            return self._alone(own, locations, f"the other rows cannot be read with them ({whole})")

        rows = _rows_of(whole.rows, names)
        # For a disease without a row, another's row stands in. Its value is never read.
        seen = whole.seen.take(rows if len(rows) else whole.seen.first_located_row)
        if len(own) and not seen.added and not _fits(seen, len(rows), own, whole.coverage):
            return self._alone(own, locations, "the other rows have another kind of dates")
        reading.adopt(whole.seen.table.reading)
        coverage = replace(whole.coverage, disease=disease, has_rows=bool(len(rows)))
        if self._since is not None and self._since < coverage.step.start(coverage.days[0]):
            coverage = coverage.reaching_back(self._since)
            own.note(f"the earlier tables, from {show(self._since)} on, had no row of {disease}.")
        if len(rows) and not seen.added:
            coverage = replace(coverage, lists_zeros=lists_zeros(seen))
        unsure = seen.unsure if len(rows) < len(own) else ()  # for rows that were left out
        table = replace(seen.table, reading=reading)
        return replace(seen, table=table, coverage=coverage, unsure=unsure)

    def _alone(self, own: Table, locations: Locations, reason: str) -> Observations:
        self.check_present(self.asked_for(own.reading))
        seen = dated_entries(own, locations, "cases")
        if len(own) < len(self.table):
            own.warn(f"this {self.title} spans only the dates of its own rows, since {reason}.")
        return seen

    def _whole(self, locations: Locations, reading: Reading) -> _Dated | StgpError:
        """Dated once for all diseases whose cubes agree in what dating depends on."""
        key = (tuple(locations.ids), reading.period, reading.daily, tuple(reading.retracted))
        if key not in self._dated:
            try:
                self._dated[key] = self._date(locations, reading.scratch())
            except NoIds:
                raise  # another column of the regions may hold the ids
            except StgpError as error:
                self._dated[key] = error
        return self._dated[key]

    def _date(self, locations: Locations, reading: Reading) -> _Dated:
        table = replace(self.table, reading=reading)
        if not (reading.line_list or reading.added) and (columns := date_columns(table)):
            # A slip in one disease's date is an error for that disease alone.
            slips = undated(table, columns[0])
            table = table if slips.all() else table.where(~slips)
        seen = dated_entries(table, locations, "cases")
        seen = replace(seen, table=seen.table.contiguous())
        return _Dated(seen, _rows_by_label(seen.table, self.column), coverage_of(seen, self.column))


def open_cases(
    source: Source | Diseases, reading: Reading, held: Mapping[str, Sequence[str]] | None = None
) -> tuple[Table, Diseases | None]:
    """The table of cases; or if --where names a disease, its rows and the table of all.

    `held` is the disease of a cube that is appended to. A later table may have no row of it.
    """
    if isinstance(source, Diseases):
        diseases = source
        reading.account += diseases.table.reading.account
    else:
        table, held = read_table(source, "cases", reading), held or {}
        keys = [plain(title) for title in reading.where]
        keys = [key for key in keys if _DISEASE.fullmatch(key) or key in map(plain, held)]
        if (column := table.first(tuple(keys))) is None:
            return table, None
        diseases = Diseases(table, column)
        reading.account = list(diseases.table.reading.account)
        known = [spelling(name) for names in held.values() for name in names]
        diseases.check_present([n for n in diseases.asked_for(reading) if spelling(n) not in known])
    return diseases.own_rows(reading), diseases


def _rows_by_label(table: Table, column: int) -> dict[str, np.ndarray]:
    labels = labels_in(table, column)
    groups = pd.Series(labels.codes).groupby(labels.codes).indices
    return {spelling(labels.texts[code]): rows for code, rows in groups.items()}


def _rows_of(rows: Mapping[str, np.ndarray], names: Sequence[str]) -> np.ndarray:
    return np.unique(np.concatenate([rows.get(spelling(name), _NO_ROWS) for name in names]))


def _fits(seen: Observations, dated_rows: int, own: Table, coverage: Coverage) -> bool:
    """Whether a disease's counts are on the table's calendar, unlike weekly ones among daily."""
    if dated_rows < len(own):
        columns = date_columns(own)
        has_slip = bool(columns) and undated(own, columns[0]).any()
        if has_slip or dated_rows < len(own) / 2:
            return False
    days = seen.dates.distinct
    if coverage.step != DAYS or len(days) < _NO_CHANCE:
        return True
    day_of_month = days - MONTHS.start(MONTHS.closing(days))
    monthly = not day_of_month.any() or (days == MONTHS.closing(days)).all()
    return not (monthly or a_week_apart(days))
