"""Take back a download or a vintage: the cube without it, and the model that never saw it."""

import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import xarray as xr

from pyro_stgp.cube.contract import open_cube, save_cube
from pyro_stgp.cube.days import show, to_days
from pyro_stgp.cube.retraction import RETRACTED, without_vintages
from pyro_stgp.cube.vintages import as_of, vintage_dates
from pyro_stgp.errors import StgpError
from pyro_stgp.phrases import some
from pyro_stgp.workflow.downloads import Download, downloads_of
from pyro_stgp.workflow.editions import CUBE, MODEL, Digests, Edition
from pyro_stgp.workflow.intake import Intake, read
from pyro_stgp.workflow.job_file import FILES, JobFile
from pyro_stgp.workflow.learning import learn, reason_to_refit


def taken_back(
    job: JobFile, now: Digests, earlier: list[Edition], name: str, folder: Path
) -> Edition:
    """The last edition as it would be without `name`, with its cube and model in `folder`."""
    if not earlier:
        raise StgpError(f"--retract {name}: {job.at(job.output)} has no edition yet; leave it out")
    last, by_number = earlier[-1].record, {each.record.number: each for each in earlier}
    cube = open_cube(earlier[-1].folder / CUBE)
    downloads = downloads_of(earlier, cube)
    bad, day = _named(name, by_number, downloads)
    retracted = last.retracted + [bad.edition] * (day is None)
    if day is None:
        kept = [each for each in downloads if each is not bad]
    else:
        kept = [
            each._replace(vintages=[v for v in each.vintages if v != day]) for each in downloads
        ]
        blocked = [*cube.attrs.get(RETRACTED, "").split(), show(day)]
        cube = cube.assign_attrs({RETRACTED: " ".join(blocked)})
    # A later download of the same day has replaced what this one said.
    amended = {v for each in kept if each.edition > bad.edition for v in each.vintages}
    days = [v for v in ([day] if day else bad.vintages) if v not in amended]

    spoiled = sorted({*last.spoiled, *(n for n in by_number if n >= bad.edition)})
    sound = [e for n, e in by_number.items() if n >= downloads[0].edition and n not in spoiled]
    base = sound[-1] if sound else None
    steps = [each for each in kept if base is None or each.edition > base.record.number]
    if base and not steps and (base.folder / CUBE).is_file():
        clean = open_cube(base.folder / CUBE)
    elif len(days) >= len(vintage_dates(cube)):
        raise StgpError(
            f"--retract {name}: brought all the data there are; move the editions out of "
            f"{job.at(job.output)}, and run the job on the right file"
        )
    else:
        unread = [by_number[n].record.digests["cases"] for n in retracted if n in by_number]
        again = bad.dated_by == "column" and days and now["cases"] not in unread
        clean, kept = _without(cube, days, kept, job if again else None)
        steps = kept[len(kept) - len(steps) :]
    # A paragraph for each download: the warnings about this one must not reach the report.
    account = cube.attrs["history"].split("\n\n")
    if day is None and len(account) == len(downloads):
        del account[downloads.index(bad)]
    account[-1] += f"\nTook back the {'vintage' if day else 'download'} of {Path(name).name}."
    folder.mkdir()
    save_cube(clean.assign_attrs(history="\n\n".join(account)), folder / CUBE)

    newest = by_number.get(kept[-1].edition, earlier[-1]) if kept else earlier[-1]
    learned = _relearn(job, now, clean, steps, base, earlier[-1], folder).record
    record = replace(
        learned,
        number=last.number,
        settings=learned.settings | {"data": newest.record.settings["data"]},
        digests=learned.digests | {k: v for k, v in newest.record.digests.items() if k in FILES},
        ended=newest.record.ended,
        appended=last.appended,
        downloads=[each._asdict() for each in kept],
        retracted=retracted,
        spoiled=spoiled,
    )
    return Edition(folder, record)


def _named(
    name: str, editions: dict[int, Edition], downloads: list[Download]
) -> tuple[Download, int | None]:
    """The download, and the day if only one of the vintages in its table is meant."""
    folders = {editions[d.edition].folder.name: d for d in downloads if d.edition in editions}
    if (found := folders.get(Path(name).name)) is not None:
        return found, None
    days = {show(day): (each, day) for each in downloads for day in each.vintages}
    if name in days and name not in (edition.folder.name for edition in editions.values()):
        found, day = days[name]
        return found, day if found.dated_by == "column" else None
    vintages = f", or of the vintages {some([*days][::-1])}" * bool(days)
    raise StgpError(
        f"--retract {name}: is no edition whose download is in the cube, and no vintage; give one "
        f"of the editions {some([*folders][::-1])}{vintages}"
    )


def _without(
    cube: xr.Dataset, days: list[int], kept: list[Download], job: JobFile | None
) -> tuple[xr.Dataset, list[Download]]:
    """The cube and its downloads without some vintages. A `job`'s table may hold all the later."""
    if not days:
        return cube, kept
    held = to_days(vintage_dates(cube)).tolist()
    others = [day for day in held if day not in days]
    if job is not None:
        with suppress(StgpError):
            before = as_of(cube, show(days[0] - 1)) if days[0] > held[0] else None
            again = as_of(read(job, before, None), show(others[-1]))
            found = {*to_days(vintage_dates(again)).tolist()}
            if found >= {*others} and (before is not None or RETRACTED not in cube.attrs):
                return again, kept
    moved, newest = {}, 0
    for day in others:
        for each in kept:
            if each.dated_by == "content" and each.vintages == [day] and day > days[0]:
                moved[day] = min(day, max(newest, each.last) + 1)
        newest = moved.get(day, day)
    scopes = {day: each.scope() for each in kept for day in each.vintages}
    kept = [each._replace(vintages=[moved.get(v, v) for v in each.vintages]) for each in kept]
    return without_vintages(cube, days, scopes, moved), kept


def _relearn(
    job: JobFile,
    now: Digests,
    cube: xr.Dataset,
    steps: list[Download],
    base: Edition | None,
    newest: Edition,
    folder: Path,
) -> Edition:
    """From the last model that is sound, go through the later downloads as the runs did."""
    if base and (base.folder / MODEL).is_file():
        shutil.copyfile(base.folder / MODEL, folder / MODEL)
    days = [each.vintages[-1] for each in steps if each.vintages]
    today = replace(newest.record, settings=job.settings(), digests=now)

    def week(at: int) -> Intake:
        return Intake(cube if at == len(days) - 1 else as_of(cube, show(days[at])), True, True, [])

    # A fresh fit forgets all before it, so only the weeks from the last one need to be learned.
    last = planned = base and Edition(folder, base.record)
    start = 0
    for at in range(len(days)):
        intake = week(at)
        if reason_to_refit(job, now, intake, planned):
            start, last = at, None if at else last
            fitted = f"{intake.cube.get_index('time')[-1]:%F}"
            planned = Edition(newest.folder, replace(today, fitted=fitted))
    for at in range(start, len(days)):
        model, fitted = learn(job, now, week(at), last, folder.parent.parent)
        model.save(folder / MODEL)
        last = Edition(folder, replace(today, fitted=fitted))
    return last or newest
