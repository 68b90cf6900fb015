"""Download a public data set."""

import argparse
import shlex


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        choices=("us-covid", "flusight", "covid-hub", "rsv-hub"),
        help="us-covid: New York Times cases to 2022-05-13, Google mobility, Census counties; the "
        "others: that CDC hub's admissions, emergency visits and configuration, a map of the "
        "states, and for flusight ILI+ as a history",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        help="files that are already there are kept (default: a folder named after the data set)",
    )
    parser.add_argument(
        "--refresh", action="store_true", help="download them again, but for a history"
    )


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.ingest.fetch import DATA_SETS, fetch
    from pyro_stgp.workflow.recipes import RECIPES, derive_files

    paths = fetch(DATA_SETS[args.name], args.output or args.name, refresh=args.refresh)
    print("Each file is under its publisher's terms.")
    flags = ["-o", "us.nc"]
    if recipe := RECIPES.get(args.name):
        derive_files(paths)
        job = ["--hub", str(paths["tasks"]), "--model-id", "TEAM-MODEL"]
        print(f"For a weekly submission:\n  stgp init {shlex.join(job)}\nFor a cube of admissions:")
        where = [f"--where=target={recipe.admissions[0]}"] * ("visits" not in paths)
        paths = {role: paths[role] for role in ("cases", "regions", "population")}
        flags = ["--incident", *where, "-o", f"{args.name}.nc"]
    else:
        print("The New York Times file ends on 2022-05-13, so it serves studies of the past. Next:")
    files = [word for role, path in paths.items() for word in (f"--{role}", str(path))]
    print(f"  stgp prepare {shlex.join([*files, *flags])}")
