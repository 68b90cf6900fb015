"""Compare the guide of a fit for each horizon with NUTS on a small simulated epidemic."""

import argparse
from typing import Any

import pandas as pd

from pyro_stgp import fit, simulate
from pyro_stgp.diagnostics.nuts import agreement, compare_with_nuts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--locations", type=int, default=16)
    parser.add_argument("--weeks", type=int, default=16)
    parser.add_argument("--draws", type=int, default=400)
    args = parser.parse_args()
    cube, table = simulate(args.locations, args.weeks), {}
    for preset, points in (("default", 8), ("paper", 40)):
        options: dict[str, Any] = {"one_fit": False, "inducing_points": points, "epochs": 12}
        model = fit(cube, preset, horizons=(1,), progress=False, **options)
        table[preset] = agreement(compare_with_nuts(model, cube, args.draws, args.draws // 5))
    print(pd.DataFrame(table).round(3).to_string())


if __name__ == "__main__":
    main()
