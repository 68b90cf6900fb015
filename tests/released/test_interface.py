"""What users may rely on. A line of interface.txt may be added to, and never cut or changed."""

import inspect
from dataclasses import fields
from pathlib import Path

import pyro_stgp as stgp
from pyro_stgp.cli import build_parser
from pyro_stgp.config import Config
from pyro_stgp.data.reading import Reading
from pyro_stgp.evaluation.diagnostics.diagnosis import Diagnosis
from pyro_stgp.report import figures


def described(name, thing):
    if isinstance(thing, property) or thing in (stgp.StgpError, stgp.Forecaster):
        return name  # a Forecaster comes from `fit` or `load`
    given = inspect.signature(thing).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in given if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def flag(action):
    name = "|".join(action.option_strings) or action.dest.upper()
    return name + (f"={{{','.join(map(str, action.choices))}}}" if action.choices else "")


def interface():
    for prefix, module in (("", stgp), ("figures.", figures)):
        yield from (described(prefix + name, getattr(module, name)) for name in module.__all__)
    for kind in (stgp.Forecaster, Diagnosis):
        public = sorted(name for name in vars(kind) if not name.startswith("_"))
        yield from (described(f"{kind.__name__}.{name}", vars(kind)[name]) for name in public)
    for title, kind in (("options", Config), ("reading_options", Reading)):
        yield f"{title}: {' '.join(option.name for option in fields(kind) if option.init)}"
    for name, command in build_parser()._subparsers._group_actions[0].choices.items():
        yield f"stgp {name} {' '.join(map(flag, command._actions[1:]))}"


def test_the_interface_is_the_promised_one():
    promised = Path(__file__).with_name("interface.txt").read_text(encoding="utf-8")
    assert list(interface()) == promised.splitlines()
