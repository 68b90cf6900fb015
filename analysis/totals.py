"""How often the joint samples' 95% intervals hold the total of a group, and of all locations."""

import argparse

import pandas as pd

import pyro_stgp as stgp
from pyro_stgp.cube.contract import until


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cube")
    parser.add_argument("--weeks", type=int, default=15)
    args = parser.parse_args()
    cube, model, held = stgp.open_cube(args.cube), None, []
    levels = {"all": cube["lon"].notnull()} | ({"groups": cube["group"]} if "group" in cube else {})
    for target in range(-args.weeks, 0):
        known, truth = until(cube, cube["time"].values[target - 1]), cube["cases"][target]
        model = model.update(known) if model else stgp.fit(known, horizons=[1])
        samples = model.forecast(known, samples=400)["case_samples"].sel(horizon=1)
        samples, week = samples.where(truth.notnull()), {}
        for name, labels in levels.items():
            totals, true = (x.groupby(labels.rename("part")).sum() for x in (samples, truth))
            low, high = totals.quantile([0.025, 0.975], "sample")
            week[name] = float(((low <= true) & (true <= high)).mean())
        held.append(week)
    print(pd.DataFrame(held).mean().round(3).to_string())


if __name__ == "__main__":
    main()
