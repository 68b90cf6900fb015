"""Seeded, simulated reporting: delays that differ by place, corrections and silences."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import WEEKS
from pyro_stgp.cube.changes import ChangeLog, Version, logs_of, with_logs
from pyro_stgp.cube.contract import check_cube, until
from pyro_stgp.cube.days import to_days
from pyro_stgp.cube.derivation import derive, grid_of
from pyro_stgp.cube.hotspots import DailyRule, WeeklyRule, rule_of, rule_to_json
from pyro_stgp.cube.reported import NEVER, ReportedCounts
from pyro_stgp.errors import StgpError

_CORRECTED_DAYS = 14  # how old a count can be and still be overstated
_OVERSTATED = 0.3  # by this share of itself


def with_late_reports(
    cube: xr.Dataset,
    *,
    seed: int = 0,
    every: int | None = None,
    vintages: int | None = None,
    delay: float = 4.0,
    spread: float = 0.5,
    corrections: float = 0.0,
    silences: float = 0.0,
) -> xr.Dataset:
    """A simulated cube as its cases would have been published. `cube` stays the truth.

    Vintages are a period apart, or `every` days, back from the day after the cube's last. Each
    reaches to the day before it, and the newest is incomplete too; `vintages` keeps only so many.
    A case waits for a geometric number of days, whose mean is about `delay` and differs between
    places by a log-normal factor of scale `spread`. A share `corrections` of recent counts is
    overstated in one vintage. `silences` is a place's chance, each week, of publishing nothing for
    one to three weeks. A cube without `daily_cases` is published by period. Deaths are not delayed.
    """
    cube = until(check_cube(cube), None)
    chances = 0 <= corrections <= 1 and 0 <= silences <= 1
    if (
        (every is not None and every < 1)
        or min(seed, delay, spread) < 0
        or not chances
        or (vintages or 0) < 0
    ):
        raise StgpError(
            "cannot simulate these reports; give `every` of 1 or more, `corrections` and "
            "`silences` from 0 to 1, and nothing below 0"
        )
    if logs_of(cube):
        raise StgpError("the cube has vintages already; give one from `simulate`")
    truth = grid_of(cube, "daily_cases" if "daily_cases" in cube else "cases")
    weeks, rng = to_days(cube["time"].values), np.random.default_rng(seed)
    dates = np.arange(truth.last, weeks[0] - 1, -(every or 1)) + 1
    if every is None:
        dates = dates[np.isin(dates - 1 - (truth.last - weeks[-1]), weeks)]
    dates, gap = dates[: vintages or None][::-1], every or truth.calendar.days
    waits = delay * np.exp(spread * rng.standard_normal(truth.values.shape[1:]))
    published = _publish(
        truth, dates, waits / (1 + waits), corrections, silences * gap / WEEKS.days, rng
    )
    log = ChangeLog.record(published)

    newest, rule = log.on(NEVER), rule_of(cube)
    assert newest is not None
    newest = ReportedCounts(newest.first, newest.step, newest.values, False, ending=int(weeks[0]))
    if truth.step == WEEKS and isinstance(rule, DailyRule):
        rule = WeeklyRule()
        cube = cube.assign_attrs(hotspot_rule=rule_to_json(rule))
    late = {
        name: cube[name].copy(data=grid.like(grid_of(cube, name)))
        for name, grid in derive({"cases": newest}, rule).items()
        if name in cube
    }
    return with_logs(cube.assign(late | newest.variables("cases", len(weeks))), {"cases": log})


def _publish(
    truth: ReportedCounts,
    dates: np.ndarray,
    stays: np.ndarray,
    corrections: float,
    silences: float,
    rng: np.random.Generator,
) -> Iterator[Version]:
    """`stays` is, for each place, the chance that a case is still unreported a day later."""
    days = truth.days
    waiting = np.nan_to_num(truth.values).clip(min=0).astype(int)
    shown = np.full(waiting.shape, np.nan)
    chances, silent_until = np.zeros(len(days), int), np.zeros(len(stays), int)
    for date in dates.tolist():
        ages = (date - days).clip(min=0)
        waiting = rng.binomial(waiting, stays ** (ages - chances)[:, None])
        chances, rows = ages, int((ages > 0).sum())
        counts = (truth.values - waiting)[:rows]
        recent = counts[(ages > _CORRECTED_DAYS).sum() :]
        recent += (rng.random(recent.shape) < corrections) * np.ceil(_OVERSTATED * abs(recent))
        falls_silent = (rng.random(len(stays)) < silences) & (silent_until <= date)
        silent_until[falls_silent] = date + 7 * rng.integers(1, 4, falls_silent.sum())
        shown[:rows] = np.where(silent_until > date, shown[:rows], counts)
        yield date, ReportedCounts(truth.first, truth.step, shown[:rows].copy(), False)
