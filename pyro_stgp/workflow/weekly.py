"""The weekly run: take in the new data, learn from them, and issue an edition."""

import json
import logging
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from pyro_stgp.cube.account import WARNING
from pyro_stgp.cube.contract import save_cube
from pyro_stgp.errors import StgpError
from pyro_stgp.evaluation.scores import score
from pyro_stgp.export.geojson import write_geojson
from pyro_stgp.export.hub_rounds import HubRound
from pyro_stgp.export.hub_tasks import Hub
from pyro_stgp.export.submission import write_submission
from pyro_stgp.forecaster import Forecaster, fit, load
from pyro_stgp.prediction.forecasts import save_forecast
from pyro_stgp.report.page import shown_forecast, write_page
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.storage import PathLike, protected
from pyro_stgp.workflow import editions
from pyro_stgp.workflow.editions import Digests, Edition, Record
from pyro_stgp.workflow.intake import Intake, digests, take_in
from pyro_stgp.workflow.issued import as_issued, baseline
from pyro_stgp.workflow.job_file import JobFile, seen_from

log = logging.getLogger(__name__)
_NAMES = ("disease", "unit", "title")


class Outcome(NamedTuple):
    edition: Edition  # the newest
    new: bool


def run_job(path: PathLike, as_of: str | None = None) -> Outcome:
    """`as_of` dates a file of cases that has no such column."""
    job = JobFile.read(path)
    output, now = job.at(job.output), digests(job)
    hub = Hub.read(job.at(job.hub["tasks"])) if job.hub else None
    if hub:
        hub.of_target(job.hub["target"])  # a slip is found before the long work
    with protected([path, *(file for _, file in job.files())]), editions.held(output) as earlier:
        if last := earlier[-1] if earlier else None:
            _check_owner(job, output / last.record.job)
        if intake := _news(job, now, earlier, as_of):
            with editions.draft(output) as folder:
                last = editions.publish(folder, _issue(job, now, intake, hub, earlier, folder))
        assert last
        editions.show_newest(last)  # also after a kill just before this line
        return Outcome(last, intake is not None)


def _check_owner(job: JobFile, owner: Path) -> None:
    """Another job's cases would be taken for revisions. A job file may be renamed, though."""
    if owner.is_file() and not owner.samefile(job.path):
        raise StgpError(
            f"{job.path}: its output, {job.output}, holds the editions of {owner.name}; give each "
            "job an output folder of its own"
        )


def _settings(job: JobFile) -> dict[str, Any]:
    settings = {key: value for key, value in asdict(job).items() if key not in ("path", "output")}
    return json.loads(json.dumps(settings))


def _news(job: JobFile, now: Digests, earlier: list[Edition], as_of: str | None) -> Intake | None:
    """The cube to forecast from, unless neither the data nor the job give cause to."""
    if not earlier:
        return take_in(job, now, None, as_of)
    last = earlier[-1]
    then, settings = last.record, _settings(job)
    if now == then.digests and settings == then.settings:
        return None
    same = [edition for edition in earlier if edition.record.digests["cases"] == now["cases"]]
    if same and last not in same:
        log.warning(
            "%s is the file that %s took in, and newer data have come since. To go back to it, "
            "move the later folders away.",
            job.at(job.data["cases"]),
            same[0].folder,
        )
        return None
    intake = take_in(job, now, last, as_of)
    changed = [key for key in settings if key != "data" and settings[key] != then.settings.get(key)]
    changed += [key for key in ("history", "tasks") if now.get(key) != then.digests.get(key)]
    if intake.changed or changed:
        return intake
    for warning in intake.warnings:
        log.warning(warning)
    return None


