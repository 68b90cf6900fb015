"""From a job's files to a run's cube."""

import inspect
import os
import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from typing import Any, NamedTuple

import xarray as xr

from pyro_stgp.cube.account import WARNING
from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.comparison import collapse
from pyro_stgp.cube.contract import SELECTION, covariate_names, open_cube
from pyro_stgp.cube.daily import daily_counts
from pyro_stgp.cube.places import place_names
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.appending import append
from pyro_stgp.ingest.preparation import prepare
from pyro_stgp.ingest.reading import Reading, Undecided
from pyro_stgp.phrases import counted, some
from pyro_stgp.workflow.editions import CUBE, Digests, Edition
from pyro_stgp.workflow.job_file import FILES, JobFile
from pyro_stgp.workflow.shared_files import SharedFiles

_APPENDED = {*inspect.signature(append).parameters, *(f.name for f in fields(Reading) if f.init)}
_SERIES = ("where", "rates", "period")  # `append` takes these, but a change would mix two series
_PLACES = ("regions", "adjacency", "population", "outlines")
_DOWNLOADED = ("cases", "deaths", "hotspots", "covariates")
_KNOWN_VINTAGES = "that the cube has already"
_PREPARED_ANEW = (
    "The earlier editions knew only the dates of this disease's own rows, so its cube was "
    "prepared anew, on the dates of the whole table."
)


class Intake(NamedTuple):
    cube: xr.Dataset
    changed: bool
    appended: bool
    warnings: list[str]


def digests(job: JobFile) -> Digests:
    found: Digests = {}
    files = job.shared or SharedFiles()
    for key, path in job.files():
        try:
            found.setdefault(key, []).append(files.digest(path))
        except OSError as error:
            raise StgpError(
                f"{job.path}: {key} names {path}, which cannot be read ({error.strerror}); paths "
                "start from the job file's folder"
            ) from error
    return found


def take_in(
    job: JobFile, now: Digests, last: Edition | None, as_of: str | None, accept: bool = False
) -> Intake:
    """`now` holds the digests of the job's files. `accept` takes one that looks faulty."""
    doubts = list(_cut_short(job, now, last))
    cure = ". Nothing was changed; download it again, or if it is right, add --accept"
    if doubts and not accept:
        raise StgpError(doubts[0] + cure)
    old = open_cube(last.folder / CUBE) if last else None
    intake = _taken(job, now, last, old, as_of)
    if intake.changed and (how := collapse(old if intake.appended else None, intake.cube)):
        doubts.append(f"{job.at(job.data['cases'])}: its counts collapse: {how}")
        if not accept:
            raise StgpError(doubts[0] + cure)
    folder = f"{job.path.parent}{os.sep}"  # which the report's reader need not know
    accepted = [f"{doubt.removeprefix(folder)}. It was accepted by hand." for doubt in doubts]
    return intake._replace(warnings=[*accepted, *intake.warnings])


def line_ends(job: JobFile) -> dict[str, bool]:
    """Whether each file of series ends its last line, by the file's name."""
    paths = (path for key, path in job.files() if key in _DOWNLOADED)
    files, encoding = job.shared or SharedFiles(), job.data.get("encoding")
    return {path.name: files.ends_its_last_line(path, encoding) for path in paths}


def _cut_short(job: JobFile, now: Digests, last: Edition | None) -> Iterator[str]:
    then, ended = (last.record.digests, last.record.ended) if last else ({}, {})
    files, encoding = job.shared or SharedFiles(), job.data.get("encoding")
    for key, path in job.files():
        if key in _DOWNLOADED and now[key] != then.get(key):
            used_to_end = ended.get(path.name, False)
            if row := files.broken_row(path, encoding, used_to_end):
                yield f"{path}: ends in the middle of a row, at {row!r}"


