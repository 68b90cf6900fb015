"""The `stgp` command. Each module here adds one subcommand, and imports its work only to run it."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import TextIO

from pyro_stgp import __version__
from pyro_stgp.cli.options import check_weeks_asked
from pyro_stgp.errors import DiskError, StgpError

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
    "chap",
    "demo",
)
BAD_INPUT, DISK_FULL = 1, 74  # the second is EX_IOERR of sysexits.h


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stgp", description="Forecast disease hotspots and cases by region."
    )
    parser.add_argument("--version", action="version", version=f"stgp {__version__}")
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
    from tqdm import tqdm

    from pyro_stgp.progress import always_shown

    class AboveProgress(logging.StreamHandler):
        def emit(self, record: logging.LogRecord) -> None:
            with tqdm.external_write_mode(self.stream):
                super().emit(record)

    log = logging.getLogger("pyro_stgp")
    handler = AboveProgress() if sys.stderr and sys.stderr.isatty() else logging.StreamHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with always_shown():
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
    except BrokenPipeError:  # as after `| head`
        _abandon(sys.stdout)
        return 141
    except StgpError as error:
        return _fail(str(error), DISK_FULL if _is_of_the_disk(error) else BAD_INPUT)
    except OSError as error:
        if not _is_of_the_disk(error):
            raise
        problem = f"{error.filename or 'the output'}: cannot be written ({error.strerror})"
        return _fail(f"{problem}; {DiskError.CURE}", DISK_FULL)
    except KeyboardInterrupt:
        print("stgp: interrupted", file=sys.stderr)
        return 130


def _is_of_the_disk(error: BaseException | None) -> bool:
    """By its cause too, since a step may put an error in its own words."""
    if isinstance(error, OSError) and error.errno in DiskError.CODES:
        return True
    return error is not None and _is_of_the_disk(error.__cause__)


def _fail(message: str, status: int) -> int:
    """The status holds even where the messages go to the same full disk."""
    for stream, text in ((sys.stdout, ""), (sys.stderr, f"stgp: error: {message}\n")):
        try:
            print(text, end="", file=stream, flush=True)
        except OSError:
            _abandon(stream)
    return status


def _abandon(stream: TextIO) -> None:
    """Python would flush it again at exit, and complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
