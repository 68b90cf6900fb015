"""Time a one-week-ahead backtest against LightGBM's, and an update against a fresh fit."""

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
SCORES = ["model", "f1", "ap", "onset_ap", "brier", "mae", "wis"]


def timed(work: Callable[[], T]) -> tuple[T, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def row(name: str, result: xr.Dataset, seconds: float) -> pd.Series:
    scores = stgp.score(result).filter(SCORES).iloc[0]
    return pd.Series({**scores, "model": name, "seconds": seconds})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cube")
    parser.add_argument("--weeks", type=int, default=15)
    args = parser.parse_args()
    cube, weeks = stgp.open_cube(args.cube), args.weeks

    ours = row("stgp", *timed(partial(stgp.backtest, cube, weeks, progress=False)))
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # kB on Linux
    peer = row("lightgbm", *timed(partial(lightgbm_backtest, cube, weeks)))
    # A fold of one week is a fresh fit.
    refit = partial(compare, cube, {"stgp": Entry(Config.of())}, weeks, 1, Runner(progress=False))
    refitted = row("stgp, refitted weekly", *timed(partial(refit, folds=weeks)))
    print(pd.DataFrame([ours, peer, refitted]).round(4).to_string(index=False))
    print(f"Ours took {ours['seconds'] / peer['seconds']:.2f} of LightGBM's time.")
    print(f"Its peak memory was {gigabytes:.2f} GB.")

    fit = partial(stgp.fit, horizons=[1], progress=False)
    earlier = fit(until(cube, cube["time"].values[-2]))
    _, updating = timed(partial(earlier.update, cube, progress=False))
    _, fitting = timed(partial(fit, cube))
    print(f"An update took {updating:.1f} s, {updating / fitting:.2f} of a fit's {fitting:.1f} s.")


if __name__ == "__main__":
    main()
