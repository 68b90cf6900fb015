"""The run of a job with several series: an edition of each, one index page and one hub file."""

import logging
import os
from pathlib import Path
from typing import NamedTuple

from pyro_stgp.cube.contract import open_cube
from pyro_stgp.errors import DiskError, StgpError
from pyro_stgp.phrases import some
from pyro_stgp.prediction.forecasts import open_forecast
from pyro_stgp.progress import doing
from pyro_stgp.report.index import Entry, write_index
from pyro_stgp.storage import protected
from pyro_stgp.workflow import editions
from pyro_stgp.workflow.editions import Busy, Edition
from pyro_stgp.workflow.job_file import JobFile
from pyro_stgp.workflow.series import Series, series_of
from pyro_stgp.workflow.signals import read_clusters, read_coverage
from pyro_stgp.workflow.submitting import combine, hub_of
from pyro_stgp.workflow.weekly import run_series

log = logging.getLogger(__name__)
INDEX = "index.html"
_ABSENT = "The newest table has no row of it, which cannot be taken for no cases."


class Outcomes(NamedTuple):
    page: Path
    new: list[Edition]
    errors: dict[str, str]  # by series. Its last edition stands, and the others go on.
    hub_file: Path | None
    hub_errors: list[str]


def run_several(job: JobFile, as_of: str | None, accept: bool, retract: str | None) -> Outcomes:
    """`retract` is for the series in whose folder it lies, or without a folder for all."""
    output = job.at(job.output)
    for part in job.parts():
        hub_of(part)
    with protected([job.path]), editions.held(output) as earlier:
        if earlier:
            raise StgpError(
                f"{job.path}: has several series, and {output} holds the editions of one; move "
                f"them into the folder of that series, {output / 'NAME'}, or give a new output"
            )
        series, new, errors = series_of(job), [], {}
        retracted = _retracted(series, retract)
        newest: dict[str, Edition | None] = {}
        problems = {}
        for one, absent in series:
            log.info("Series %s:", one.name)
            try:
                with doing(one.name):
                    outcome = run_series(one, as_of, accept, retracted.get(one.name))
                new += [outcome.edition] * outcome.new
            except (Busy, DiskError):
                raise
            except StgpError as error:
                problems[one.name] = str(error).replace(f"{job.path.parent}{os.sep}", "")
                if absent:  # it may have been renamed, or be no longer collected
                    problems[one.name] = _ABSENT
                    log.warning("%s Its last edition stands. %s.", _ABSENT, error)
                else:
                    errors[one.name] = str(error)
            newest[one.name] = editions.newest(one.at(one.output))
        with editions.draft(output) as draft:
            submitting = {one.name: newest[one.name] for one, _ in series if one.hub}
            file, lacking = combine(job, submitting, draft)
            entries = [_entry(name, last, problems.get(name, "")) for name, last in newest.items()]
            write_index(draft / INDEX, entries, job.title or job.disease)
            editions.copy_if_changed(draft / INDEX, output / INDEX)
    return Outcomes(output / INDEX, new, errors, file, lacking)


def _entry(name: str, edition: Edition | None, problem: str) -> Entry:
    if edition is None:
        return Entry(name, problem=problem)
    folder, link = edition.folder, f"{edition.folder.parent.name}/{editions.REPORT}"
    try:
        cube, made = open_cube(folder / editions.CUBE), open_forecast(folder / editions.FORECAST)
    except StgpError:
        return Entry(name, link, problem=problem or f"Its edition {folder.name} is damaged.")
    return Entry(name, link, cube, made, read_clusters(folder), problem, read_coverage(folder))


def _retracted(series: list[Series], name: str | None) -> dict[str, str]:
    if name is None:
        return {}
    folders, folder = {one.name: Path(one.output).name for one, _ in series}, Path(name).parent.name
    if folder and folder not in folders.values():
        raise StgpError(
            f"--retract {name}: lies in no series' folder; start it with one of "
            f"{some(folders.values())}, or give the date alone for all"
        )
    return {key: Path(name).name for key, own in folders.items() if folder in ("", own)}
