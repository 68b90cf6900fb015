"""The one error that users are meant to read."""

from importlib import import_module
from types import ModuleType


class StgpError(ValueError):
    """Bad input. The message names the file, the place and the cure."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise StgpError(
            f"this needs {module}, which is not installed; "
            f'run pip install ".[{extra}]" in a clone of pyro-stgp'
        ) from error
