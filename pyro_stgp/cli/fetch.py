"""Download a public data set."""

import argparse
import shlex


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", choices=("us-covid",), help="New York Times cases, Google mobility, Census counties"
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

    paths = fetch(DATA_SETS[args.name], args.output or args.name, refresh=args.refresh)
    flags = " ".join(f"--{role} {shlex.quote(str(path))}" for role, path in paths.items())
    print(f"Each file is under its publisher's terms. Next:\n  stgp prepare {flags} -o us.nc")
