"""The account of how a cube was made: its `history`, a paragraph for each prepare or append."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.days import show
from pyro_stgp.cube.reported import ReportedCounts
from pyro_stgp.cube.totals import LARGEST_FIRST_COUNT
from pyro_stgp.phrases import counted, some

WARNING = "Warning: "
_FOLDER = re.compile(r"^(?:[A-Za-z]:)?[^:,]*[/\\](?=[^/\\:,]+(?:[:,]| is ))")
_FIGURE = re.compile(r"\d[\d,.-]*( \w+)?")  # with its noun, which may be plural


def account_of(
    name: str, reports: ReportedCounts, weeks: np.ndarray, ids: pd.Index
) -> Iterator[str]:
    """What became of some reports on their way to the counts of these weeks."""
    sums = reports.weekly()[-len(weeks) :]
    if (sums < 0).any():
        yield (
            f"{counted((sums < 0).sum(), 'location-week')} of {name} summed to less than 0 "
            f"({sums[sums < 0].sum():,.0f} in all) and were set to 0."
        )
    if reports.cumulative and reports.restarts:
        yield (
            f"The totals of {name} start again from 0 on {some(map(show, reports.restarts))}, so "
            "there the total itself is the new count."
        )
    if not reports.cumulative or name != "cases":
        return
    reported = ~np.isnan(reports.values)
    joined = (reported & np.isnan(reports.rises))[reported.any(axis=1).argmax() + 1 :].any(axis=0)
    joined[list(reports.newcomers)] = False
    if joined.any():
        yield WARNING + (
            f"The first total of {some(ids[joined])} came late and above {LARGEST_FIRST_COUNT}; "
            "it is a starting point, not new cases, and its week is unknown."
        )
    if (skipped := reports.skipped[-len(weeks) :]).any():
        yield WARNING + (
            f"A bulletin of running totals was skipped, or repeats the one before, in the week to "
            f"{some(map(show, weeks[skipped.any(axis=1)][::-1]))}, for {some(ids[skipped.any(0)])}."
            " That week is unknown, and the next keeps its even share of the rise; if there were "
            "no cases, prepare with --absent zero."
        )
    silent = ~reports.by_week(reported).max(axis=1)[-len(sums) :] & (sums == 0)
    if silent.any():
        yield (
            f"{counted(silent.sum(), 'location-week')} have no report, so the total stands and "
            "they have 0 cases; --absent missing leaves them unknown."
        )


def kept_warnings(cube: xr.Dataset) -> list[str]:
    """The warnings about the newest file and the first, for readers who know neither's folder."""
    first, *later = str(cube.attrs.get("history", "")).split("\n\n")
    newest, oldest = (_warnings(text) for text in ([first, *later][-1], first))
    repeated = set(map(_subject, newest))
    older = (warning for warning in oldest if _subject(warning) not in repeated)
    return newest + [f"From the cube's first files: {warning}" for warning in older]


def _subject(warning: str) -> str:
    """A warning's file and complaint, without the figures and examples that change each week."""
    file, _, rest = warning.partition(": ")
    return f"{file}: {_FIGURE.sub('#', rest.partition(': ')[0])}"


def _warnings(paragraph: str) -> list[str]:
    lines = [line for line in paragraph.splitlines() if line.startswith(WARNING)]
    texts = [line.removeprefix(WARNING) for line in lines]
    return [
        text.replace(found[0], "") if (found := _FOLDER.match(text)) and len(found[0]) > 1 else text
        for text in texts
    ]
