"""The run of a job with several series: an edition of each, one index page and one hub file."""

import logging
from pathlib import Path
from typing import NamedTuple

from pyro_stgp.errors import DiskError, StgpError
from pyro_stgp.phrases import some
from pyro_stgp.progress import doing
from pyro_stgp.storage import protected
from pyro_stgp.workflow import editions
from pyro_stgp.workflow.editions import Busy, Edition
from pyro_stgp.workflow.job_file import JobFile
from pyro_stgp.workflow.series import Series, series_of
from pyro_stgp.workflow.submitting import combine, hub_of
from pyro_stgp.workflow.weekly import run_series

log = logging.getLogger(__name__)
INDEX = "index.html"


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
        for one, absent in series:
            log.info("Series %s:", one.name)
            try:
                if absent:
                    log.warning("The table has no row of it now, so its last edition stands.")
                else:
                    with doing(one.name):
                        outcome = run_series(one, as_of, accept, retracted.get(one.name))
                    new += [outcome.edition] * outcome.new
            except (Busy, DiskError):
                raise
            except StgpError as error:
                errors[one.name] = str(error)
            newest[one.name] = editions.newest(one.at(one.output))
        with editions.draft(output) as draft:
            submitting = {one.name: newest[one.name] for one, _ in series if one.hub}
            file, lacking = combine(job, submitting, draft)
    return Outcomes(output / INDEX, new, errors, file, lacking)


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
