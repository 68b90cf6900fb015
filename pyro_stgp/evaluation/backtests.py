"""Rolling-origin backtests: past weeks, each forecast from only what was known before it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pyro_stgp.config import Config
from pyro_stgp.cube import contract as cubes
from pyro_stgp.cube.contract import DateLike
from pyro_stgp.errors import StgpError
from pyro_stgp.evaluation.baselines import BASELINES, LAST_WEEK, LIGHTGBM, require_baselines
from pyro_stgp.evaluation.jobs import FORECASTS, Job
from pyro_stgp.evaluation.runner import Runner
from pyro_stgp.features.series import counts
from pyro_stgp.forecaster import FEWEST_TARGET_WEEKS
from pyro_stgp.prediction.forecasts import DESCRIPTIONS, LEVELS
from pyro_stgp.storage import PathLike, source_of, stamp

log = logging.getLogger(__name__)
_DESCRIPTIONS = DESCRIPTIONS | {
    "cases": "new cases reported for the target week, floored at 0",
    "hotspot": "1 where the target week was a hotspot",
    "cpu_seconds": "processor time of the fits, updates and forecasts",
}


class Entry(NamedTuple):
    """One of the models in a comparison: ours, or a baseline on the features of `config`."""

    config: Config
    baseline: str | None = None
    levels: tuple[float, ...] = LEVELS


def backtest(
    cube: xr.Dataset,
    weeks: int,
    horizon: int = 1,
    preset: str = "default",
    *,
    baselines: bool | Sequence[str] = False,
    until: DateLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    keep: PathLike | None = None,
    device: str = "auto",
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Forecast each of the last `weeks` weeks up to `until`, from 1 to `horizon` weeks before it.

    `baselines` is True for all of them, or their names; `last-week` is always there. Fits run in
    this process, or on Dask with local `workers` or a `scheduler`. Finished ones are stored in
    the folder `keep`, and are not made again.
    """
    config, cube = study_config(preset, options), cubes.until(cubes.check_cube(cube), until)
    entries = {config.model_name: Entry(config)}
    entries |= {name: Entry(config, name) for name in baseline_names(cube, baselines)}
    runner = Runner(workers, scheduler, keep, device, progress)
    return compare(cube, entries, weeks, horizon, runner)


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
    weeks: int,
    horizon: int,
    runner: Runner,
    folds: int = 1,
) -> xr.Dataset:
    """A backtest of the `entries` and of last week. Each fold of weeks starts with a fresh fit."""
    require_baselines([entry.baseline for entry in entries.values() if entry.baseline])
    memory = max(entry.config.memory for entry in entries.values())
    blocks = _folds(cube, weeks, horizon, folds, memory)
    horizons, everyone = range(1, horizon + 1), {**entries, LAST_WEEK: Entry(Config(), LAST_WEEK)}
    plan = {
        (name, h): [Job(replace(config, horizons=(h,)), b, baseline, levels) for b in blocks]
        for name, (config, baseline, levels) in everyone.items()
        for h in horizons
    }
    jobs = [job for row in plan.values() for job in row]
    made = runner.run(cube, [job for job in jobs if job.baseline != LAST_WEEK])
    made |= {job: job.run(cube) for job in jobs if job.baseline == LAST_WEEK}

    result = _truth(cube, blocks, horizons).assign_coords(
        model=list(everyone),
        baseline=("model", np.array([bool(e.baseline) for e in everyone.values()], np.int8)),
        config=("model", [entry.config.to_json() for entry in everyone.values()]),
        quantile=list(LEVELS),
    )
    _add_forecasts(result, {key: [made[job] for job in row] for key, row in plan.items()})
    for name in result.data_vars:
        result[name].attrs = {"long_name": _DESCRIPTIONS[str(name)]}
    result.attrs = {name: cube.attrs[name] for name in ("title", "source") if name in cube.attrs}
    return stamp(result, "backtest")


def _folds(cube: xr.Dataset, weeks: int, horizon: int, folds: int, memory: int) -> list[range]:
    """The last `weeks` positions in consecutive blocks, if enough is left to learn from."""
    for name, value, least in (("weeks", weeks, folds), ("horizon", horizon, 1)):
        if not isinstance(value, int | np.integer) or value < least:
            raise StgpError(f"{name} is {value!r}; give a whole number from {least} up")
    total = cube.sizes["time"]
    needed = memory - 1 + horizon + FEWEST_TARGET_WEEKS + horizon - 1
    if weeks > total - needed:
        cure = f"--weeks {total - needed} or fewer" if total - needed >= folds else "more weeks"
        raise StgpError(
            f"{source_of(cube, 'cube')}: has {total} weeks, and horizon {horizon} needs {needed} "
            f"before the {weeks} to be scored; give {cure}"
            + ", or a shorter --horizon"
            * (horizon > 1)
        )
    return [range(b[0], b[-1] + 1) for b in np.array_split(np.arange(total - weeks, total), folds)]


def _truth(cube: xr.Dataset, blocks: list[range], horizons: range) -> xr.Dataset:
    targets, grid = np.concatenate(blocks), ("time", "location")
    origins, dates = targets - np.array(horizons)[:, None], cube["time"].values
    truth = xr.Dataset(
        {"cases": (grid, cube["cases"].values[targets].astype(float).clip(min=0))},
        {
            **{
                k: cube[k].variable
                for k in ("location", "name", "group", "lon", "lat")
                if k in cube
            },
            "time": dates[targets],
            "horizon": list(horizons),
            "origin": (("horizon", "time"), dates[origins]),
            "fold": ("time", np.repeat(np.arange(len(blocks)) + 1, [len(b) for b in blocks])),
        },
    )
    if "hotspot" in cube:
        truth["hotspot"] = grid, cube["hotspot"].values[targets].astype(np.float32)
        truth["was_hotspot"] = ("horizon", *grid), counts(cube, "hotspot")[origins].astype(np.int8)
    return truth


def _add_forecasts(result: xr.Dataset, made: dict[tuple[str, int], list[xr.Dataset]]) -> None:
    """What a model does not forecast is NaN."""
    for name in FORECASTS:
        if name in ("hotspot_probability", "alarm") and "hotspot" not in result:
            continue
        dims = ("model", "horizon", "time", *["quantile"] * (name == "quantiles"), "location")
        kind = {"alarm": np.int8, "quantiles": np.float64}.get(name, np.float32)
        blank = 0 if name == "alarm" else np.nan
        result[name] = dims, np.full([result.sizes[dim] for dim in dims], blank, kind)
        for (model, horizon), folds in made.items():
            for fold in folds:
                if name in fold:
                    place = {"model": model, "horizon": horizon, **fold[name].indexes}
                    result[name].loc[place] = fold[name].values
    seconds = [sum(fold.attrs["cpu_seconds"] for fold in folds) for folds in made.values()]
    result["cpu_seconds"] = ("model", "horizon"), np.reshape(seconds, (result.sizes["model"], -1))
