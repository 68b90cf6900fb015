"""The series of a job that has several. Each is a job of its own, in a folder of the output."""

import json
import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import open_cube
from pyro_stgp.cube.days import to_days
from pyro_stgp.errors import StgpError
from pyro_stgp.export.hub_tasks import Hub
from pyro_stgp.ingest.files.headers import plain
from pyro_stgp.ingest.files.rows import spelling
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.phrases import some
from pyro_stgp.storage import atomic
from pyro_stgp.workflow import editions
from pyro_stgp.workflow.diseases import only, split_table, stem_of
from pyro_stgp.workflow.job_file import JobFile
from pyro_stgp.workflow.shared_files import SharedFiles
from pyro_stgp.workflow.submitting import HUB_FOLDER

log = logging.getLogger(__name__)
FOLDERS = "series.json"  # which series has which folder, so that a newcomer takes no other's


class Series(NamedTuple):
    job: JobFile
    absent: bool  # from the newest table, though an earlier one had it


def series_of(job: JobFile) -> list[Series]:
    """Those that are named, each split by the values of its column `each` if it has one."""
    path, found = job.at(job.output) / FOLDERS, []
    held = _read(path)
    folders = dict(held)
    for part in replace(job, shared=SharedFiles()).parts():
        values, column = [""], part.data.get("each", "")
        if column:
            diseases, values = split_table(part.at(part.data["cases"]), column, part.reading())
            part = replace(part, diseases=diseases)
        earlier = [value for name, value in held if name == part.name and value and column]
        spelled = {spelling(value): value for value in (*values, *earlier)}
        present = {spelling(value) for value in values}
        split = list(_split(part, list(spelled.values()))) if column else [part]
        siblings = [job.at(job.output) / held[part.name, value] for value in earlier]
        since = _first_day(siblings) if len(spelled) > len(earlier) else None
        for (key, value), one in zip(spelled.items(), split, strict=True):
            if (part.name, value) not in folders:
                # A table may hold only the newest dates, and a new disease needs a past.
                if one.diseases and since is not None and not _names_values(part, column):
                    one = replace(one, diseases=one.diseases.after_tables_from(since))
                folders[part.name, value] = _free(one.name, [HUB_FOLDER, *folders.values()])
            output = Path(job.output, folders[part.name, value]).as_posix()
            found.append(Series(replace(one, output=output), key not in present))
    if folders != held:
        rows = [[*key, folder] for key, folder in folders.items()]
        with atomic(path) as scratch:
            scratch.write_text(json.dumps(rows, indent=1) + "\n", encoding="utf-8")
    return found


def _first_day(outputs: list[Path]) -> int | None:
    """The first day that any of these series has in its newest cube."""
    days = []
    for edition in filter(None, map(editions.newest, outputs)):
        with suppress(StgpError):  # that series' own run tells of the damage
            cube = open_cube(edition.folder / editions.CUBE)
            days.append(int(calendar_of(cube).start(to_days(cube["time"].values)[0])))
    return min(days, default=None)


def _names_values(job: JobFile, column: str) -> bool:
    """Whether `where` chooses among them, so that earlier tables may have had unread rows."""
    return plain(column) in map(plain, Reading(where=job.data.get("where", {})).where)


def _read(path: Path) -> dict[tuple[str, str], str]:
    try:
        rows = json.loads(path.read_bytes()) if path.exists() else []
        return {(name, value): folder for name, value, folder in rows}
    except (OSError, ValueError, TypeError) as error:
        raise StgpError(f"{path}: is damaged; restore it, or delete it") from error


def _free(name: str, taken: list[str]) -> str:
    stem = stem_of(name)
    stem = stem if stem[:1].isalpha() else f"series-{stem}"  # and so it is like no edition's
    return next(n for n in (stem + f"-{k}" * (k > 1) for k in count(1)) if n not in taken)


def _split(job: JobFile, values: list[str]) -> Iterator[JobFile]:
    data = dict(job.data)
    column = data.pop("each")
    hubs = _hubs(job, column, values)
    for value in values:
        rows = only(data.get("where"), column, value)
        name, disease = (", ".join(filter(None, (x, value))) for x in (job.name, job.disease))
        hub = hubs.get(value, {})
        yield replace(job, name=name, disease=disease, data=data | {"where": rows}, hub=hub)


def _hubs(job: JobFile, column: str, values: list[str]) -> dict[str, dict[str, object]]:
    """Each value is one of the hub's targets, or else of what divides them, such as ages."""
    if not job.hub:
        return {}
    hub = Hub.read(job.at(job.hub["tasks"]))
    if not job.targets():
        known = [name for task in hub.tasks if task.kind for name in task.names]
        found = {value: job.hub | {"target": value} for value in values if value in known}
    else:
        stated = job.hub.get("task_ids", [])
        tasks = [task for target in job.targets() for task in hub.of_target(target)]
        strata = {c for task in tasks for c in task.strata} - {s.partition("=")[0] for s in stated}
        divider = column if len(strata) != 1 else strata.pop()
        known = [str(value) for task in tasks for value in task.values(divider)]
        found = {
            value: job.hub | {"task_ids": [*stated, f"{divider}={value}"]}
            for value in values
            if value in known
        }
    if not found:
        raise StgpError(
            f"{job.path}: no {column} ({some(values)}) is a target of the hub, or divides one; in "
            "place of each, give a table [series.NAME] for each, with its where and its target"
        )
    if others := [value for value in values if value not in found]:
        log.info("The hub does not ask for the %s %s.", column, some(others))
    return found
