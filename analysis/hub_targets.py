"""A hub file for each round of a season, from the vintage of its day: a fit, and then updates."""

import argparse
import time
from pathlib import Path

import pandas as pd

import pyro_stgp as stgp
from pyro_stgp.cli.options import add_model_options, model_options
from pyro_stgp.cube.contract import until
from pyro_stgp.export.hub_rounds import Choices, HubRound
from pyro_stgp.export.hub_tasks import Hub
from pyro_stgp.export.submission import write_submission

TARGETS = ("wk flu hosp rate change", "peak week inc flu hosp", "peak inc flu hosp")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("cube", help="with vintages")
    add("rounds", help="a table of origin, as_of and season")
    add("tasks", help="the hub's tasks.json of that season")
    add("--season", default="2024-25")
    add("--target", action="append", help="(default: FluSight's change and peaks)")
    add("--every", type=int, default=1, metavar="N", help="take every Nth round")
    add("--refit-every", type=int, default=8, metavar="N", help="weeks, as in a job")
    add("-o", "--output", required=True, type=Path, metavar="DIR")
    add_model_options(parser)
    args = parser.parse_args()
    cube, hub, options = stgp.open_cube(args.cube), Hub.read(args.tasks), model_options(args)
    rounds = pd.read_csv(args.rounds, parse_dates=["origin"], dtype={"season": str})
    choices = Choices(output_types=["quantile", "pmf"])
    model, fitted = None, pd.Timestamp(0)
    for row in rounds[rounds["season"] == args.season][:: args.every].itertuples():
        started, known = time.process_time(), stgp.as_of(cube, row.as_of)
        known = known if known.get_index("time")[-1] == row.origin else until(known, row.origin)
        asked = [HubRound.of(hub, target, known, choices) for target in args.target or TARGETS]
        if model is None or row.origin - fitted >= pd.Timedelta(weeks=args.refit_every):
            reach = max([4, *(each.reach() for each in asked if each.is_peak)])
            model, fitted = stgp.fit(known, horizons=range(1, reach + 1), **options), row.origin
        else:
            model = model.update(known)
        path = args.output / f"{asked[0].name}-team-stgp.csv"
        path.unlink(missing_ok=True)
        write_submission(model, known, asked, path)
        print(f"{path}: {time.process_time() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
