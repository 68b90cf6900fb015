"""What a cube holds, and what looks wrong in it."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.account import kept_warnings
from pyro_stgp.cube.calendar import MONTHS, calendar_of
from pyro_stgp.cube.contract import (
    adjacency,
    check_cube,
    covariate_names,
    covariate_values,
    holds_rates,
    last_day,
)
from pyro_stgp.cube.days import show, to_days
from pyro_stgp.cube.epidemic_years import epidemic_years
from pyro_stgp.cube.hotspots import ThresholdRule, rule_name, rule_of, trailing_sum
from pyro_stgp.cube.totals import SURELY_SOME
from pyro_stgp.cube.vintages import as_of, vintage_dates
from pyro_stgp.errors import StgpError
from pyro_stgp.phrases import counted, some

FEW_HOTSPOTS = 20
OTHER_UNIT = 30  # a step from one report to the next that no epidemic takes everywhere
_NAMED = 10  # silent locations
_DUMP_FACTOR, _DUMP_CASES = 5, 100


def summary(cube: xr.Dataset) -> list[str]:
    weeks, cases = cube.get_index("time"), cube["cases"].values
    period = _period(cube)
    on = "" if calendar_of(cube) == MONTHS else f"on {weeks[0]:%A}s "
    lines = [
        f"{counted(cases.shape[1], 'location')} and {counted(len(weeks), period)}, which end "
        f"{on}from {weeks[0]:%F} to {weeks[-1]:%F}."
    ]
    for name in ("cases", "deaths"):
        if name in cube:
            values = cube[name].values
            size = f"{np.nansum(values):,.0f}"
            if name == "cases" and holds_rates(cube):
                units = cube[name].attrs.get("units", "1")
                size = f"rates up to {np.nan_to_num(values).max():g} (units: {units})"
            lines.append(f"{name}: {size}; {_share(np.isnan(values))} unknown")
    if "hotspot" in cube:
        rule, hot = rule_of(cube), cube["hotspot"].values == 1
        source = rule_name(rule) if rule else "labels"
        lines.append(
            f"hotspots: {counted(hot.sum(), f'location-{period}')} ({_share(hot)}) in "
            f"{counted(hot.any(axis=0).sum(), 'location')}, from {source}"
        )
    if "daily_cases" in cube:
        later = last_day(cube) - to_days(cube["time"].values)[-1]
        unfinished = f", with {counted(later, 'day')} of an unfinished week" if later else ""
        lines.append(f"daily cases: from {cube.get_index('day')[0]:%F}{unfinished}")
    dates = [show(day) for day in to_days(vintage_dates(cube))]
    published = f", published from {dates[0]} to {dates[-1]}" if dates else ""
    lines.append(f"vintages: {len(dates) or 'none'}{published}")
    for name in covariate_names(cube):
        filled = cube.get(f"{name}_filled", xr.DataArray(0)).values
        unknown = _share(np.isnan(cube[name].values))
        by = f" (by {cube[name].dims[0]} alone)" if cube[name].ndim == 1 else ""
        lines.append(f"covariate {name}{by}: {_share(filled)} carried forward, {unknown} unknown")
    known = [name for name in ("name", "group", "population", "geometry") if name in cube]
    lines.append(f"locations: {', '.join(['coordinates', *known])}")
    if total := cube.attrs.get("total_location"):
        lines.append(f"total: {total} is the sum of all locations")
    return [*lines, f"neighbours: {counted(adjacency(cube).nnz // 2, 'pair')}"]


def data_warnings(cube: xr.Dataset, with_account: bool = True) -> list[str]:
    """Sentences on what could mislead a forecast, those about the last period first.

    `with_account` adds the warnings that were given when the cube's files were read.
    """
    cube = check_cube(cube)
    names = cube["location"].values.astype(object)
    if "name" in cube:
        pairs = zip(cube["name"].values, names, strict=True)
        names = np.array([f"{name} ({id_})" if name else id_ for name, id_ in pairs], dtype=object)
    checks = (
        _silences,
        _last_week,
        _gaps,
        _jumps if holds_rates(cube) else _dumps,
        _hotspots,
        epidemic_years,
        _places,
        _covariates,
    )
    found = [warning for check in checks for warning in check(cube, names)]
    return found + kept_warnings(cube) if with_account else found


def _period(cube: xr.Dataset) -> str:
    return calendar_of(cube).period


def _share(mask: np.ndarray) -> str:
    share = float(np.mean(mask))
    return "under 0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def _listed(names: np.ndarray, chosen: np.ndarray, shown: int = 3) -> str:
    return f"{counted(chosen.sum(), 'location')}: {some(names[chosen], shown)}."


def _silences(cube: xr.Dataset, names: np.ndarray) -> Iterator[str]:
    known, weeks = cube["cases"].notnull().values, cube.get_index("time")
    period = _period(cube)
    ever, first = known.max(axis=0), known.argmax(axis=0)
    last = len(known) - 1 - known[::-1].argmax(axis=0)

    def dated(chosen: np.ndarray, word: str, rows: np.ndarray) -> str:
        # The largest first, since they matter most.
        sizes = np.nansum(cube["cases"].values[:, chosen], axis=0)
        order = np.flatnonzero(chosen)[np.argsort(-sizes, kind="stable")]
        shown = [f"{names[at]}, {word} {weeks[rows[at]]:%F}" for at in order[:_NAMED]]
        more = f"; and {len(order) - _NAMED:,} more" if len(order) > _NAMED else ""
        return f"{counted(len(order), 'location')}: {'; '.join(shown)}{more}."

    if (silent := ever & ~known[-1]).any():
        yield f"The last {period}'s count is unknown in {dated(silent, 'silent since', last)}"
    if not ever.all():
        never = _listed(names, ~ever, _NAMED)[:-1]
        yield f"Every {period} is unknown in {never}, silent throughout."
    if ever.any() and (late := ever & (first > first[ever].min())).any():
        yield f"Counts begin late in {dated(late, f'from the {period} to', first)}"


def _last_week(cube: xr.Dataset, names: np.ndarray) -> Iterator[str]:
    cases, period = cube["cases"].values, _period(cube)
    if len(cases) < 5 or holds_rates(cube):
        return
    before = np.nan_to_num(cases[-5:-1])
    if (silent := (cases[-1] == 0) & (np.median(before, axis=0) >= SURELY_SOME)).any():
        yield (
            f"The last {period} has no cases, after {period}s of {SURELY_SOME} or more, so reports "
            f"may be late in {_listed(names, silent)}"
        )
    total, (earlier, when) = np.nansum(cases[-1]), at_the_same_age(cube)
    if earlier.min() >= 100 and total < earlier.min() / 2:
        yield (
            f"The last {period} has {total:,.0f} cases, under half of each of the four "
            f"before{when}; it may be incomplete."
        )


def at_the_same_age(cube: xr.Dataset) -> tuple[np.ndarray, str]:
    """The totals of the four periods before the last, as they were when as new as it, if known.

    Where reports always come late, a last one that is low beside settled ones is no fault.
    """
    dates, weeks = vintage_dates(cube), cube["time"].values[-5:-1]
    if len(dates) > 1:
        with suppress(StgpError, KeyError):  # the vintages do not reach back so far
            age = dates[-1] - cube["time"].values[-1]
            then = [as_of(cube, week + age)["cases"].sel(time=week).sum() for week in weeks]
            return np.array(then), " at the same age"
    return np.nansum(cube["cases"].values[-5:-1], axis=1), ""


def _gaps(cube: xr.Dataset, names: np.ndarray) -> Iterator[str]:
    cases, weeks = cube["cases"].values, cube.get_index("time").strftime("%Y-%m-%d")
    unknown, period = np.isnan(cases), _period(cube)
    if (empty := unknown.all(axis=1)).any():
        yield f"No location has a count for {counted(empty.sum(), period)}: {some(weeks[empty])}."
    since, until = (np.logical_or.accumulate(~unknown[::way])[::way] for way in (1, -1))
    if (gaps := (unknown & since & until)[~empty]).any():
        yield f"Counts have gaps ({counted(gaps.sum(), period)}) in {_listed(names, gaps.max(0))}"
    if (silent := ~(cases > 0).max(axis=0) & ~unknown.all(axis=0)).any():
        yield f"There is not one case in {_listed(names, silent)}"
    if "cases_reports" in cube:
        reported = cube["cases_reports"].notnull().any("report").values
        stopped = ~reported[-1] & reported.any(axis=0) & ~unknown[-1]
        if stopped.any():
            yield f"Reports have stopped, and the last total stands, in {_listed(names, stopped)}"


def _dumps(cube: xr.Dataset, names: np.ndarray) -> Iterator[str]:
    """Periods far above those on both sides, which an outbreak that large would not be."""
    cases, weeks = np.nan_to_num(cube["cases"].values), cube.get_index("time")
    before, period = trailing_sum(cases, 3, lag=1) / 3, _period(cube)
    padded = np.pad(cases, ((1, 1), (0, 0)))
    around = np.maximum(before, np.maximum(padded[:-2], padded[2:]))
    dumps = (cases >= _DUMP_CASES) & (cases > _DUMP_FACTOR * around)
    dumps[0] = False
    dumps[1:] &= cube["cases"].notnull().values[:-1]
    if dumps[-1].any():
        yield (
            f"The last {period} has over {_DUMP_FACTOR} times the cases of those before, an "
            f"outbreak or a backlog, in {_listed(names, dumps[-1])}"
        )
    week, place = np.nonzero(dumps[:-1])
    if week.size:
        order = np.argsort(-cases[week, place], kind="stable")[:3]
        largest = "; ".join(
            f"{names[i]}, {cases[t, i]:,.0f} in the {period} to {weeks[t]:%F}"
            for t, i in zip(week[order], place[order], strict=True)
        )
        yield (
            f"Possible backlog dumps, over {_DUMP_FACTOR} times the {period}s around them, in "
            f"{counted(week.size, f'location-{period}')}. The largest: {largest}."
        )
    if "daily_cases" in cube:
        fallen = (cube["daily_cases"].sel(day=slice(weeks[0], None)).values <= -_DUMP_CASES).max(0)
        if fallen.any():
            yield f"A day takes back {_DUMP_CASES} cases or more in {_listed(names, fallen)}"


def _jumps(cube: xr.Dataset, names: np.ndarray) -> Iterator[str]:
    rates = cube["cases"].where(cube["cases"] > 0).to_pandas()
    steps = pd.DataFrame(np.log(rates)).diff()
    jumps = (steps.median(axis=1).abs() > np.log(OTHER_UNIT)) & (
        steps.count(axis=1) > len(names) / 2
    )
    if jumps.any():
        yield (
            f"Most rates change over {OTHER_UNIT}-fold in the {_period(cube)} to "
            f"{some(rates.index[jumps].strftime('%F'))}, as from fractions to percent; check that "
            "they have one unit."
        )


def _hotspots(cube: xr.Dataset, names: np.ndarray) -> Iterator[str]:
    found = int((cube["hotspot"] == 1).sum()) if "hotspot" in cube else 0
    rule, period = rule_of(cube), _period(cube)
    if isinstance(rule, ThresholdRule) and "hotspot" in cube and cube["hotspot"].isnull().all():
        years = math.ceil(rule.fewest / (2 * rule.around + 1))
        yield (
            f"There are no hotspot labels yet: the epidemic threshold needs the same season of "
            f"{years} earlier years, and the cube has {counted(cube.sizes['time'], period)}. "
            "Cases can still be forecast."
        )
    elif found < FEW_HOTSPOTS:
        cure = "; --rule min_cases=N lowers the bar" if rule else ""
        yield (
            f"With {counted(found, f'hotspot {period}')} there are too few to learn from. Cases "
            f"can still be forecast{cure}."
        )
    elif np.isnan(cube["hotspot"].values[-1]).all():
        yield f"The last {period} has no hotspot labels."


def _places(cube: xr.Dataset, names: np.ndarray) -> Iterator[str]:
    if "population" in cube:
        people = cube["population"].values
        if (empty := ~(people > 0)).any():
            yield f"The population is 0 or unknown in {_listed(names, empty)}"
        crowded = (cube["cases"].values > people).any(axis=0) & ~empty
        if crowded.any() and not holds_rates(cube):
            yield f"A {_period(cube)} has more cases than people in {_listed(names, crowded)}"
    if (alone := adjacency(cube).sum(axis=1) == 0).any():
        yield f"There is no neighbour, as on an island, for {_listed(names, alone)}"


def _covariates(cube: xr.Dataset, names: np.ndarray) -> Iterator[str]:
    dated = [name for name in covariate_names(cube) if "time" in cube[name].dims]
    if dated and len(vintage_dates(cube)) > 1:
        yield f"Covariates have no vintages, so backtests see the newest values of {some(dated)}."
    for name in covariate_names(cube):
        absent = np.isnan(covariate_values(cube, name))
        if f"{name}_filled" in cube:
            absent |= cube[f"{name}_filled"].values == 1
        observed = np.flatnonzero(~absent.all(axis=1))
        if not observed.size:
            yield f"Covariate {name} has no value from any of the cube's {_period(cube)}s."
        elif observed[-1] < len(absent) - 1:
            last = cube.get_index("time")[observed[-1]]
            yield f"Covariate {name} stops in the {_period(cube)} to {last:%F}."
        elif absent.mean() > 0.25:
            yield f"Covariate {name} is unknown or carried forward in {_share(absent)} of the cube."
