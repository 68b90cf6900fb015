"""Train the priors that the package ships, on simulated epidemics alone."""

import argparse
from pathlib import Path

import numpy as np

from pyro_stgp.cube.calendar import CALENDARS
from pyro_stgp.inference.pretraining import simulated_rows, train_prior
from pyro_stgp.inference.seeding import one_thread
from pyro_stgp.model.prior import weights_file
from pyro_stgp.storage import atomic

EPIDEMICS = {"": 1500, "week": 2500, "month": 2500}  # for the near prior, and the long ones


@one_thread()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--long", choices=CALENDARS, default="", help="the long prior of a period")
    parser.add_argument("--epidemics", type=int)
    parser.add_argument("--steps", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("-o", "--output")
    args = parser.parse_args()
    rows = simulated_rows(args.epidemics or EPIDEMICS[args.long], CALENDARS.get(args.long))
    state = train_prior(rows, args.steps, args.seed).state_dict()
    with atomic(output := Path(args.output or weights_file(args.long))) as scratch:
        np.savez(scratch, **{name: values.numpy() for name, values in state.items()})
    print(f"Wrote {output}.")


if __name__ == "__main__":
    main()
