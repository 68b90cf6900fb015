"""How much the first days of a week sharpen its forecast, over one made the week before."""

import argparse

import numpy as np
import pandas as pd

import pyro_stgp as stgp
from pyro_stgp.cube.contract import until


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cube", help="with daily counts")
    parser.add_argument("--weeks", type=int, default=15)
    parser.add_argument("--days", type=int, default=3, help="of the week that are in")
    args = parser.parse_args()
    cube, model, rows = stgp.open_cube(args.cube), None, []
    for target in range(-args.weeks, 0):
        origin = cube["time"].values[target - 1]
        known = until(cube, origin)
        model = model.update(known) if model else stgp.fit(known, horizons=[1])
        cases, hotspot = (cube[name].values[target] for name in ("cases", "hotspot"))
        for days in (0, args.days):
            last = origin + np.timedelta64(days, "D")
            week = model.forecast(cube.sel(time=slice(origin), day=slice(last))).sel(horizon=1)
            error, levels = cases - week["quantiles"].values, week["quantile"].values[:, None]
            rows.append(
                {
                    "days": days,
                    "wis": 2 * np.nanmean(np.maximum(levels * error, (levels - 1) * error)),
                    "cover95": ((error[0] >= 0) & (error[-1] <= 0))[~np.isnan(cases)].mean(),
                    "brier": np.nanmean((week["hotspot_probability"].values - hotspot) ** 2),
                }
            )
    print(pd.DataFrame(rows).groupby("days").mean().round(4).reset_index().to_string(index=False))


if __name__ == "__main__":
    main()
