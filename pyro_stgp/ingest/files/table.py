"""A table of text cells that knows where each came from."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.files.headers import NAMES, plain
from pyro_stgp.ingest.reading import Reading, Undecided
from pyro_stgp.phrases import some


class NoIds(StgpError):
    """No column was found to hold the ids that join one table to another."""


class Cells(NamedTuple):
    """Cells as positions in a list of distinct texts, so that each text is parsed only once."""

    codes: np.ndarray
    texts: np.ndarray

    @classmethod
    def of(cls, texts: list[str]) -> "Cells":
        return cls(np.arange(len(texts)), np.array(texts, dtype=object))

    def values(self) -> np.ndarray:
        return self.texts[self.codes]


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    body: pa.Table
    lines: np.ndarray  # each row's line in its file
    reading: Reading
    separator: str = ","
    codes: tuple[str, ...] = ()  # cells such as -99, found to stand for no value

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def keys(self) -> list[str]:
        return [plain(name) for name in self.header]

    def cells(self, *columns: int) -> Cells:
        """The trimmed cells of some columns, one column after another."""
        chunks = [
            pc.utf8_trim_whitespace(chunk.cast(pa.string()))
            for column in columns
            for chunk in self.body.column(column).chunks
        ]
        coded = pa.chunked_array(chunks, pa.string()).dictionary_encode().combine_chunks()
        return Cells(coded.indices.to_numpy(), coded.dictionary.to_numpy(zero_copy_only=False))

    def where(self, kept: np.ndarray) -> "Table":
        if kept.all():
            return self
        return replace(self, body=self.body.filter(pa.array(kept)), lines=self.lines[kept])

    def take(self, rows: np.ndarray) -> "Table":
        """Some rows by position. Of a `contiguous` table, the others then cost no time."""
        return replace(self, body=self.body.take(pa.array(rows)), lines=self.lines[rows])

    def contiguous(self) -> "Table":
        return replace(self, body=self.body.combine_chunks())

    def sample(self, rows: int) -> "Table":
        """At most so many rows, from all over the table, and always the same."""
        if len(self) <= rows:
            return self
        kept = np.zeros(len(self), bool)
        kept[np.random.default_rng(0).choice(len(self), rows, replace=False)] = True
        return self.where(kept)

    def named(self, role: str) -> int | None:
        """The column that the user named for a role, if this table has it."""
        name = self.reading.columns.get(role)
        if name is None or plain(name) not in self.keys:
            return None
        self.reading.found.add(role)
        return self.header.index(name) if name in self.header else self.first((plain(name),))

    def first(self, names: tuple[str, ...]) -> int | None:
        for name in names:
            if self.keys.count(name) > 1:
                twice = self.header[self.keys.index(name)]
                raise self.error(f"has two columns called {twice!r}; rename one")
            if name in self.keys:
                return self.keys.index(name)
        return None

    def find(self, role: str) -> int | None:
        named = self.named(role)
        found = self.first(self.names(role)) if named is None else named
        return None if role == "as_of" and found == self.named("date") else found

    def names(self, role: str) -> tuple[str, ...]:
        """A role's usual names, but for one such as report_date that was named as `as_of`."""
        taken = plain(self.reading.columns.get("as_of", ""))
        return tuple(name for name in NAMES[role] if name != taken or role == "as_of")

    def like(self, pattern: re.Pattern[str]) -> list[int]:
        return [column for column, key in enumerate(self.keys) if pattern.search(key)]

    def note(self, text: str) -> None:
        self.reading.note(f"{self.name}: {text}")

    def warn(self, text: str) -> None:
        self.reading.warn(f"{self.name}: {text}")

    def error(self, text: str, *flags: str) -> StgpError:
        """With the `flags` that cure it, if we know them."""
        return Undecided(f"{self.name}: {text}", flags)

    def lacks(self, role: str, otherwise: str = "") -> StgpError:
        return (NoIds if role == "region_id" else StgpError)(
            f"{self.name}: cannot tell which column is `{role}` among {some(self.header, 15)}; "
            f"name it with --column {role}=NAME{otherwise}"
        )

    def refuse(self, cell: int, columns: tuple[int, ...], problem: str, *flags: str) -> StgpError:
        """An error about one of `cells(*columns)`; with no columns, about the header."""
        if not columns:
            return StgpError(f"{self.name}, header: {problem}")
        column, row = divmod(int(cell), len(self))
        place = f"line {self.lines[row]}, column {self.header[columns[column]]!r}"
        return Undecided(f"{self.name}, {place}: {problem}", flags)

    def refuse_text(
        self, cells: Cells, bad: np.ndarray, columns: tuple[int, ...], problem: str
    ) -> StgpError:
        """An error about the first cell whose text is marked in `bad`."""
        cell = int(np.argmax(bad[cells.codes]))
        return self.refuse(cell, columns, f"{cells.texts[cells.codes[cell]][:60]!r} {problem}")