def _taken(
    job: JobFile, now: Digests, last: Edition | None, old: xr.Dataset | None, as_of: str | None
) -> Intake:
    if last is None or old is None:
        return Intake(read(job, None, as_of), True, False, [])
    then = last.record
    files = [key for key in FILES if now.get(key) != then.digests.get(key)]
    was, reading = JobFile(job.path, data=then.settings["data"]).reading(), job.reading()
    flags = [k for k in {*was, *reading} if k not in FILES and was.get(k) != reading.get(k)]
    if not files and not flags and not (as_of and job.is_register()):
        return Intake(old, False, then.appended, [])
    # While the first file is the only one, nothing is lost by starting again.
    if (files or flags) and "cases" not in files and not then.appended:
        return Intake(read(job, None, as_of), True, False, [])
    if settled := sorted(key for key in flags if key in _SERIES or key not in _APPENDED):
        raise StgpError(
            f"{job.path}: {settled[0]} has changed, and the cube in {last.folder} has settled it; "
            "change it back, or give a new output folder to start again"
        )
    warnings = [
        f"The file of {key} has changed. It serves new places only; the others keep what they had."
        for key in files
        if key in _PLACES
    ]
    if (longer := _with_a_past(job, old, as_of)) is not None:
        return Intake(longer, True, False, [_PREPARED_ANEW])
    cube = read(job, old, as_of)
    if (end := job.data.get("end")) == f"{cube.get_index('time')[-1]:%F}":
        period = calendar_of(cube).period
        warnings.append(f"No {period} after {end} is read; to go on, remove end from the job file.")
    if _same_data(cube, old):
        return Intake(old, False, then.appended, warnings)
    if joined := place_names(cube)[old.sizes["location"] :]:
        warnings.insert(0, f"This edition adds {counted(len(joined), 'place')}: {some(joined)}.")
    return Intake(cube, True, True, warnings)


def caught_up(job: JobFile, last: Edition, as_of: str | None) -> Intake | None:
    """From an unchanged table, the dates that an edition of release 0.3 left out, if any."""
    path = last.folder / CUBE
    if job.diseases is None or not path.is_file() or not _is_cut_short(job, old := open_cube(path)):
        return None
    if (longer := _with_a_past(job, old, as_of)) is not None:
        return Intake(longer, True, False, [_PREPARED_ANEW])
    with suppress(StgpError):  # a table of late reports alone cannot be read twice
        if not _same_data(cube := read(job, old, as_of), old):
            return Intake(cube, True, True, [])
    return None


def _is_cut_short(job: JobFile, cube: xr.Dataset) -> bool:
    """Up to release 0.3, a disease's cube ran only from its own first row to its own last."""
    return job.diseases is not None and SELECTION not in cube.attrs


def _with_a_past(job: JobFile, old: xr.Dataset, as_of: str | None) -> xr.Dataset | None:
    """A cube from the table alone, if that has all of the old one's cases and twice its past."""
    if not _is_cut_short(job, old):
        return None
    try:
        new = read(job, None, as_of)
    except StgpError:  # the table may be no more than the newest days
        return None
    past = new["cases"].reindex(time=old["time"])
    has_all = bool(past.sum() >= old["cases"].sum()) and new["time"][0] <= old["time"][0]
    known_then = old["cases"].notnull().any("location").sum()
    known_now = new["cases"].sel(time=slice(old["time"][-1])).notnull().any("location").sum()
    return new if has_all and known_now >= 2 * known_then else None


def read(job: JobFile, old: xr.Dataset | None, as_of: str | None) -> xr.Dataset:
    options: dict[str, Any] = job.reading() | {"as_of": as_of}
    if job.diseases is not None:
        options["cases"] = job.diseases
    try:
        if old is None:
            return prepare(**options)
        cube = append(old, **{key: value for key, value in options.items() if key in _APPENDED})
    except StgpError as error:
        cure = (
            f" Add {shlex.join(error.flags)}."
            if isinstance(error, Undecided) and shlex.join(error.flags) not in str(error)
            else ""
        )
        hint = f' In {job.path}, a flag --a-b c is the line a_b = "c" under [data].'
        hint += ' For this series alone, write data.a_b = "c" in its table.' * bool(job.name)
        if "--added" in str(error):
            hint += " There, --added is added = true, and --no-added is added = false."
        raise StgpError(
            f"{error}.{cure}{hint}" if cure or "--" in str(error) else str(error)
        ) from error
    # A table of vintages repeats its old ones every week, which is no fault here.
    lines = cube.attrs["history"].split("\n")
    lines = [line.removeprefix(WARNING) if _KNOWN_VINTAGES in line else line for line in lines]
    return cube.assign_attrs(history="\n".join(lines))


def _same_data(new: xr.Dataset, old: xr.Dataset) -> bool:
    """Days count too, since those after the last whole week or month are judged for signals."""
    names = {"cases", "deaths", "hotspot", *covariate_names(new)} & set(new)
    if not all(name in old and new[name].variable.equals(old[name].variable) for name in names):
        return False
    new_days, old_days = daily_counts(new), daily_counts(old)
    if new_days is None or old_days is None:
        return new_days is None and old_days is None
    return new_days.variable.equals(old_days.variable)
