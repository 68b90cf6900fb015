"""Tables of what each report added, long or by delay."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pyro_stgp import StgpError, append, as_of, prepare
from pyro_stgp.cube.vintages import vintage_dates

DAY = pd.Timedelta(days=1)
WEEKS = pd.date_range("2024-12-07", periods=8, freq="7D")  # they cross a year's end
NAMED = {"columns": {"date": "reference_date", "as_of": "report_date"}, "cumulative": False}


@pytest.fixture
def triangle(regions):
    """Each week's report is dated by that week's last day."""
    added = np.random.default_rng(0).poisson([[40], [15], [5]], (8, 3, 3))
    rows = [
        (WEEKS[week], WEEKS[week + delay], delay, regions["id"][place], count)
        for (week, delay, place), count in np.ndenumerate(added)
        if week + delay < len(WEEKS)
    ]
    return pd.DataFrame(rows, columns=["reference_date", "report_date", "delay", "id", "count"])


def so_far(triangle, day=WEEKS[-1]):
    known = triangle[triangle["report_date"] <= day]
    return known.pivot_table("count", "reference_date", "id", "sum").to_numpy()


def by_delay(triangle, title="value_{}w"):
    wide = triangle.pivot(index=["id", "reference_date"], columns="delay", values="count")
    return wide.rename(columns=title.format).reset_index()


def by_report(triangle):
    wide = triangle.pivot(index=["id", "reference_date"], columns="report_date", values="count")
    return wide.reset_index()


def redated(triangle, change):
    dates = {name: change(triangle[name]) for name in ("reference_date", "report_date")}
    return triangle.assign(**dates).drop(columns="delay")


def mmwr(dates):
    return (dates + DAY).dt.strftime("%G%V")  # which in these years is the ISO week of the Sunday


def whole_counts(triangle):
    return triangle.assign(count=triangle.groupby(["reference_date", "id"])["count"].cumsum())


FORMS = {
    "long": (lambda t: t.drop(columns="delay"), {}),
    "without zeros": (lambda t: t[t["count"] > 0], {}),
    "a column of delays": (lambda t: t.drop(columns="report_date"), {}),
    "by delay": (by_delay, {}),
    "by bare delay": (lambda t: by_delay(t, "{}"), {}),
    "a corner of zeros": (lambda t: by_delay(t, "d{}").fillna(0), {}),
    "a last open delay": (lambda t: by_delay(t).rename(columns={"value_2w": "value_>1w"}), {}),
    "by report": (by_report, {}),
    "week numbers": (lambda t: redated(t, mmwr), {"week_system": "mmwr"}),
    "first days": (lambda t: redated(t, lambda d: d - 6 * DAY), {"week_dates": "start"}),
    "day first": (lambda t: redated(t, lambda d: d.dt.strftime("%d/%m/%Y")), {}),
    "whole counts": (lambda t: by_delay(whole_counts(t)), {"added": False, "cumulative": False}),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_vintages(name, triangle, regions, holds):
    form, options = FORMS[name]
    cube = prepare(form(triangle), regions, **{"added": True} | options)
    np.testing.assert_array_equal(vintage_dates(cube), WEEKS)
    holds(cube, so_far(triangle))
    holds(as_of(cube, WEEKS[4]), so_far(triangle, WEEKS[4]))


def test_end_cuts_the_weeks_and_as_of_the_reports(triangle, regions, holds):
    holds(prepare(triangle, regions, added=True, end=WEEKS[5]), so_far(triangle)[:6])
    holds(prepare(triangle, regions, added=True, as_of=WEEKS[5]), so_far(triangle, WEEKS[5]))
    quiet = prepare(triangle, regions, added=True, as_of=WEEKS[-1] + 9 * DAY)
    holds(quiet, [*so_far(triangle), [0, 0, 0]])


@pytest.mark.parametrize("since", [0, 4, 6])
def test_later_reports_are_added_once(since, triangle, regions):
    early = prepare(triangle[triangle["report_date"] <= WEEKS[5]], regions, added=True)
    later = triangle[triangle["report_date"] >= WEEKS[since]]
    whole = prepare(triangle, regions, added=True)
    xr.testing.assert_equal(append(early, later, added=True), whole)
    with pytest.raises(StgpError, match="--added or --no-added"):
        append(early, later)


def test_the_numbers_tell_added_counts_from_whole_ones(triangle, regions, holds):
    with pytest.raises(StgpError, match="look like what reports added.*--added"):
        prepare(triangle, regions, **NAMED)
    holds(prepare(whole_counts(triangle), regions, **NAMED), so_far(triangle))
    mistaken = prepare(whole_counts(triangle), regions, added=True)
    assert "look like whole counts" in mistaken.attrs["history"]
    rising = triangle.assign(count=10 * 3 ** triangle["delay"])  # which could be either
    assert "if it holds what it added, give --added" in prepare(rising, regions, **NAMED).history
    assert "--added" not in prepare(rising, regions, added=False, **NAMED).history


@pytest.mark.parametrize(
    ("onset", "report"),
    [
        ("2024-12-28", "2024-12-14"),
        ("1924-12-13", "2024-12-14"),
        ("2024-12-14", "2042-12-14"),
        ("2024-02-30", "2024-12-14"),
    ],
)
def test_an_impossible_row_is_left_out_by_name(onset, report, triangle, regions, holds):
    table = triangle.astype(str)
    table.loc[len(table)] = onset, report, "0", "01001", "7"
    cube = prepare(table, regions, added=True)
    holds(cube, so_far(triangle))
    assert f"line {len(table)}" in cube.attrs["history"]


def test_swapped_dates_are_no_slips(triangle, regions):
    swapped = {"date": "report_date", "as_of": "reference_date"}
    with pytest.raises(StgpError, match="is before the date that it reports"):
        prepare(triangle, regions, added=True, columns=swapped)
