"""Say what a cube holds, how it was made and what looks wrong."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cube")


def run(args: argparse.Namespace) -> None:
    from pyro_stgp.cube.contract import open_cube

    cube = open_cube(args.cube)
    describe(cube, str(cube.attrs.get("history", cube.attrs.get("source", ""))))


def describe(cube: "xr.Dataset", account: str) -> None:
    from pyro_stgp.cube.account import WARNING
    from pyro_stgp.cube.inspection import data_warnings, summary

    sections = {
        "What was done": [line for line in account.splitlines() if line],
        "What the cube holds": summary(cube),
        "What looks wrong": data_warnings(cube, with_account=False)
        or ["See the warnings above." if WARNING in account else "Nothing was found."],
    }
    print("\n\n".join("\n  ".join([title, *lines]) for title, lines in sections.items() if lines))
