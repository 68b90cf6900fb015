"""A run's model: the last one, updated, or a fresh fit when one is due."""

import logging
from pathlib import Path

import numpy as np

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.forecaster import Forecaster, fit, load
from pyro_stgp.phrases import counted
from pyro_stgp.workflow import editions
from pyro_stgp.workflow.editions import Digests, Edition
from pyro_stgp.workflow.intake import Intake
from pyro_stgp.workflow.job_file import JobFile
from pyro_stgp.workflow.submitting import horizon_to_fit

log = logging.getLogger(__name__)


def learn(
    job: JobFile, now: Digests, intake: Intake, last: Edition | None, output: Path
) -> tuple[Forecaster, str]:
    """The model, and the origin of its last fresh fit."""
    cube, origin = intake.cube, intake.cube.get_index("time")[-1]
    history = [job.at(path) for path in job.history]
    horizon, reason = horizon_to_fit(job, cube), reason_to_refit(job, now, intake, last)
    if last and not reason:
        model = load(last.folder / editions.MODEL, device=job.model.get("device", "auto"))
        # The season's end draws nearer, so a model that reached it once still does.
        if horizon > job.horizon and horizon > model.config.horizons[-1]:
            reason = "the hub wants a later peak"
    if reason:
        log.info("Fitting afresh, as %s.", reason)
        model = fit(
            cube, history=history, checkpoint=output / ".checkpoint", **job.fitting(horizon)
        )
        return model, f"{origin:%F}"
    assert last
    if intake.changed or now.get("history") != last.record.digests.get("history"):
        log.info("Updating the model, which was last fitted afresh for %s.", last.record.fitted)
        model = model.update(cube, history=history)
    return model, last.record.fitted


def reason_to_refit(job: JobFile, now: Digests, intake: Intake, last: Edition | None) -> str | None:
    if last is None:
        return "this is the first run"
    if intake.changed and not intake.appended:
        return "the cube was prepared anew"
    settings, then = job.settings(), last.record
    for key in ("model", "horizon", "history"):
        if settings[key] != then.settings.get(key):
            return f"the job's {key} has changed"
    if len(now.get("covariates", ())) != len(then.digests.get("covariates", ())):
        return "the job's covariates have changed"
    if not (last.folder / editions.MODEL).exists():
        return f"{last.folder} has no model"
    calendar = calendar_of(intake.cube)
    age = calendar.between(np.datetime64(then.fitted), intake.cube["time"].values[-1])
    return (
        f"the last fit is {counted(age, calendar.period)} old" if age >= job.refit_every else None
    )
