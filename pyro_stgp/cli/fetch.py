"""Download a public data set."""

import argparse
import shlex


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        choices=("us-covid", "flusight"),
        help="us-covid: New York Times cases to 2022-05-13, Google mobility, Census counties; "
        "flusight: that hub's influenza admissions, locations and tasks, and a map of the states",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        help="files that are already there are kept (default: a folder named after the data set)",
    )
    parser.add_argument("--refresh", action="store_true", help="download them all again")


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.ingest.fetch import DATA_SETS, fetch

    data = DATA_SETS[args.name]
    paths = fetch(data.addresses, args.output or args.name, refresh=args.refresh)
    paths.pop("tasks", None)
    files = " ".join(f"--{role} {shlex.quote(str(path))}" for role, path in paths.items())
    print(f"Each file is under its publisher's terms. {data.remark} Next:")
    print(f"  stgp prepare {files} {data.flags}")
