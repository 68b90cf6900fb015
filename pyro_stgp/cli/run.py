"""Take in the new data, forecast, and write a dated folder with the report."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from pyro_stgp.cli import BAD_INPUT

if TYPE_CHECKING:
    from pyro_stgp.workflow.job_file import JobFile

NO_NEW_DATA, NO_HUB_FILE, BUSY = 3, 4, 75


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("job", metavar="FILE.toml", help="`stgp init` writes one")
    add("--as-of", metavar="DATE", help="when the cases were published, or the register drawn")
    add("--accept", action="store_true", help="take a download that looks cut short or collapsed")
    add(
        "--retract",
        metavar="EDITION",
        help="first take back the download of this edition's folder, or the vintage of this date; "
        "SERIES/EDITION for one series of several",
    )
    add(
        "--expect-new",
        action="store_true",
        help=f"exit with {NO_NEW_DATA} if nothing is new",
    )
    parser.epilog = (
        "Exit status: 0 done, or nothing new; 1 bad input, and nothing changed; "
        f"{NO_HUB_FILE} done but for some of the hub's file; {BUSY} another run is at work."
    )


def run(args: argparse.Namespace) -> int:
    from pyro_stgp.workflow.editions import Busy
    from pyro_stgp.workflow.job_file import JobFile

    job = JobFile.read(args.job)
    try:
        return (_several if job.is_several() else _one)(job, args)
    except Busy as error:
        print(f"stgp: {error}", file=sys.stderr)
        return BUSY


def _one(job: "JobFile", args: argparse.Namespace) -> int:
    from pyro_stgp.workflow.editions import REPORT
    from pyro_stgp.workflow.submitting import hub_file
    from pyro_stgp.workflow.weekly import run_series

    edition, new = run_series(job, args.as_of, args.accept, args.retract)
    if not new:
        print(f"No new data, so nothing was changed. The newest forecast is in {edition.folder}.")
        return NO_NEW_DATA * args.expect_new
    print(f"Wrote {edition.folder}. Open the report in a browser: {edition.folder / REPORT}")
    return _tell_of_hub(hub_file(edition), edition.record.hub_error.splitlines())


def _several(job: "JobFile", args: argparse.Namespace) -> int:
    from pyro_stgp.workflow.several import run_several

    done = run_several(job, args.as_of, args.accept, args.retract)
    for edition in done.new:
        print(f"Wrote {edition.folder}.")
    print(
        "No new data. " * (not done.new and not done.errors)
        + f"Open the index in a browser: {done.page}"
    )
    status = NO_NEW_DATA * args.expect_new
    if done.new:
        status = _tell_of_hub(done.hub_file, done.hub_errors)
    for name, problem in done.errors.items():
        print(f"stgp: error: {name}: {problem}", file=sys.stderr)
    return BAD_INPUT if done.errors else status


def _tell_of_hub(path: Path | None, problems: list[str]) -> int:
    if path:
        print(f"For the hub: {path}")
    lack = "the hub's file lacks a target" if path else "no file for the hub"
    for problem in problems:
        print(f"stgp: error: {lack}: {problem}", file=sys.stderr)
    return NO_HUB_FILE * bool(problems)
