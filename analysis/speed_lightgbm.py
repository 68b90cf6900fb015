"""Time a fresh fit and its forecast against LightGBM's, and set updates against fresh fits."""

import argparse
import resource
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import pandas as pd
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp.config import Config
from pyro_stgp.cube.contract import until
from pyro_stgp.evaluation.backtests import Entry, compare, lightgbm_backtest
from pyro_stgp.evaluation.runner import Runner

T = TypeVar("T")
SCORES = ["f1", "ap", "brier", "mae", "wis"]


def timed(work: Callable[[], T]) -> tuple[T, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def speed(cube: xr.Dataset, horizon: int) -> None:
    fit = partial(stgp.fit, horizons=range(1, horizon + 1), progress=False)
    earlier = fit(until(cube, cube["time"].values[-2]))  # this also pays for the imports
    _, updating = timed(partial(earlier.update, cube, progress=False))
    model, fitting = timed(partial(fit, cube))
    _, forecasting = timed(partial(model.forecast, cube, horizon, samples=1000))
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # kB on Linux
    # A backtest of one week is one fresh fit for each horizon, on a little less data than ours.
    _, peer = timed(partial(lightgbm_backtest, cube, 1, horizon))
    print(f"LightGBM took {peer:.1f} s for hotspots and medians at {horizon} horizons.")
    print(f"A fit took {fitting:.1f} s, {fitting / peer:.2f} of that, and {gigabytes:.2f} GB.")
    print(f"With its forecast it took {(fitting + forecasting) / peer:.2f} of that.")
    print(f"The forecast, with 1,000 paths, took {forecasting / fitting:.2f} of a fit.")
    print(f"An update took {updating:.1f} s, {updating / fitting:.2f} of a fit.")


def drift(cube: xr.Dataset, weeks: int, refits: int) -> None:
    """Scores one week ahead in the last `refits` weeks, which follow the most updates."""
    run = partial(
        compare, cube, {"stgp": Entry(Config())}, horizon=1, runner=Runner(progress=False)
    )
    results = {
        "updated": run(weeks=weeks).isel(time=slice(-refits, None)),
        "refitted": run(weeks=refits, folds=refits),
    }
    rows = {name: stgp.score(result).filter(SCORES).iloc[0] for name, result in results.items()}
    print(pd.DataFrame(rows).T.round(4).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cube")
    parser.add_argument("--horizon", type=int, default=4, help="to time; 0 for no timing")
    parser.add_argument("--weeks", type=int, default=15, help="of updates; 0 for none")
    args = parser.parse_args()
    cube = stgp.open_cube(args.cube)
    if args.horizon:
        speed(cube, args.horizon)
    if args.weeks:
        drift(cube, args.weeks, min(args.weeks, 8))


if __name__ == "__main__":
    main()
