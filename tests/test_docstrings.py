"""Every public name documents its parameters, and has an example that runs."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import pyro_stgp as stgp
from pyro_stgp.diagnostics.diagnosis import Diagnosis
from pyro_stgp.report import figures

PUBLIC = {name: getattr(stgp, name) for name in stgp.__all__}
PUBLIC |= {f"figures.{name}": getattr(figures, name) for name in figures.__all__}
for owner in (stgp.Forecaster, Diagnosis):
    methods = inspect.getmembers(owner, inspect.isfunction)
    PUBLIC |= {f"{owner.__name__}.{name}": value for name, value in methods if name[0] != "_"}
del PUBLIC["StgpError"]
MADE_FOR_THE_USER = ("Forecaster",)  # its arguments are internal


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", text, re.S | re.M)
    return found[1] if found else ""


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in MADE_FOR_THE_USER])
def test_parameters_and_results_are_documented(name):
    text, signature = inspect.getdoc(PUBLIC[name]) or "", inspect.signature(PUBLIC[name])
    headings = re.findall(r"^(\S[^:\n]*)", section(text, "Parameters"), re.M)
    documented = {word for heading in headings for word in re.findall(r"\w+", heading)}
    wanted = set(signature.parameters) - {"self"}
    assert wanted <= documented
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        assert documented <= wanted
    if inspect.isfunction(PUBLIC[name]) and signature.return_annotation is not None:
        assert section(text, "Returns")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, printed = inspect.getdoc(PUBLIC[name]) or "", []
    test = doctest.DocTestParser().get_doctest(text, {"stgp": stgp}, name, None, 0)
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    failed, attempted = runner.run(test, out=printed.append)
    plt.close("all")
    assert attempted and not failed, "".join(printed)
