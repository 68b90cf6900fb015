"""What users may rely on. Each release adds its lines to interface.txt, and changes none."""

import inspect
from dataclasses import fields
from pathlib import Path

import pytest

import pyro_stgp as stgp
from pyro_stgp.cli import build_parser
from pyro_stgp.config import Config
from pyro_stgp.diagnostics.diagnosis import Diagnosis
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.report import figures

PROMISED = Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines()
OWNERS = {"": stgp, "figures": figures, "Forecaster": stgp.Forecaster, "Diagnosis": Diagnosis}
OPTIONS = {"options:": Config, "reading_options:": Reading}


def call_breaks(promised, function):
    """Why a call that fitted the signature `promised` might now fail, or mean something else."""
    exec(f"def old({promised}: ...", scope := {})
    old = inspect.signature(scope["old"]).parameters
    new = {k: p for k, p in inspect.signature(function).parameters.items() if k != "self"}
    for position, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if now is None:
            yield f"{name} is gone"
        elif was.kind is was.POSITIONAL_OR_KEYWORD and (
            now.kind is not was.kind or list(new).index(name) != position
        ):
            yield f"{name} has moved"
        elif was.default is not was.empty and now.default != was.default:
            yield f"{name} has another default"
    for name, now in new.items():
        gathers = now.kind in (now.VAR_POSITIONAL, now.VAR_KEYWORD)
        if name not in old and now.default is now.empty and not gathers:
            yield f"{name} is new and required"


def command_breaks(promised, command):
    actions = {
        name: action
        for action in command._actions
        for name in action.option_strings or [action.dest.upper()]
    }
    known = []
    for word in promised:
        names, _, choices = word.partition("=")
        for name in names.split("|"):
            known.append(name)
            if name not in actions:
                yield f"{name} is gone"
            elif choices and set(choices[1:-1].split(",")) - set(map(str, actions[name].choices)):
                yield f"{name} has lost a choice"
    yield from (
        f"{k} is new and required" for k in actions if actions[k].required and k not in known
    )
    old, new = ([name for name in names if name[0] != "-"] for names in (known, actions))
    if old != new[: len(old)]:
        yield "its arguments have moved"


def commands():
    return build_parser()._subparsers._group_actions[0].choices


@pytest.mark.parametrize("line", PROMISED, ids=lambda line: line.partition("(")[0][:30])
def test_a_promise_is_kept(line):
    first, *words = line.split()
    if first == "stgp":
        assert list(command_breaks(words[1:], commands()[words[0]])) == []
    elif first in OPTIONS:
        assert set(words) <= {option.name for option in fields(OPTIONS[first]) if option.init}
    else:
        path, _, signature = line.partition("(")
        owner, _, name = path.rpartition(".")
        thing = getattr(OWNERS[owner], name)
        assert not signature or list(call_breaks(signature, thing)) == []


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a, b=1, d=0, *, e=0, c=2, **more: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_an_added_argument_is_told_from_a_break(function, broken):
    assert any(call_breaks("a, b=1, *, c=2)", function)) == broken


@pytest.mark.parametrize(
    ("promised", "broken"),
    [
        ("MODEL CUBE -o|--output --device={cpu}", False),
        ("MODEL CUBE -o|--output --gone", True),
        ("MODEL CUBE -o|--output --device={cpu,tpu}", True),
        ("CUBE MODEL -o|--output", True),
        ("MODEL CUBE", True),
    ],
)
def test_an_added_flag_is_told_from_a_break(promised, broken):
    assert any(command_breaks(promised.split(), commands()["update"])) == broken
