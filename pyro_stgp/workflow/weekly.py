"""The run of one series: take in the new data, learn from them, and issue an edition."""

import logging
import shutil
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from pyro_stgp.cube.account import WARNING
from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import open_cube, save_cube
from pyro_stgp.errors import StgpError
from pyro_stgp.evaluation.scores import score
from pyro_stgp.export.geojson import write_geojson
from pyro_stgp.export.hub_tasks import Hub
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.prediction.forecasts import save_forecast
from pyro_stgp.progress import doing
from pyro_stgp.report.page import shown_forecast, write_page
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.storage import PathLike, protected
from pyro_stgp.workflow import editions
from pyro_stgp.workflow.downloads import Download
from pyro_stgp.workflow.editions import Digests, Edition, Record
from pyro_stgp.workflow.intake import Intake, caught_up, digests, line_ends, take_in
from pyro_stgp.workflow.issued import as_issued, baseline
from pyro_stgp.workflow.job_file import FILES, JobFile, seen_from
from pyro_stgp.workflow.learning import learn
from pyro_stgp.workflow.retraction import taken_back
from pyro_stgp.workflow.series import FOLDERS
from pyro_stgp.workflow.signals import write_signals
from pyro_stgp.workflow.submitting import hub_of, submit

log = logging.getLogger(__name__)
_PAST = "past"  # within a draft: the last edition, as it would be without what is taken back
_NAMES = ("disease", "unit", "title")


class Outcome(NamedTuple):
    edition: Edition  # the newest
    new: bool


def run_job(path: PathLike) -> Outcome:
    return run_series(JobFile.read(path), None, False, None)


@doing("job")
def run_series(job: JobFile, as_of: str | None, accept: bool, retract: str | None) -> Outcome:
    """`as_of` dates the file of cases, and `accept` takes it though it looks faulty.

    `retract` names an edition or a vintage, which is taken back first.
    """
    output, now, hub = job.at(job.output), digests(job), hub_of(job)
    if (output / FOLDERS).exists():
        raise StgpError(
            f"{job.path}: has one series, and {output} holds several; set output to the folder "
            "of that series there, or to a new one"
        )
    with (
        protected([job.path, *(file for _, file in job.files())]),
        editions.held(output) as earlier,
    ):
        if last := earlier[-1] if earlier else None:
            _check_owner(job, output / last.record.job)
        with editions.draft(output) as folder:
            if retract is not None:
                last = taken_back(job, now, earlier, retract, folder / _PAST)
            intake = _news(job, now, earlier, last, as_of, accept)
            if last and retract is not None:
                if intake is None:
                    now = now | {k: v for k, v in last.record.digests.items() if k in FILES}
                    cube = open_cube(last.folder / editions.CUBE)
                    intake = Intake(cube, False, last.record.appended, [])
                intake.warnings.insert(0, f"The data of {Path(retract).name} were taken back.")
            if intake:
                record = _issue(job, now, intake, hub, earlier, last, folder)
                shutil.rmtree(folder / _PAST, ignore_errors=True)
                last = editions.publish(folder, record)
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


