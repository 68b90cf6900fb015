"""Rolling-origin backtests: past weeks, each forecast from only what was known before it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pyro_stgp.config import Config
from pyro_stgp.cube import contract as cubes
from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import DateLike
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.errors import StgpError
from pyro_stgp.evaluation.baselines import (
    BASELINES,
    CHAIN_LADDER,
    LAST_WEEK,
    LIGHTGBM,
    require_baselines,
)
from pyro_stgp.evaluation.dataset import truth, with_forecasts
from pyro_stgp.evaluation.jobs import Job
from pyro_stgp.evaluation.rounds import (
    Round,
    RoundsTable,
    read_rounds,
    rounds_for,
    warn_of_hindsight,
    warn_of_unsettled_truth,
)
from pyro_stgp.evaluation.runner import Runner
from pyro_stgp.features.history import History, open_history
from pyro_stgp.inference.fitting import FEWEST_TARGET_WEEKS
from pyro_stgp.phrases import counted
from pyro_stgp.prediction.forecasts import LEVELS, asked_horizons, quantile_levels
from pyro_stgp.storage import PathLike, source_of, stamp

log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """One of the models in a comparison: ours, or a baseline on the features of `config`."""

    config: Config
    baseline: str | None = None
    levels: tuple[float, ...] = LEVELS


def backtest(
    cube: xr.Dataset,
    weeks: int | None = None,
    horizon: int = 1,
    preset: str = "default",
    *,
    periods: int | None = None,
    rounds: RoundsTable | None = None,
    nowcast: int = 0,
    history: History = (),
    quantiles: int | Sequence[float] = 7,
    baselines: bool | Sequence[str] = False,
    until: DateLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    keep: PathLike | None = None,
    device: str = "auto",
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Forecast past weeks from only what was known before them, beside the baselines.

    Parameters
    ----------
    cube : xarray.Dataset
        If it has vintages, each origin sees only what was published by then.
    weeks, periods : int, optional
        Forecast each of the last so many weeks or months. Give one of these, or `rounds`.
    horizon : int
        From 1 to so many weeks ahead; 0 for nowcasts alone.
    preset : {"default", "paper"}
        As in `fit`.
    rounds : path or pandas.DataFrame, optional
        A row for each round: it sees the data as of the day `as_of`, up to the period `origin`.
        Without `as_of` it sees the first vintage that holds its origin.
    nowcast : int
        Also estimate the final counts of each round's last so many weeks, as horizons 0, -1
        and so on. This needs vintages.
    history : cube, path or a list of them
        Related series for our model, as in `fit`. Each origin sees them only up to its own date.
    quantiles : {7, 23} or list of float
        The levels of the case forecasts.
    baselines : bool or list of str
        All of the learned baselines, or those named. `last-week` is always there, and so is
        `chain-ladder` with nowcasts.
    until : date, optional
        The last week to use.
    workers : int, optional
        Fit in so many local processes, on Dask.
    scheduler : str, optional
        Fit on the Dask cluster at this address.
    keep : path, optional
        A folder for finished fits, which are then not made again.
    device : {"auto", "cpu", "cuda"}
        Where to fit.
    progress : bool
        Whether to show progress: on a terminal, or else in the log.
    **options
        Options of the model, as in `fit`.

    Returns
    -------
    xarray.Dataset
        Forecasts on (model, horizon, time, location), and the truth on (time, location), for
        `score`. The coordinate `origin` is NaT where no round made a forecast.

    Examples
    --------
    >>> cube = stgp.simulate(12, 10)
    >>> result = stgp.backtest(cube, weeks=1, epochs=1, progress=False)
    >>> result["model"].values.tolist(), result["mean"].shape
    (['stgp', 'last-week'], (2, 1, 1, 12))
    """
    config, cube = study_config(preset, options), cubes.until(cubes.check_cube(cube), until)
    if [weeks, periods].count(None) + (rounds is None) != 2:
        raise StgpError("give either --periods, to score the last ones, or --rounds, but not both")
    weeks = periods if weeks is None else weeks
    levels = tuple(quantile_levels(quantiles))
    entries = {config.model_name: Entry(config, None, levels)}
    entries |= {name: Entry(config, name, levels) for name in baseline_names(cube, baselines)}
    runner = Runner(workers, scheduler, keep, device, progress, open_history(history))
    if rounds is None:
        return compare(cube, entries, weeks, horizon, runner, nowcast=nowcast, levels=levels)
    horizons = _horizons(cube, horizon, nowcast)
    needed = max(_weeks_to_learn(config.memory, horizon), nowcast)
    table = read_rounds(rounds, cube, horizons, needed, cut=until is not None)
    return _run(cube, entries, [table], runner, levels)


