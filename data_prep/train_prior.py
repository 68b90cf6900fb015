"""Train the priors that the package ships, on simulated epidemics alone."""

import argparse
from pathlib import Path

import numpy as np

from pyro_stgp.cube.calendar import CALENDARS
from pyro_stgp.inference.pretraining import simulated_rows, train_prior
from pyro_stgp.inference.seeding import one_thread
from pyro_stgp.model.prior import weights_file
from pyro_stgp.storage import atomic

NEAR, LONG = (1500, 4000), (2500, 2500)  # epidemics, and steps


@one_thread()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--long", choices=CALENDARS, default="", help="the long prior of a period")
    parser.add_argument("--epidemics", type=int)
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("-o", "--output")
    args = parser.parse_args()
    epidemics, steps = LONG if args.long else NEAR
    rows = simulated_rows(args.epidemics or epidemics, CALENDARS.get(args.long))
    state = train_prior(rows, args.steps or steps, args.seed).state_dict()
    with atomic(output := Path(args.output or weights_file(args.long))) as scratch:
        np.savez(scratch, **{name: values.numpy() for name, values in state.items()})
    print(f"Wrote {output}.")


if __name__ == "__main__":
    main()
