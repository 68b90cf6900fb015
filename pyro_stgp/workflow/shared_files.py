"""What a run has read of its input files, so that many series cost one reading of each."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from pyro_stgp.workflow.cut_files import broken_row, ends_open, last_lines


@dataclass
class SharedFiles:
    """It lasts for one run, since the next one may find the files changed."""

    _digests: dict[Path, str] = field(default_factory=dict)
    _tails: dict[tuple[Path, str | None], list[str]] = field(default_factory=dict)
    _broken: dict[tuple[Path, str | None, bool], str | None] = field(default_factory=dict)

    def digest(self, path: Path) -> str:
        if path not in self._digests:
            with path.open("rb") as file:
                self._digests[path] = hashlib.file_digest(file, "sha256").hexdigest()
        return self._digests[path]

    def ends_its_last_line(self, path: Path, encoding: str | None) -> bool:
        return not ends_open(self._tail(path, encoding))

    def broken_row(self, path: Path, encoding: str | None, used_to_end: bool) -> str | None:
        key = path, encoding, used_to_end
        if key not in self._broken:
            self._broken[key] = broken_row(self._tail(path, encoding), used_to_end)
        return self._broken[key]

    def _tail(self, path: Path, encoding: str | None) -> list[str]:
        if (path, encoding) not in self._tails:
            self._tails[path, encoding] = last_lines(path, encoding)
        return self._tails[path, encoding]
