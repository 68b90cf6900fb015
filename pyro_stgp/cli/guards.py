"""What every command is kept from destroying."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager

from pyro_stgp.storage import check_suffix, check_target, protected

# The kind and format of a command's output, so that a slip is found before the long work.
_OUTPUTS = {
    "prepare": ("cube", "netCDF"),
    "fit": ("model", "netCDF"),
    "update": ("model", "netCDF"),
    "diagnose": ("diagnostics", "netCDF"),
    "detect": (None, "CSV"),
    "report": (None, "HTML"),
    "init": (None, "TOML"),
}
# The one input that a command may replace with its newer self.
_RENEWED = {"prepare": "append", "update": "model"}


@contextmanager
def guarded(args: argparse.Namespace) -> Iterator[None]:
    """Any file that an argument names is an input, whichever flag it came by."""
    output = getattr(args, "output", None)
    inputs = [
        word
        for name, value in vars(args).items()
        if name not in ("command", "output", _RENEWED.get(args.command))
        for word in (value if isinstance(value, list) else [value])
        if isinstance(word, str)
    ]
    with protected(inputs):
        if output and args.command in _OUTPUTS:
            kind, form = _OUTPUTS[args.command]
            check_target(output, kind)
            check_suffix(output, form)
        yield
