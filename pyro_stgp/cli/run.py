"""Do the week's work: take in the new data, forecast, and write a dated folder with the report."""

import argparse
import sys

NO_NEW_DATA, NO_HUB_FILE, BUSY = 3, 4, 75


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("job", metavar="FILE.toml", help="`stgp init` writes one")
    add("--as-of", metavar="DATE", help="when the cases were published, or the register drawn")
    add("--accept", action="store_true", help="take a download that looks cut short or collapsed")
    add(
        "--retract",
        metavar="EDITION",
        help="first take back the download of this edition's folder, or the vintage of this date",
    )
    add(
        "--expect-new",
        action="store_true",
        help=f"exit with {NO_NEW_DATA} if nothing is new",
    )
    parser.epilog = (
        "Exit status: 0 done, or nothing new; 1 bad input, and nothing changed; "
        f"{NO_HUB_FILE} done but for the hub's file; {BUSY} another run is at work."
    )


def run(args: argparse.Namespace) -> int:
    from pyro_stgp.workflow.editions import REPORT, Busy
    from pyro_stgp.workflow.weekly import run_job

    try:
        edition, new = run_job(args.job, args.as_of, args.accept, args.retract)
    except Busy as error:
        print(f"stgp: {error}", file=sys.stderr)
        return BUSY
    if not new:
        print(f"No new data, so nothing was changed. The newest forecast is in {edition.folder}.")
        return NO_NEW_DATA * args.expect_new
    print(f"Wrote {edition.folder}. Open the report in a browser: {edition.folder / REPORT}")
    if problem := edition.record.hub_error:
        print(f"stgp: error: no file for the hub: {problem}", file=sys.stderr)
        return NO_HUB_FILE
    if hub := edition.record.settings["hub"]:
        print("For the hub:", *edition.folder.glob(f"*-{hub['model']}.*"))
    return 0
