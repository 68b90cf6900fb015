"""The examples in the docstrings of the public data functions."""

import doctest

import pytest

import pyro_stgp

NAMES = ["prepare", "append", "as_of", "simulate", "open_cube", "save_cube"]


@pytest.mark.parametrize("name", NAMES)
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = doctest.DocTestFinder().find(getattr(pyro_stgp, name), globs={})
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed
