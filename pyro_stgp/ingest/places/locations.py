"""Join the ids in any file to the cube's locations."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyro_stgp.ingest.files.headers import ID_LIKE, NAME_LIKE, NAMES, plain
from pyro_stgp.ingest.files.table import Cells, NoIds, Table
from pyro_stgp.ingest.places.united_states import SAME_COUNTY, census_codes, with_new_york_city
from pyro_stgp.phrases import some

_PREFIXED = re.compile(r"([A-Za-z]+)(\d+)")
_DATED = re.compile(r"(x|w|wk|kw|week)?\d.*")
_SHORTEST_CHECKED = 5  # digits of a code that may have a check digit after them
_SEARCHED_ROWS, _SEARCHED_COLUMNS = 20_000, 60  # in which ids are sought by their values
_NO_PLACES = (
    *("date", "year", "month", "week", "as_of", "cases", "deaths", "hotspot", "value"),
    *("lon", "lat", "population", "geometry"),
)


def tidy_id(text: str) -> str:
    """An id without what a spreadsheet adds to keep it as text, or to make it a number."""
    return re.sub(r"""^(?:="(.*)"|'(\d+)|(\d+)[.,]0)$""", lambda m: m[m.lastindex or 0], text)


def loose_id(text: str) -> str:
    """An id in the form that all of its spellings share."""
    text = " ".join(unicodedata.normalize("NFKC", tidy_id(text)).casefold().split())
    return (text.lstrip("0") or "0") if text.isdecimal() else text


def _lookup(texts: Iterable[str], key: Callable[[str], str]) -> dict[str, int]:
    """Positions by key, for the keys that only one text has."""
    keys = [key(text) for text in texts]
    times = Counter(keys)
    return {k: position for position, k in enumerate(keys) if k and times[k] == 1}


class Located(NamedTuple):
    column: int | None
    ids: Cells
    positions: np.ndarray  # of each row among the locations, or -1


class Locations:
    """Ids join as written; or else in any case and with any leading zeros; or else as names."""

    def __init__(self, places: pd.DataFrame, recode: Mapping[str, str]):
        self._recode = recode
        self.ids = places.index.to_numpy(object)
        self._exact, self._loose = _lookup(self.ids, str), _lookup(self.ids, loose_id)
        self._names = _lookup(places.get("name", ()), loose_id)
        # Renamed counties are told by place as well, since other countries use these numbers.
        if bool(np.median(places["lon"]) < -64):
            for old, new in SAME_COUNTY.items():
                if new in self._exact:
                    self._loose.setdefault(loose_id(old), self._exact[new])

    def __len__(self) -> int:
        return len(self.ids)

    def find(self, texts: Iterable[str], names: bool = True) -> np.ndarray:
        """The position of each id, or -1."""
        texts = [self._recode.get(loose_id(t), t) for t in texts] if self._recode else list(texts)
        found = [self._exact.get(text, -1) for text in texts]
        found = [
            self._loose.get(loose_id(text), -1) if at < 0 else at
            for text, at in zip(texts, found, strict=True)
        ]
        if min(found, default=0) < 0 and (checked := self._by_check_digit(texts)):
            found = [
                checked.get(t, -1) if at < 0 else at for t, at in zip(texts, found, strict=True)
            ]
        if names:
            named = [self._names.get(loose_id(text), -1) for text in texts]
            found = max(found, named, key=lambda positions: len(set(positions) - {-1}))
        if max(found, default=0) < 0:
            found = self._by_number(texts)
        return np.array(found, dtype=np.int32)

    def parts(self, texts: Iterable[str]) -> np.ndarray:
        """For each id, a number of its own if it is an old code, and else 0."""
        numbers = {old: number for number, old in enumerate(self._recode, 1)}
        return np.array(
            [numbers.get(loose_id(text), 0) if numbers else 0 for text in texts], np.int32
        )

    def _by_check_digit(self, texts: Iterable[str]) -> dict[str, int]:
        """Codes with one digit more or less than ours, where that digit tells no two apart."""
        widths = {len(id_) if id_.isdecimal() else 0 for id_ in self.ids}
        if len(widths) > 1 or (width := widths.pop()) < _SHORTEST_CHECKED:
            return {}
        codes = {text: code for text in texts if (code := tidy_id(text)).isdecimal()}
        found: dict[str, int] = {}
        stems = _lookup(self.ids, lambda id_: id_[:-1])
        if len(stems) == len(self.ids) and width > _SHORTEST_CHECKED:
            found |= {text: stems[code] for text, code in codes.items() if code in stems}
        longer = {code for code in codes.values() if len(code) == width + 1 and code[0] != "0"}
        if len({code[:-1] for code in longer}) == len(longer):
            found |= {t: self._exact.get(c[:-1], -1) for t, c in codes.items() if c in longer}
        return {text: at for text, at in found.items() if at >= 0}

    def _by_number(self, texts: list[str]) -> list[int]:
        """Maps often hold 3 where tables hold GM0003: one prefix, on one side only."""
        for prefixed, bare in ((texts, self.ids), (self.ids, texts)):
            parts = [_PREFIXED.fullmatch(text) for text in prefixed if text]
            prefixes = {part[1] if part else None for part in parts}
            if len(prefixes) == 1 and None not in prefixes and all(map(str.isdecimal, bare)):
                number = _lookup(self.ids, _number)
                return [number.get(_number(text), -1) for text in texts]
        return [-1] * len(texts)

    def in_table(self, table: Table, role: str = "id", by_values: bool = False) -> Located | None:
        """The column that names the most locations, of those whose header suggests ids.

        With `by_values`, any other column too, if it names far more.
        """
        named, sample = table.named(role), table.sample(_SEARCHED_ROWS)
        columns = id_columns(table) if named is None else [named]
        if table.reading.line_list and named is None and len(table) > 3:
            # A number that each row has to itself is the case's, though a region may share it.
            columns = [c for c in columns if not _numbers_rows(sample.cells(c))]
        options: list[tuple[int | None, Cells]] = [(c, table.cells(c)) for c in columns]
        if named is None and (codes := census_codes(table)):
            options.insert(0, (None, codes))
        best, score = None, 0
        # A column of codes comes before one of names, which are often shared or respelled.
        for names in (False, True):
            scores = [_count(self.find(cells.texts, names)) for _, cells in options]
            if any(scores):
                best, score = (*options[int(np.argmax(scores))], names), max(scores)
                break
        if by_values and named is None and score < len(self) / 2:
            column = self._by_values(sample, columns, 2 * score)
            best = best if column is None else (column, table.cells(column), True)
        return None if best is None else self._located(table, *best)

    def _located(self, table: Table, column: int | None, ids: Cells, names: bool) -> Located:
        if "36061" in self._exact:
            ids = with_new_york_city(table, ids)
        positions = self.find(ids.texts, names)
        joined = (positions >= 0) & (self.parts(ids.texts) == 0)
        theirs, ours = ids.texts[joined], self.ids[positions[joined]]
        if checked := self._by_check_digit(t for t in theirs if loose_id(t) not in self._loose):
            text, at = next(iter(checked.items()))
            table.note(
                f"joined codes with and without a check digit, such as {text} to {self.ids[at]}."
            )
        elif theirs.size and not (set(map(loose_id, theirs)) & set(map(loose_id, ours))):
            table.note(f"joined such as {theirs[0]} to {ours[0]}.")
        return Located(column, ids, positions[ids.codes])

    def _by_values(self, table: Table, tried: list[int], least: int) -> int | None:
        """The one column, whatever its name, whose cells name more than `least` locations."""
        found = {}
        for column in open_columns(table):
            cells = table.cells(column)
            if column in tried or (table.reading.line_list and _numbers_rows(cells)):
                continue
            positions = self.find(cells.texts)
            count, share = _count(positions), np.mean(positions[cells.codes] >= 0)
            matched = [tidy_id(text) for text in cells.texts[positions >= 0]]
            if all(map(str.isdecimal, matched)):  # ages and counts look like short codes
                short = max(map(len, matched), default=0) < 4
                most = share >= 0.9 and count >= len(self) / 2 and not least
                count *= count >= min(2, len(self)) and (most if short else share >= 0.5)
            if count > least:
                found[column] = count, positions[cells.codes]
        if not found:
            return None
        best = max(found, key=lambda column: found[column][0])
        for count, positions in found.values():
            if count >= 0.9 * found[best][0] and np.mean(positions != found[best][1]) > 0.2:
                raise table.lacks("id")
        table.note(f"the ids are in column {table.header[best]!r}.")
        return best

    def column_of_ids(self, regions: Table) -> int | None:
        """The column of a table of regions that has these ids, unless the user has named one."""
        if regions.named("region_id") is not None or census_codes(regions):
            return None
        scores = {
            c: _count(self.find(regions.cells(c).texts, False)) for c in open_columns(regions)
        }
        usual = regions.find("region_id")
        best = max(scores, key=lambda column: (scores[column], column == usual), default=None)
        return best if best is not None and scores[best] > len(self) / 2 else None

    def need_in_table(self, table: Table, role: str = "id") -> Located:
        if (located := self.in_table(table, role, by_values=True)) is None:
            raise self.none_in(table, role)
        return located

    def none_in(self, table: Table, role: str = "id") -> NoIds:
        return NoIds(
            f"{table.name}: none of its columns ({some(table.header, 12)}) was found to hold the "
            f"regions' ids ({some(self.ids, 3)}); name it with --column {role}=NAME, or name the "
            "regions' own with --column region_id=NAME"
        )


def _count(positions: np.ndarray) -> int:
    return len(set(positions) - {-1})


def _numbers_rows(cells: Cells) -> bool:
    return len(cells.texts) == len(cells.codes) and (
        len(cells.texts) > 1000 or cells.texts[0] == "1"
    )


def open_columns(table: Table) -> list[int]:
    """The columns that could hold ids: those with no other role, and no date for a header."""
    taken = {name for role in _NO_PLACES for name in NAMES[role]}
    taken |= {plain(name) for role, name in table.reading.columns.items() if role in _NO_PLACES}
    keys = table.keys[:_SEARCHED_COLUMNS]
    return [c for c, key in enumerate(keys) if key not in taken and not _DATED.fullmatch(key)]


def _number(text: str) -> str:
    return loose_id(re.sub(r"^[A-Za-z]+", "", text))


def id_columns(table: Table) -> list[int]:
    """The columns that are named like an id or a place, the likeliest first."""
    names = (*NAMES["id"], *NAMES["name"], *NAMES["group"])
    known = [table.keys.index(name) for name in names if name in table.keys]
    unnamed = [] if table.header[0] or table.cells(0).texts[0] in ("0", "1") else [0]
    return list(dict.fromkeys([*known, *table.like(ID_LIKE), *table.like(NAME_LIKE), *unnamed]))
