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
    add(
        "--recurrence",
        type=float,
        metavar="R",
        help="periods for each false cluster (default: a year's)",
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
    from pyro_stgp.signals.detection import signals
    from pyro_stgp.signals.words import in_words

    if odd := [span for span in args.exclude if span.count(":") != 1]:
        raise StgpError(f"--exclude {odd[0]}: give two dates, such as 2020-03-01:2022-06-30")
    cubes = [open_cube(path) for path in args.cube]
    names = [
        str(cube.attrs.get("disease") or Path(path).stem)
        for cube, path in zip(cubes, args.cube, strict=True)
    ]
    names = names if len(set(names)) == len(names) else args.cube
    given = dict(zip(names, cubes, strict=True)) if len(cubes) > 1 else cubes[0]
    places, clusters = signals(
        given, args.periods, args.recurrence, [s.split(":") for s in args.exclude]
    )
    for warning in places.attrs["warnings"]:
        log.warning(warning)
    beside = Path(args.output).with_name(f"{Path(args.output).stem}_clusters.csv")
    write_csv(places, args.output)
    write_csv(clusters, beside)
    print(f"{in_words(places, clusters)}\nWrote {args.output} and {beside}.")
