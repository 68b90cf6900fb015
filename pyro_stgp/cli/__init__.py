"""The `stgp` command. Each module here adds one subcommand, and imports its work only to run it."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from pyro_stgp.cli.options import check_weeks_asked
from pyro_stgp.errors import StgpError

COMMANDS: tuple[str, ...] = (
    "init",
    "run",
    "fetch",
    "prepare",
    "inspect",
    "detect",
    "fit",
    "update",
    "forecast",
    "diagnose",
    "backtest",
    "tune",
    "report",
    "export",
    "demo",
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stgp", description="Forecast disease hotspots and cases by region."
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"pyro_stgp.cli.{name}")
        # No abbreviations: a flag added later would break a script that used one.
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


@contextmanager
def messages_shown() -> Iterator[None]:
    """Print the package's log. A handler on the root logger would print Dask's chatter too."""
    log, handler = logging.getLogger("pyro_stgp"), logging.StreamHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack the letters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    args = build_parser().parse_args(argv)
    try:
        from pyro_stgp.cli.guards import guarded

        check_weeks_asked(args)
        with guarded(args), messages_shown():
            status = args.run(args) or 0
        print(end="", flush=True)
        return status
    except BrokenPipeError:  # as after `| head`; Python would flush again at exit, and complain
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except StgpError as error:
        print(f"stgp: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("stgp: interrupted", file=sys.stderr)
        return 130