def lightgbm_backtest(cube: xr.Dataset, weeks: int, horizon: int = 1) -> xr.Dataset:
    """LightGBM alone, refitted weekly for hotspots and median cases: the yardstick for speed."""
    entries = {LIGHTGBM: Entry(Config(), LIGHTGBM, (0.5,))}
    return compare(cubes.check_cube(cube), entries, weeks, horizon, Runner(progress=False))


def study_config(preset: str, options: Mapping[str, Any]) -> Config:
    if "horizons" in options:
        raise StgpError("option horizons has no effect in a backtest or in tuning; give --horizon")
    return Config.of(preset, **options)


def baseline_names(cube: xr.Dataset, asked: bool | Sequence[str]) -> list[str]:
    """The learned baselines that were asked for; True is all that suit the cube."""
    suited = BASELINES if "hotspot" in cube else (LIGHTGBM,)
    if asked is True:
        if suited != BASELINES:
            log.warning("The six classifiers need hotspot labels, so they are left out.")
        return list(suited)
    names = [asked] if isinstance(asked, str) else list(asked or ())
    for name in names:
        if name == CHAIN_LADDER:
            raise StgpError(f"{name} is scored whenever there are nowcasts; give only --nowcast N")
        if name not in (*BASELINES, LAST_WEEK):
            raise StgpError(f"there is no baseline {name}; choose from {', '.join(BASELINES)}")
        if name not in (*suited, LAST_WEEK):
            raise StgpError(
                f"{source_of(cube, 'cube')}: has no hotspot labels, which {name} needs; "
                f"choose {LIGHTGBM}, which also forecasts cases"
            )
    return [name for name in BASELINES if name in names]


def compare(
    cube: xr.Dataset,
    entries: Mapping[str, Entry],
    weeks: int | None,
    horizon: int,
    runner: Runner,
    folds: int = 1,
    *,
    nowcast: int = 0,
    levels: tuple[float, ...] = LEVELS,
) -> xr.Dataset:
    """A backtest of the `entries` on the last weeks. Each fold of them starts with a fresh fit."""
    horizons = _horizons(cube, horizon, nowcast)
    memory = max(entry.config.memory for entry in entries.values())
    blocks = _folds(cube, weeks, horizon, folds, memory)
    plan = [rounds_for(cube, block, horizons) for block in blocks]
    warn_of_hindsight(cube, [round_ for rounds in plan for round_ in rounds])
    return _run(cube, entries, plan, runner, levels)


