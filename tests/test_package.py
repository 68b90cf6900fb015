import ast
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pyro_stgp
from pyro_stgp.cli import COMMANDS
from pyro_stgp.config import Config

ROOT = Path(__file__).parents[1]
# A module may import from its own part and from those before it.
PARTS = "errors storage tables alarms config forecasts data model inference model_file forecaster"
PARTS = [*PARTS.split(), "evaluation", "report", "cli"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_one_way():
    package = ROOT / "pyro_stgp"
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = PARTS.index(path.relative_to(package).parts[0].removesuffix(".py"))
        for name in imported(path):
            top, _, rest = name.partition(".")
            assert top != "pyro_stgp" or rest.split(".")[0] in PARTS[: own + 1], (path, name)


def test_help_loads_no_heavy_library():
    code = "import sys, pyro_stgp.cli as cli; cli.build_parser(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "argparse" in loaded and not {"torch", "numpy", "pandas", "xarray"} & set(loaded)


def test_the_reference_covers_every_name_command_and_option():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert all(getattr(pyro_stgp, name) for name in pyro_stgp.__all__)
    names = [*pyro_stgp.__all__, *(f"stgp {name}" for name in COMMANDS)]
    names += [option.name for option in fields(Config)]
    assert [name for name in names if f"`{name}" not in reference] == []
