"""Build a cube from files of counts and regions, or add a later file to one."""

import argparse
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyro_stgp.cli import BAD_INPUT
from pyro_stgp.cli.options import add_output
from pyro_stgp.errors import StgpError
from pyro_stgp.ingest.reading import CHOICES, ROLES, Undecided
from pyro_stgp.phrases import some

_FILES = {
    "deaths": "deaths, if they are not beside the cases",
    "hotspots": "your own labels, daily or by period (default: a `hotspot` column, or else a rule)",
    "adjacency": "pairs of neighbours (default: outlines that touch, or else the nearest)",
    "population": "population, if the regions lack it",
    "outlines": "a map, if the regions are a table",
    "recode": "a table of `old` and `new` codes, to merge or rename places in every file",
}
_CHOICES = {
    "period": "what to sum days to (default: week), and what 202403 is",
    "date_order": "for dates such as 01/02/2021",
    "week_system": "for weeks given by year and number",
    "week_dates": "the day of its week that a weekly date marks (default: end)",
    "decimal": "the decimal mark, for numbers such as 1.234",
    "absent": "what a location's absent rows and blank cells are",
    "duplicates": "what to take of several counts for one location and date",
}
_TEXTS = {
    "encoding": "of files that are not Unicode (default: cp1252)",
    "sheet": "of a workbook, or the layer of a GeoPackage",
    "crs": "of coordinates that don't name their system, such as EPSG:28992",
}
# What a cube has settled, and --append cannot change.
_SETTLED = ("start", "week_ends", "rule")
_NEGATED = {"cumulative": ["--incident"], "added": ["--no-added"]}
_PASSED = (
    *("regions", "covariates", "cumulative", "end", "as_of", "only_reported", "rates"),
    *("line_list", "added", "where", "year", "missing", *_FILES, *_CHOICES, *_TEXTS, *_SETTLED),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cases", required=True, metavar="FILE", help="counts by date and place, long or wide")
    add("--regions", metavar="FILE", help="coordinates or a map; with --append, of new locations")
    add("--append", metavar="CUBE.nc", help="add to this cube; what is revised stays as a vintage")
    for name, text in _FILES.items():
        add(f"--{name}", metavar="FILE", help=text)
    add("--covariates", action="extend", nargs="+", default=[], metavar="FILE", help="any numbers")
    kind = parser.add_mutually_exclusive_group().add_argument
    kind("--cumulative", action="store_const", const=True, help="counts are running totals")
    kind("--incident", action="store_const", const=False, dest="cumulative", help="counts are new")
    add("--where", action="append", metavar="COLUMN=VALUE", help="read only such rows")
    add("--each", metavar="COLUMN", help="write CUBE-VALUE.nc for each disease in this column")
    add("--line-list", action="store_true", help="each row is one case")
    add(
        "--added",
        action=argparse.BooleanOptionalAction,
        help="each row, or each delay's column, holds what one report added to the count",
    )
    add("--rates", action="store_true", help="the values are rates or percentages, not counts")
    add("--start", metavar="DATE", help="the last day of the first period")
    add("--end", metavar="DATE", help="the last day of the last period")
    add("--as-of", metavar="DATE", help="when the counts were published, or the register drawn")
    add("--week-ends", metavar="WEEKDAY", help="for daily counts (default: saturday)")
    add(
        "--rule",
        action="append",
        metavar="NAME=VALUE",
        help="a threshold, such as min_cases=50; sd=2 gives the epidemic threshold",
    )
    add("--only-reported", action="store_true", help="leave out regions with no row of counts")
    add_output(parser, "CUBE.nc", "may be the cube that is appended to")

    add = parser.add_argument_group("where a file can be read in more than one way").add_argument
    add("--column", action="append", metavar="ROLE=NAME", help=f"roles: {', '.join(ROLES)}")
    for name, text in _CHOICES.items():
        add(f"--{name.replace('_', '-')}", choices=CHOICES[name], help=text)
    add("--year", type=int, metavar="Y", help="of weeks or months that have none")
    add("--missing", action="append", metavar="TEXT", help="a cell that means unknown, such as <5")
    for name, text in _TEXTS.items():
        add(f"--{name}", metavar="NAME", help=text)


def run(args: argparse.Namespace) -> int:
    from pyro_stgp.cli.inspect import describe
    from pyro_stgp.cube.contract import open_cube, save_cube
    from pyro_stgp.ingest.appending import append
    from pyro_stgp.ingest.preparation import prepare

    if not args.regions and not args.append:
        raise StgpError("give --regions for a new cube, or --append to add to one")
    options: dict[str, Any] = {name: getattr(args, name) for name in _PASSED}
    options["columns"] = _pairs("--column", args.column, "cases=confirmed")
    try:
        options["rule"] = {
            name: float(value) for name, value in _pairs("--rule", args.rule, "growth=2").items()
        }
    except ValueError:
        raise StgpError("--rule: give a threshold and a number, such as min_cases=50") from None
    _check_output(args)
    if args.append and (fixed := [name for name in _SETTLED if options.pop(name)]):
        flag = fixed[0].replace("_", "-")
        raise StgpError(f"--{flag}: is settled by {args.append}; leave it out with --append")
    if args.each and args.append:
        raise StgpError("--each: makes new cubes; append to each one with --where")
    try:
        if args.each:
            return _each(args, options)
        if args.append:
            cube = append(open_cube(args.append), args.cases, **options)
        else:
            cube = prepare(args.cases, **options)
    except Undecided as error:
        raise StgpError(_with_cure(error, args)) from None
    save_cube(cube, args.output)
    describe(cube, cube.attrs["history"].rpartition("\n\n")[2])
    print(f"\nWrote {args.output}.")
    return 0


def _each(args: argparse.Namespace, options: dict[str, Any]) -> int:
    """Write a cube for each disease. One that cannot be read does not stop the others."""
    from pyro_stgp.cube.contract import save_cube
    from pyro_stgp.cube.inspection import data_warnings
    from pyro_stgp.workflow.diseases import prepare_each

    failed: dict[str, list[str]] = {}  # diseases by message, since many may share one fault
    for disease, path, result in prepare_each(args.cases, args.each, args.output, options):
        if isinstance(result, StgpError):
            failed.setdefault(_with_cure(result, args), []).append(disease)
        else:
            save_cube(result, path)
            print("\n  ".join([f"Wrote {path}.", *data_warnings(result)]))
    for message, diseases in failed.items():
        print(f"stgp: error: no cube for {some(diseases)}: {message}", file=sys.stderr)
    return BAD_INPUT if failed else 0


def _with_cure(error: StgpError, args: argparse.Namespace) -> str:
    if isinstance(error, Undecided) and error.flags:
        return f"{error}. Run: {_command(args, error.flags)}"
    return str(error)


def _command(args: argparse.Namespace, more: Sequence[str]) -> str:
    """The command that was run, with further flags."""
    words = ["stgp", "prepare"]
    for name in ("cases", "append", "each", "column", *_PASSED):
        value, flag = getattr(args, name), f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            words += [flag] if value else _NEGATED.get(name, [])
        elif value is not None:
            for each in value if isinstance(value, list) else [value]:
                words += [f"{flag}={each}"] if str(each).startswith("-") else [flag, str(each)]
    return shlex.join([*words, *more, "-o", str(args.output)])


def _pairs(flag: str, settings: list[str] | None, example: str) -> dict[str, str]:
    for setting in settings or ():
        if "=" not in setting:
            raise StgpError(f"{flag} {setting}: give a name and a value, such as {example}")
    return dict(setting.split("=", 1) for setting in settings or ())


def _check_output(args: argparse.Namespace) -> None:
    inputs = [args.cases, args.regions, *args.covariates, *(getattr(args, n) for n in _FILES)]
    if Path(args.output).resolve() in [Path(name).resolve() for name in inputs if name]:
        raise StgpError(f"{args.output}: is one of the input files; write the cube elsewhere")