def _run(
    cube: xr.Dataset,
    entries: Mapping[str, Entry],
    folds: Sequence[Sequence[Round]],
    runner: Runner,
    levels: tuple[float, ...],
) -> xr.Dataset:
    require_baselines([entry.baseline for entry in entries.values() if entry.baseline])
    result = truth(cube, folds)
    warn_of_unsettled_truth(cube, result["time"].values)
    horizons = result["horizon"].values.tolist()
    plain = [CHAIN_LADDER] * (horizons[0] < 1) + [LAST_WEEK]
    everyone = {**entries, **{name: Entry(Config(), name, levels) for name in plain}}
    plan = {}
    for name, entry in everyone.items():
        # Horizons that share a fit or a vintage share a job. Otherwise each can have a worker.
        shared = len(vintage_dates(cube)) or (entry.config.one_fit and not entry.baseline)
        together = [horizons] if shared else [[h] for h in horizons]
        plan[name] = [job for hs in together for fold in folds if (job := _job(entry, fold, hs))]
    made = runner.run(cube, [job for name in plan if name != LAST_WEEK for job in plan[name]])
    made |= {job: job.run(cube) for job in plan[LAST_WEEK]}

    result = result.assign_coords(
        model=list(everyone),
        baseline=("model", np.array([bool(e.baseline) for e in everyone.values()], np.int8)),
        config=("model", [entry.config.to_json() for entry in everyone.values()]),
        quantile=list(levels),
    )
    result = with_forecasts(result, {name: [made[job] for job in plan[name]] for name in plan})
    result.attrs = {name: cube.attrs[name] for name in ("title", "source") if name in cube.attrs}
    return stamp(result.assign_attrs(period=calendar_of(cube).period), "backtest")


def _job(entry: Entry, rounds: Sequence[Round], horizons: list[int]) -> Job | None:
    """An entry's part in the rounds at these horizons, if it has one."""
    ahead = tuple(h for h in horizons if h > 0)
    wanted = set(ahead if entry.baseline in BASELINES else horizons)
    wanted -= set(ahead if entry.baseline == CHAIN_LADDER else ())
    parts = [r._replace(horizons=tuple(h for h in r.horizons if h in wanted)) for r in rounds]
    if not (own := tuple(round_ for round_ in parts if round_.horizons)):
        return None
    return Job(replace(entry.config, horizons=ahead or (1,)), own, entry.baseline, entry.levels)


def _horizons(cube: xr.Dataset, horizon: int, nowcast: int) -> list[int]:
    _check_whole("nowcast", nowcast, 0)
    _check_whole("horizon", horizon, 0 if nowcast else 1)
    if nowcast and not len(vintage_dates(cube)):
        raise StgpError(
            f"{source_of(cube, 'cube')}: has no vintages, which a backtest with --nowcast needs to "
            "tell what was published when; prepare it from a table with a column `as_of`"
        )
    if max(horizon, nowcast) > (total := cube.sizes["time"]):
        flag = "--horizon" if horizon > total else "--nowcast"
        size = counted(total, calendar_of(cube).period)
        raise StgpError(f"{source_of(cube, 'cube')}: has only {size}; give a shorter {flag}")
    return asked_horizons(horizon, nowcast)


def _check_whole(name: str, value: object, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise StgpError(f"{name} is {value!r}; give a whole number from {least} up")


def _weeks_to_learn(memory: int, horizon: int) -> int:
    return memory - 1 + max(horizon, 1) + FEWEST_TARGET_WEEKS


def _folds(cube: xr.Dataset, weeks: Any, horizon: int, folds: int, memory: int) -> list[range]:
    """The last `weeks` positions in consecutive blocks, if enough is left to learn from."""
    _check_whole("weeks", weeks, folds)
    total, needed = cube.sizes["time"], _weeks_to_learn(memory, horizon) + horizon - 1
    if weeks > total - needed:
        word = f"{calendar_of(cube).period}s"
        flag = "--weeks" if word == "weeks" else "--periods"
        cure = f"{flag} {total - needed} or fewer" if total - needed >= folds else f"more {word}"
        raise StgpError(
            f"{source_of(cube, 'cube')}: has {total} {word}, and horizon {horizon} needs {needed} "
            f"before the {weeks} to be scored; give {cure}"
            + ", or a shorter --horizon"
            * (horizon > 1)
        )
    return [range(b[0], b[-1] + 1) for b in np.array_split(np.arange(total - weeks, total), folds)]
