import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pyro_stgp
from pyro_stgp.cli import COMMANDS
from pyro_stgp.config import Config

ROOT = Path(__file__).parents[1]


def test_imports_point_one_way():
    """The layers are in pyproject.toml."""
    linter = Path(sys.executable).with_name("lint-imports")
    done = subprocess.run([linter, "--no-cache"], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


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
