"""Join the ids in any file to the cube's locations."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import ID_LIKE, NAME_LIKE, NAMES
from pyro_stgp.ingest.files.table import Cells, Table
from pyro_stgp.ingest.places.united_states import SAME_COUNTY, census_codes, with_new_york_city
from pyro_stgp.phrases import some

_PREFIXED = re.compile(r"([A-Za-z]+)(\d+)")


def tidy_id(text: str) -> str:
    """An id without what a spreadsheet adds to keep it as text, or to make it a number."""
    return re.sub(r"""^(?:="(.*)"|'(\d+)|(\d+)[.,]0)$""", lambda m: m[m.lastindex or 0], text)


def _loose(text: str) -> str:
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

    def __init__(self, places: pd.DataFrame):
        self.ids = places.index.to_numpy(object)
        self._exact, self._loose = _lookup(self.ids, str), _lookup(self.ids, _loose)
        self._names = _lookup(places.get("name", ()), _loose)
        # Renamed counties are told by place as well, since other countries use these numbers.
        if bool(np.median(places["lon"]) < -64):
            for old, new in SAME_COUNTY.items():
                if new in self._exact:
                    self._loose.setdefault(_loose(old), self._exact[new])

    def __len__(self) -> int:
        return len(self.ids)

    def find(self, texts: Iterable[str], names: bool = True) -> np.ndarray:
        """The position of each id, or -1."""
        texts = list(texts)
        found = [self._exact.get(text, -1) for text in texts]
        found = [
            self._loose.get(_loose(text), -1) if at < 0 else at
            for text, at in zip(texts, found, strict=True)
        ]
        if names:
            named = [self._names.get(_loose(text), -1) for text in texts]
            found = max(found, named, key=lambda positions: len(set(positions) - {-1}))
        if max(found, default=0) < 0:
            found = self._by_number(texts)
        return np.array(found, dtype=np.int32)

    def _by_number(self, texts: list[str]) -> list[int]:
        """Maps often hold 3 where tables hold GM0003: one prefix, on one side only."""
        for prefixed, bare in ((texts, self.ids), (self.ids, texts)):
            parts = [_PREFIXED.fullmatch(text) for text in prefixed if text]
            prefixes = {part[1] if part else None for part in parts}
            if len(prefixes) == 1 and None not in prefixes and all(map(str.isdecimal, bare)):
                number = _lookup(self.ids, _number)
                return [number.get(_number(text), -1) for text in texts]
        return [-1] * len(texts)

    def in_table(self, table: Table, role: str = "id") -> Located | None:
        """The column, of those that could hold ids, that names the most locations."""
        named = table.named(role)
        columns = id_columns(table) if named is None else [named]
        options: list[tuple[int | None, Cells]] = [(c, table.cells(c)) for c in columns]
        if named is None and (codes := census_codes(table)):
            options.insert(0, (None, codes))
        # A column of codes comes before one of names, which are often shared or respelled.
        for names in (False, True):
            found = [self.find(cells.texts, names) for _, cells in options]
            scores = [len(set(positions) - {-1}) for positions in found]
            if any(scores):
                column, ids = options[int(np.argmax(scores))]
                if "36061" in self._exact:
                    ids = with_new_york_city(table, ids)
                positions = self.find(ids.texts, names)
                theirs, ours = ids.texts[positions >= 0], self.ids[positions[positions >= 0]]
                if not (set(map(_loose, theirs)) & set(map(_loose, ours))):
                    table.reading.note(f"{table.name}: joined such as {theirs[0]} to {ours[0]}.")
                return Located(column, ids, positions[ids.codes])
        return None

    def need_in_table(self, table: Table, role: str = "id") -> Located:
        if (located := self.in_table(table, role)) is None:
            raise self.none_in(table, role)
        return located

    def none_in(self, table: Table, role: str = "id") -> StgpError:
        return StgpError(
            f"{table.name}: none of its columns ({some(table.header, 12)}) was found to hold the "
            f"regions' ids ({some(self.ids, 3)}); name it with --column {role}=NAME, or name the "
            "regions' own with --column region_id=NAME"
        )


def _number(text: str) -> str:
    return _loose(re.sub(r"^[A-Za-z]+", "", text))


def id_columns(table: Table) -> list[int]:
    """The columns that are named like an id or a place, the likeliest first."""
    names = (*NAMES["id"], *NAMES["name"], *NAMES["group"])
    known = [table.keys.index(name) for name in names if name in table.keys]
    unnamed = [] if table.header[0] or table.cells(0).texts[0] in ("0", "1") else [0]
    return list(dict.fromkeys([*known, *table.like(ID_LIKE), *table.like(NAME_LIKE), *unnamed]))