def _news(
    job: JobFile,
    now: Digests,
    earlier: list[Edition],
    last: Edition | None,
    as_of: str | None,
    accept: bool,
) -> Intake | None:
    """The cube to forecast from, unless neither the data nor the job give cause to."""
    if last is None:
        return take_in(job, now, None, as_of, accept)
    then, settings, cases = last.record, job.settings(), job.at(job.data["cases"])
    if now == then.digests and settings == then.settings and not (as_of and job.is_register()):
        if intake := caught_up(job, last, as_of):
            return intake
        if job.is_register():
            log.warning("If %s is up to date, and had no new case, add --as-of DATE.", cases)
        return None
    same = [edition for edition in earlier if edition.record.digests["cases"] == now["cases"]]
    if same and now["cases"] != then.digests["cases"]:
        if same[0].record.number not in then.retracted:
            log.warning(
                "%s is the file that %s took in, and newer data have come since. If those were "
                "wrong, take them back with --retract.",
                cases,
                same[0].folder,
            )
            return None
        if not accept:
            log.warning("%s was taken back, so it is not read; --accept reads it again.", cases)
            return None
    intake = take_in(job, now, last, as_of, accept)
    keys = (settings.keys() | then.settings.keys()) - {"data"}
    changed = [key for key in keys if settings.get(key) != then.settings.get(key)]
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
    last: Edition | None,
    folder: Path,
) -> Record:
    """Write an edition's files."""
    cube, then = intake.cube.copy(), last.record if last else None
    cube.attrs = {key: value for key, value in cube.attrs.items() if key not in _NAMES}
    cube.attrs |= {key: getattr(job, key) for key in _NAMES if getattr(job, key)}
    cube.encoding["source"] = str(job.at(job.data["cases"]))
    if intake.changed:
        account = cube.attrs["history"].rpartition("\n\n")[2].splitlines()
        log.info("\n".join(line for line in account if not line.startswith(WARNING)))
    save_cube(cube, folder / editions.CUBE)
    model, fitted = learn(job, now, intake._replace(cube=cube), last, folder.parent)
    model.save(folder / editions.MODEL)

    standing = [e for e in earlier if then and e.record.number not in then.retracted]
    hub_date, hub_error = submit(job, hub, model, cube, folder) if hub else ("", "")
    lack = "The hub's file lacks a target." if hub_date else "No file was written for the hub."
    remarks = [*intake.warnings, *[lack] * bool(hub_error)]
    config = _write_outputs(job, model, cube, standing, remarks, folder)
    number, downloads = then.number + 1 if then else 1, then.downloads if then else []
    if intake.changed:
        old = open_cube(last.folder / editions.CUBE) if last and intake.appended else None
        downloads = [*downloads * intake.appended, Download.of(number, cube, old)._asdict()]
    return Record(
        number=number,
        origin=f"{cube.get_index('time')[-1]:%F}",
        job=seen_from(folder.parent, str(job.path)),
        settings=job.settings(),
        digests=now,
        appended=intake.appended,
        fitted=fitted,
        config=config,
        hub_error=hub_error,
        hub_date=hub_date,
        ended=then.ended if then and not intake.changed else line_ends(job),
        downloads=downloads,
        retracted=then.retracted if then else [],
        spoiled=then.spoiled if then else [],
    )


def _write_outputs(
    job: JobFile,
    model: Forecaster,
    cube: xr.Dataset,
    earlier: list[Edition],
    remarks: list[str],
    folder: Path,
) -> str:
    """The tables and the report; gives the options used. The `earlier` editions still stand."""
    made = shown_forecast(model, cube, job.alarm or None, job.quantiles, job.horizon)
    _write_forecasts(made.drop_dims("sample"), cube, folder)
    previous = earlier[-1].folder if earlier else None
    signals = write_signals(cube, job.recurrence, folder, previous=previous, alert_at=job.alert_at)
    if job.geojson:
        places = signals.findings.latest if signals else None
        write_geojson(made.drop_dims("sample"), cube, folder / "forecasts.geojson", places)
    if (past := as_issued(earlier, cube, made)) is not None:
        write_csv(score(past), folder / editions.SCORES)
        write_csv(score(past, by="week"), folder / f"scores_by_{calendar_of(cube).period}.csv")
    warnings = write_page(
        model,
        cube,
        made,
        folder / editions.REPORT,
        past if past is not None and 1 in past["horizon"] else None,
        signals=signals,
        issued=True,
        warnings=remarks,
    )
    for warning in (text for text in warnings if text not in made.attrs.get("warnings", "")):
        log.warning(WARNING + warning)  # the forecast has told its own
    return replace(model.config, alarm=made.attrs["alarm_policy"]).to_json()


def _write_forecasts(made: xr.Dataset, cube: xr.Dataset, folder: Path) -> None:
    save_forecast(made, folder / editions.FORECAST)
    save_forecast(baseline(cube, made), folder / editions.BASELINE)
    ahead = made["horizon"].values > 0
    save_forecast(made.isel(horizon=ahead), folder / "forecasts.csv")
    if not ahead.all():
        save_forecast(made.isel(horizon=~ahead), folder / "nowcasts.csv")
