"""How often the joint samples' 95% intervals hold the total of a group, and of all locations."""

import argparse
from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

import pyro_stgp as stgp
from pyro_stgp.cube.contract import until

SAMPLES = 400


def walk(
    cube: xr.Dataset, weeks: int, horizon: int, **options: Any
) -> Iterator[tuple[stgp.Forecaster, xr.Dataset]]:
    """The model and the cube at the origin of each of the last weeks."""
    model, options = None, options | {"horizons": range(1, horizon + 1), "progress": False}
    for origin in cube["time"].values[-weeks - 1 : -1]:
        known = until(cube, origin)
        model = model.update(known, progress=False) if model else stgp.fit(known, **options)
        yield model, known


def held(samples: xr.DataArray, cube: xr.Dataset, first: int) -> dict[str, float]:
    """For samples of the weeks from position `first` on. Empty if the cube ends before them."""
    truth = cube["cases"][first : first + samples.sizes["horizon"]]
    if len(truth) < samples.sizes["horizon"]:
        return {}
    truth = xr.DataArray(truth.values, dims=("horizon", "location"))
    samples, shares = samples.where(truth.notnull()), {}
    levels = {"all": cube["lon"].notnull()} | ({"groups": cube["group"]} if "group" in cube else {})
    for name, labels in levels.items():
        totals, true = (
            x.sum("horizon").groupby(labels.rename("part")).sum() for x in (samples, truth)
        )
        low, high = totals.quantile([0.025, 0.975], "sample")
        shares[name] = float(((low <= true) & (true <= high)).mean())
    return shares


def paths_held(
    model: stgp.Forecaster, known: xr.Dataset, cube: xr.Dataset, horizon: int
) -> dict[str, float]:
    """Of next week's totals, and of those over all weeks to the horizon."""
    samples, first = (
        model.forecast(known, horizon, samples=SAMPLES)["case_samples"],
        len(known.time),
    )
    whole = held(samples, cube, first) if horizon > 1 else {}
    return held(samples[:1], cube, first) | {f"{k}, {horizon} weeks": v for k, v in whole.items()}


def flags(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cube")
    parser.add_argument("--weeks", type=int, default=15)
    parser.add_argument("--horizon", type=int, default=1, help="also total so many weeks")
    return parser


def main() -> None:
    args = flags(__doc__).parse_args()
    cube = stgp.open_cube(args.cube)
    origins = walk(cube, args.weeks, args.horizon)
    rows = [paths_held(model, known, cube, args.horizon) for model, known in origins]
    print(pd.DataFrame(rows).mean().round(3).to_string())


if __name__ == "__main__":
    main()