def _issue(
    job: JobFile,
    now: Digests,
    intake: Intake,
    hub: Hub | None,
    earlier: list[Edition],
    folder: Path,
) -> Record:
    """Write an edition's files."""
    cube, last = intake.cube.copy(), earlier[-1] if earlier else None
    cube.attrs = {key: value for key, value in cube.attrs.items() if key not in _NAMES}
    cube.attrs |= {key: getattr(job, key) for key in _NAMES if getattr(job, key)}
    cube.encoding["source"] = str(job.at(job.data["cases"]))
    if intake.changed:
        account = cube.attrs["history"].rpartition("\n\n")[2].splitlines()
        log.info("\n".join(line for line in account if not line.startswith(WARNING)))
    save_cube(cube, folder / editions.CUBE)
    model, fitted = _learn(job, now, intake._replace(cube=cube), last, folder.parent)
    model.save(folder / editions.MODEL)

    made = shown_forecast(model, cube, job.alarm or None, job.quantiles)
    _write_forecasts(made.drop_dims("sample"), cube, folder, job.geojson)
    if (past := as_issued(earlier, cube, made)) is not None:
        write_csv(score(past), folder / editions.SCORES)
        write_csv(score(past, by="week"), folder / "scores_by_week.csv")
    hub_error = _submit(job, hub, model, cube, folder) if hub else ""
    warnings = write_page(
        model,
        cube,
        made,
        folder / editions.REPORT,
        past if past is not None and 1 in past["horizon"] else None,
        issued=True,
        warnings=[*intake.warnings, *["No file was written for the hub."] * bool(hub_error)],
    )
    for warning in (text for text in warnings if text not in made.attrs.get("warnings", "")):
        log.warning(WARNING + warning)  # the forecast has told its own
    return Record(
        number=last.record.number + 1 if last else 1,
        origin=f"{cube.get_index('time')[-1]:%F}",
        job=seen_from(folder.parent, str(job.path)),
        settings=_settings(job),
        digests=now,
        appended=intake.appended,
        fitted=fitted,
        config=replace(model.config, alarm=made.attrs["alarm_policy"]).to_json(),
        hub_error=hub_error,
    )


def _learn(
    job: JobFile, now: Digests, intake: Intake, last: Edition | None, output: Path
) -> tuple[Forecaster, str]:
    """The model, and the origin of its last fresh fit."""
    cube, origin = intake.cube, intake.cube.get_index("time")[-1]
    history = [job.at(path) for path in job.history]
    if reason := _reason_to_refit(job, now, intake, last):
        log.info("Fitting afresh, as %s.", reason)
        model = fit(cube, history=history, checkpoint=output / ".checkpoint", **job.fitting())
        return model, f"{origin:%F}"
    assert last
    model = load(last.folder / editions.MODEL, device=job.model.get("device", "auto"))
    if intake.changed or now.get("history") != last.record.digests.get("history"):
        log.info("Updating the model, which was last fitted afresh for %s.", last.record.fitted)
        model = model.update(cube, history=history)
    return model, last.record.fitted


def _reason_to_refit(
    job: JobFile, now: Digests, intake: Intake, last: Edition | None
) -> str | None:
    if last is None:
        return "this is the first run"
    if intake.changed and not intake.appended:
        return "the cube was prepared anew"
    settings, then = _settings(job), last.record
    for key in ("model", "horizon", "history"):
        if settings[key] != then.settings.get(key):
            return f"the job's {key} has changed"
    if len(now.get("covariates", ())) != len(then.digests.get("covariates", ())):
        return "the job's covariates have changed"
    if not (last.folder / editions.MODEL).exists():
        return f"{last.folder} has no model"
    weeks = (intake.cube.get_index("time")[-1] - pd.Timestamp(then.fitted)).days // 7
    return f"the last fit is {weeks} weeks old" if weeks >= job.refit_every else None


def _write_forecasts(made: xr.Dataset, cube: xr.Dataset, folder: Path, geojson: bool) -> None:
    save_forecast(made, folder / editions.FORECAST)
    save_forecast(baseline(cube, made), folder / editions.BASELINE)
    ahead = made["horizon"].values > 0
    save_forecast(made.isel(horizon=ahead), folder / "forecasts.csv")
    if not ahead.all():
        save_forecast(made.isel(horizon=~ahead), folder / "nowcasts.csv")
    if geojson:
        write_geojson(made, cube, folder / "forecasts.geojson")


def _submit(job: JobFile, hub: Hub, model: Forecaster, cube: xr.Dataset, folder: Path) -> str:
    """Why there is no hub file, if there is none. That must not cost the week its report."""
    try:
        round_ = HubRound.of(hub, job.hub["target"], cube, None)
        name = f"{round_.name}-{job.hub['model']}.{job.hub.get('format', 'csv')}"
        kinds = job.hub.get("output_types")
        write_submission(model, cube, round_, folder / name, output_types=kinds)
    except StgpError as error:
        return str(error).replace(f"{folder}{os.sep}", "")
    return ""
