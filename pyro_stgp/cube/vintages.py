"""The cube as it stood on earlier dates."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from pyro_stgp.cube.changes import KEY, ChangeLog, logs_of, with_logs
from pyro_stgp.cube.contract import DateLike, check_cube, last_day, until
from pyro_stgp.cube.days import day_number, show, to_dates, to_days
from pyro_stgp.cube.derivation import COUNTS, EDITED, aligned, derive, grid_of, new_counts
from pyro_stgp.cube.hotspots import rule_of
from pyro_stgp.cube.reported import BEYOND_PERIODS, NEVER
from pyro_stgp.errors import StgpError
from pyro_stgp.storage import source_of


def vintage_dates(cube: xr.Dataset) -> np.ndarray:
    """The days on which the cases were published, rising; empty for a cube without vintages."""
    return cube["cases_vintage"].values if "cases_vintage" in cube else to_dates(np.empty(0, int))


def as_of(cube: xr.Dataset, date: DateLike) -> xr.Dataset:
    """The cube as it stood on a date, by the newest vintage on or before it.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube with vintages: from a table with a column `as_of`, or from `append`.
    date : str, numpy.datetime64 or pandas.Timestamp
        Any day from the first vintage on.

    Returns
    -------
    xarray.Dataset
        A cube that ends with the last whole period published by then, and has the days after
        it and the vintages up to then. Labels from a rule follow the counts of the time.
        Covariates have no vintages: they keep their newest values, for those periods.

    Examples
    --------
    >>> import pandas as pd
    >>> import pyro_stgp as stgp
    >>> regions = pd.DataFrame({"id": ["a"], "lon": [9.2], "lat": [45.5]})
    >>> cases = pd.DataFrame(
    ...     [
    ...         ("2021-01-11", "2021-01-09", "a", 5),
    ...         ("2021-01-18", "2021-01-09", "a", 8),
    ...         ("2021-01-18", "2021-01-16", "a", 6),
    ...     ],
    ...     columns=["as_of", "week_end", "id", "new_cases"],
    ... )
    >>> cube = stgp.prepare(cases, regions)
    >>> cube["cases"].values.tolist()
    [[8.0], [6.0]]
    >>> stgp.as_of(cube, "2021-01-15")["cases"].values.tolist()
    [[5.0]]
    """
    cube, day = until(check_cube(cube), None), day_number(date, "as_of")
    logs, source = logs_of(cube), source_of(cube, "cube")
    if not logs:
        raise StgpError(
            f"{source}: has no vintages, so what it held on {show(day)} is unknown; prepare it "
            "from a table with a column `as_of`, or add to it with --append"
        )
    if day < (earliest := logs["cases"].dates[0]):
        raise StgpError(
            f"{source}: has no vintage on or before {show(day)}; give {show(earliest)} or later"
        )
    if all(log.dates[-1] <= day for log in logs.values()):
        return cube
    # The old account tells of later vintages.
    account = f"Cut back to what was known on {show(day)}."
    return from_logs(cube, logs, day).assign_attrs(history=account)


def from_logs(cube: xr.Dataset, logs: Mapping[str, ChangeLog], day: int) -> xr.Dataset:
    """The cube with these logs up to a day, and the counts and labels that they then give."""
    source = source_of(cube, "cube")
    weeks = to_days(cube["time"].values)
    last = int(logs["cases"].up_to(day).spans[-1, 1])
    logs = {name: log.up_to(day).until(last) for name, log in logs.items()}
    # A series that was first published later is unknown throughout.
    series = {name: log.on(day) or replace(log.kind, first=last) for name, log in logs.items()}
    cases = replace(series["cases"], ending=int(weeks[0]))
    whole = (weeks >= cases.first_week) & (weeks <= cases.last_end)
    if not whole.any():
        raise StgpError(
            f"{source}: none of its {cases.calendar.period}s was published in whole by "
            f"{show(day)}; give a later date"
        )
    for name, grid in series.items():
        if not len(grid.values):
            end = cases.last if grid.daily else cases.last_end
            series[name] = replace(grid, first=int(grid.step.shift(end, 1))).between(end, end)
    series |= aligned(series, int(weeks[0]))

    then = cube.isel(time=whole).drop_dims(BEYOND_PERIODS, errors="ignore")
    if "day" in then.dims:
        days = to_days(then["day"].values)
        then = then.isel(day=(days >= series["cases"].first) & (days <= last))
    keys = cube[KEY].values
    for name, grid in derive(series, rule_of(cube)).items():
        if name in then:
            then[name] = then[name].copy(data=grid.like(grid_of(then, name))[:, keys])
    for name in COUNTS:
        if name in series and f"{name}_reports" in cube:
            then = then.assign(series[name].select(keys).variables(name, whole.sum()))
    then = with_logs(then, logs)
    then.encoding = dict(cube.encoding)
    return check_cube(then)


def snapshots(
    cube: xr.Dataset, since: DateLike | None = None
) -> Iterator[tuple[np.datetime64, np.ndarray]]:
    """Each vintage from `since` on, oldest first: its date, and the new cases as they then stood.

    An array is [date, location], like `daily_cases` if the cube has that and else like `cases`,
    with NaN for what was unknown or not yet published. The caller may change it.
    """
    logs = logs_of(cube)
    if not logs:
        return
    name = "daily_cases" if "daily_cases" in cube else "cases"
    now, keys, end = grid_of(cube, name), cube[KEY].values, last_day(cube)
    ending, log = int(to_days(cube["time"].values)[0]), logs["cases"]
    for date, reports in log.replay(-NEVER if since is None else day_number(since, "since")):
        if date == log.dates[-1]:  # the cube itself, with any edits
            values = now.values.copy()
        elif reports.first > min(end, reports.last):
            values = np.full(now.values.shape, np.nan)
        else:
            reports = reports.between(reports.first, min(end, reports.last))
            series = {"cases": replace(reports, ending=ending)}
            for edited in (EDITED + "cases", EDITED + "daily_cases"):
                if edited in logs and (edits := logs[edited].on(date)):
                    series[edited] = edits
            # A cube of daily reports may have had its days dropped.
            new = new_counts(series) if now.step == reports.step else derive(series, None)[name]
            values = new.like(now).take(keys, axis=1)
        values[now.row(end) + 1 :] = np.nan  # days left by a cut of `time` alone
        yield to_dates(np.array([date]))[0], values
