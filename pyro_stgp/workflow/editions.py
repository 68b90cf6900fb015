"""The weekly run's output: a dated folder for each edition, which appears whole or not at all.

The newest edition is all the state there is.
"""

import filecmp
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from pyro_stgp import __version__
from pyro_stgp.errors import StgpError
from pyro_stgp.storage import FORMAT_VERSION, PARTIAL, atomic, writing

CUBE, MODEL, FORECAST, BASELINE = "cube.nc", "model.nc", "forecast.nc", "last_week.nc"
REPORT, SCORES, _RECORD = "report.html", "scores.csv", "edition.json"
CLUSTERS = "signals_clusters.csv"
Digests = dict[str, list[str]]  # of the inputs, by their keys in the job file
_NAME = re.compile(r"\d{4}-\d\d-\d\d(_\d+)?")


class Busy(StgpError):
    """Another run has the folder."""


@dataclass(frozen=True)
class Record:
    """What an edition was made from."""

    number: int
    origin: str
    job: str  # the job file, as seen from the output folder
    settings: dict[str, Any]  # the job file's
    digests: Digests
    appended: bool  # whether the cube holds more than one file of cases
    fitted: str  # the origin of the last fresh fit
    config: str  # the model's options, with the alarm policy that was used
    hub_error: str
    # Release 0.2 kept none of these.
    ended: dict[str, bool] = field(default_factory=dict)  # whether each file's last line had an end
    downloads: list[dict[str, Any]] = field(default_factory=list)  # those in the cube; see Download
    retracted: list[int] = field(default_factory=list)  # the editions that were taken back
    spoiled: list[int] = field(default_factory=list)  # those whose model had learned from one
    hub_date: str = ""  # of the round that the hub's file is for


@dataclass(frozen=True)
class Edition:
    folder: Path
    record: Record


@contextmanager
def held(output: Path) -> Iterator[list[Edition]]:
    """The editions, oldest first, while no other run can add one. A kill frees the lock."""
    lock = FileLock(output / ".lock", timeout=0)
    with writing(output):
        output.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise Busy(f"{output}: another `stgp run` is at work here; try again later") from None
    try:
        yield _all(output)
    finally:
        lock.release()


def newest(output: Path) -> Edition | None:
    with suppress(StgpError, OSError, IndexError):  # the run of that folder tells of any damage
        return _all(output)[-1]
    return None


def _all(output: Path) -> list[Edition]:
    dated = (f for f in output.iterdir() if _NAME.fullmatch(f.name) and f.is_dir())
    return sorted(map(_read, dated), key=lambda edition: edition.record.number)


@contextmanager
def draft(output: Path) -> Iterator[Path]:
    """An empty folder for `publish`. It takes the place of any that a killed run left."""
    folder = output / f"{PARTIAL}edition"
    shutil.rmtree(folder, ignore_errors=True)
    with writing(output):
        folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def publish(folder: Path, record: Record) -> Edition:
    """A later edition of the same period gets a number, so nothing that was issued is replaced."""
    stored = {"format_version": FORMAT_VERSION, "stgp_version": __version__, **asdict(record)}
    with atomic(folder / _RECORD) as scratch:
        scratch.write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")
    names = (record.origin + f"_{k}" * (k > 1) for k in count(1))
    target = next(t for t in map(folder.with_name, names) if not os.path.lexists(t))
    with writing(target):
        folder.rename(target)
    return Edition(target, record)


def show_newest(edition: Edition) -> None:
    """Keep a copy of the newest report and scores under names that do not change."""
    for name in (REPORT, SCORES):
        copy_if_changed(edition.folder / name, edition.folder.parent / name)


def copy_if_changed(source: Path, copy: Path) -> None:
    if source.is_file() and not (copy.is_file() and filecmp.cmp(source, copy, shallow=False)):
        with atomic(copy) as scratch:
            shutil.copyfile(source, scratch)


def _read(folder: Path) -> Edition:
    try:
        stored = json.loads((folder / _RECORD).read_bytes())
        if stored["format_version"] <= FORMAT_VERSION:
            names = stored.keys() & Record.__annotations__.keys()
            return Edition(folder, Record(**{name: stored[name] for name in names}))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StgpError(
            f"{folder}: has no readable {_RECORD}, so it is damaged or not from `stgp run`; "
            "restore it, or move it out of the output folder"
        ) from error
    raise StgpError(f"{folder}: was written by a later release; upgrade pyro-stgp")
