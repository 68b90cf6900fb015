"""A job's file for its hub: each series' targets, and all of them together."""

import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import xarray as xr

from pyro_stgp.errors import DiskError, StgpError
from pyro_stgp.export.hub_changes import Thresholds
from pyro_stgp.export.hub_checks import check_name
from pyro_stgp.export.hub_file import HubFile
from pyro_stgp.export.hub_rounds import Choices, HubRound
from pyro_stgp.export.hub_tasks import Hub
from pyro_stgp.export.submission import Plan, write_plans
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.workflow.editions import Edition, copy_if_changed
from pyro_stgp.workflow.job_file import JobFile

log = logging.getLogger(__name__)
HUB_FOLDER = "model-output"  # in the output of several series, as in a hub


def hub_of(job: JobFile) -> Hub | None:
    """A slip in its targets is found here, before the long work."""
    if not job.hub:
        return None
    hub = Hub.read(job.at(job.hub["tasks"]))
    for target in job.targets():
        hub.of_target(target)
        Thresholds.of(target, _choices(job).thresholds)
    return hub


def horizon_to_fit(job: JobFile, cube: xr.Dataset) -> int:
    """The job's own, or up to the season's end where the hub wants its peak."""
    hub, horizons = hub_of(job), [job.horizon]
    for target in job.targets():
        with suppress(StgpError):  # `submit` tells of it
            assert hub
            if (round_ := HubRound.of(hub, target, cube, _choices(job))).is_peak:
                horizons.append(round_.reach())
    return max(horizons) if len(horizons) > 1 and job.config().one_fit else job.horizon


def submit(
    job: JobFile, hub: Hub, model: Forecaster, cube: xr.Dataset, folder: Path
) -> tuple[str, str]:
    """The round's date, and what could not be given. That costs neither the rest nor the report."""
    plans: list[Plan] = []
    problems = []
    for target in job.targets():
        try:
            plans.append(Plan.of(HubRound.of(hub, target, cube, _choices(job)), model, cube, plans))
        except StgpError as error:
            problems.append(str(error))
    try:
        if plans:
            name = plans[0].round.name
            path = folder / f"{name}-{job.hub['model']}.{job.hub.get('format', 'csv')}"
            check_name(hub, name, path)
            file = write_plans(model, cube, plans, path)
            if not job.name:
                file.warn_of_required()
    except DiskError:
        raise
    except StgpError as error:
        plans, problems = [], [str(error)]
    problem = "\n".join(dict.fromkeys(problems)).replace(f"{folder}{os.sep}", "")
    return plans[0].round.date if plans else "", problem


def hub_file(edition: Edition) -> Path | None:
    hub = edition.record.settings["hub"]
    files = edition.folder.glob(f"*-{hub['model']}.{hub.get('format', 'csv')}") if hub else ()
    return next(iter(files), None)


def combine(
    job: JobFile, newest: Mapping[str, Edition | None], draft: Path
) -> tuple[Path | None, list[str]]:
    """One file of the latest round, from the series that have targets, and what it lacks."""
    parts, problems = {}, []
    for name, edition in newest.items():
        if edition and (path := hub_file(edition)):
            parts[name] = edition.record.hub_date or path.name[:10], path
        if edition and edition.record.hub_error:
            problems.append(f"{name}: {edition.record.hub_error}")
        elif name not in parts:
            problems.append(f"{name}: has no forecast yet")
    if not parts:
        return None, problems
    hub, (date, latest) = Hub.read(job.at(job.hub["tasks"])), max(parts.values())
    file, target = HubFile.empty(hub, date), draft.parent / HUB_FOLDER / job.hub["model"]
    for name, (day, path) in parts.items():
        try:
            if day < date:
                raise StgpError(f"its data are for the round of {day}; run again with newer ones")
            file.add(HubFile.read(hub, date, path).rows, job.path)
        except StgpError as error:
            problems.append(f"{name}: {error}")
    file.warn_of_required()
    file.write(draft / latest.name)
    copy_if_changed(draft / latest.name, target / latest.name)
    return target / latest.name, problems


def _choices(job: JobFile) -> Choices:
    keys = ("output_types", "task_ids", "thresholds")
    return Choices(**{key: job.hub[key] for key in keys if key in job.hub})
