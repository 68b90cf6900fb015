"""Find places with more cases than usual, in one cube or several. It needs no model."""

import argparse
import logging
from pathlib import Path

from pyro_stgp.cli.options import add_output, positive
from pyro_stgp.errors import StgpError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cube", nargs="+", help="one for each disease")
    add(
        "--periods",
        type=positive,
        default=1,
        metavar="N",
        help="judge the last N periods (default: 1)",
    )
    add("--days", type=positive, metavar="N", help="judge each of the last N days instead")
    add(
        "--alert-at",
        type=positive,
        metavar="N",
        help="N cases in a place are always a signal",
    )
    add(
        "--recurrence",
        type=float,
        metavar="R",
        help="periods, or days, for each false cluster (default: a year's)",
    )
    add(
        "--exclude",
        action="append",
        default=[],
        metavar="FIRST:LAST",
        help="dates that are no usual level",
    )
    add_output(parser, "FILE.csv", "a row for each place; the clusters go to FILE_clusters.csv")


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.cube.contract import open_cube
    from pyro_stgp.safe_csv import write_csv
    from pyro_stgp.signals.detection import findings_in, table_of
    from pyro_stgp.signals.settings import Settings
    from pyro_stgp.signals.words import in_words

    if odd := [span for span in args.exclude if span.count(":") != 1]:
        raise StgpError(f"--exclude {odd[0]}: give two dates, such as 2020-03-01:2022-06-30")
    exclude = [span.split(":") for span in args.exclude]
    settings = Settings(args.periods, args.recurrence, exclude, args.days, args.alert_at)
    cubes = [open_cube(path) for path in args.cube]
    names = [
        str(cube.attrs.get("disease") or Path(path).stem)
        for cube, path in zip(cubes, args.cube, strict=True)
    ]
    names = names if len(set(names)) == len(names) else args.cube
    given = dict(zip(names, cubes, strict=True)) if len(cubes) > 1 else cubes[0]
    findings, warnings = findings_in(given, settings)
    for warning in warnings:
        log.warning(warning)

    beside = Path(args.output).with_name(f"{Path(args.output).stem}_clusters.csv")
    write_csv(table_of(findings, "location"), args.output)
    write_csv(table_of(findings, "cluster"), beside)
    print(in_words(findings))
    if len(findings) < len(cubes):
        print(f"Not judged: {', '.join(name for name in names if name not in findings)}.")
    print(f"Wrote {args.output} and {beside}.")
