"""The one error that users are meant to read."""

import errno
from importlib import import_module
from types import ModuleType


class StgpError(ValueError):
    """Bad input. The message names the file, the place and the cure."""


class DiskError(StgpError):
    """The disk is full or failing, which is no fault of the input."""

    CODES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
    CURE = "free some space on its disk, or raise the quota, and run the same command again"


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise StgpError(
            f"this needs {module}, which is not installed; "
            f'run pip install ".[{extra}]" in a clone of pyro-stgp'
        ) from error
