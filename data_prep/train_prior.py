"""Train the prior that the package ships, on simulated epidemics alone."""

import argparse
from pathlib import Path

import numpy as np

from pyro_stgp.inference.pretraining import simulated_rows, train_prior
from pyro_stgp.model import prior
from pyro_stgp.storage import atomic


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epidemics", type=int, default=1500)
    parser.add_argument("--steps", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("-o", "--output", default=Path(prior.__file__).with_name(prior.WEIGHTS))
    args = parser.parse_args()
    state = train_prior(simulated_rows(args.epidemics), args.steps, args.seed).state_dict()
    with atomic(args.output) as scratch:
        np.savez(scratch, **{name: values.numpy() for name, values in state.items()})
    print(f"Wrote {args.output}.")


if __name__ == "__main__":
    main()
