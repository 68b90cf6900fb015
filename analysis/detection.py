"""Studies of `stgp detect`: what each part earns, the promise of --recurrence, and its speed."""

import argparse
import os
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from typing import Any

import pandas as pd
import torch
import xarray as xr
from pyro.infer import Trace_ELBO

import pyro_stgp as stgp
from pyro_stgp.model.kernel import FocusKernel
from pyro_stgp.signals.field import ExcessField, first_kernel
from pyro_stgp.signals.geography import points_of
from pyro_stgp.signals.negative_binomial import normal_scores
from pyro_stgp.signals.observations import FEWEST_PERIODS
from pyro_stgp.signals.settings import Settings
from pyro_stgp.signals.watch import Watch
from pyro_stgp.simulation.endemic import endemic

KINDS: dict[str, dict[str, Any]] = {
    "Poisson": {},
    "sparse": {"mean": 0.3},
    "overdispersed": {"mean": 10, "shape": 5},
    "overdispersed and seasonal": {"mean": 10, "shape": 5, "season": 1},
}

# Run in a process of its own, so that it can time any version of the package.
TIMING = """
import sys, time, pyro_stgp as stgp
stgp.detect(stgp.simulate(8, 12))  # this pays for the imports
cube, started = stgp.open_cube(sys.argv[1]), time.process_time()
stgp.detect(cube, int(sys.argv[2]))
print(time.process_time() - started)
"""


def neural_kernel(cube: xr.Dataset, periods: int, steps: int) -> FocusKernel:
    """With focus networks that are fitted to the weeks before the last `periods`."""
    points, assessment = points_of(cube), Watch(cube, Settings()).newest
    expected = assessment.posterior.expected
    all_scores = normal_scores(
        assessment.data.cases, expected, assessment.posterior.variance(expected)
    )
    z = torch.as_tensor(all_scores[FEWEST_PERIODS:-periods]).float()
    kernel = first_kernel(points, layers=2)
    adam = torch.optim.Adam(kernel.networks.parameters(), 0.03)
    torch.manual_seed(0)
    for _ in range(steps):
        field = ExcessField(points, kernel)
        scores = field.windows(z)[torch.randint(len(z) + 1 - field.periods, ())]
        adam.zero_grad()
        Trace_ELBO().differentiable_loss(field.model, field.guide, scores).backward()
        adam.step()
    return kernel


def ablation(args: argparse.Namespace) -> None:
    cube = stgp.open_cube(args.cube)
    points, neural = points_of(cube), neural_kernel(cube, args.periods, args.steps)
    field, tables = partial(ExcessField, points), []
    with torch.no_grad():
        for name, each in {
            "default": field(first_kernel(points)),
            "without space": field(first_kernel(points), neighbours=1),
            "without time": field(first_kernel(points), periods=1),
            "neural kernel": field(neural),
        }.items():
            places = Watch(cube, Settings(args.periods), field=each).findings().places
            tables.append(places[["date", "location", "score"]].assign(model=name))
    pd.concat(tables).to_csv(args.output, index=False)
    print(f"Wrote {args.output}.")


def recurrence(args: argparse.Namespace) -> None:
    print(
        f"Weeks for each new false cluster in simulated data, with --recurrence {args.recurrence}"
    )
    for name, kind in KINDS.items():
        new = 0
        for seed in range(args.seeds):
            cube = endemic(args.places, 160 + args.periods, seed, **kind)
            new += (
                stgp.detect(cube, args.periods, args.recurrence, by="cluster")["status"] == "new"
            ).sum()
        print(f"{name}: {args.seeds * args.periods / max(new, 1):.1f} ({new} clusters)")


def speed(args: argparse.Namespace) -> None:
    """Against the package in another folder, such as a checkout of an earlier release."""

    def seconds(package: str, periods: int) -> float:
        command = [sys.executable, "-P", "-c", TIMING, args.cube, str(periods)]
        environment = os.environ | {"PYTHONPATH": package}
        return float(subprocess.check_output(command, env=environment, stderr=subprocess.DEVNULL))

    for periods in (1, args.periods):
        own, peer = (
            min(seconds(package, periods) for _ in range(args.repeats))
            for package in ("", args.peer)
        )
        print(f"--periods {periods}: {own:.2f} s against {peer:.2f} s, a ratio of {own / peer:.2f}")


def scaling(args: argparse.Namespace) -> None:
    def cost(places: int, weeks: int, diseases: int) -> tuple[float, int]:
        """Processor seconds, and the peak of the memory that Python and NumPy hold."""
        cubes = {str(seed): endemic(places, weeks, seed) for seed in range(diseases)}
        started = time.process_time()
        stgp.detect(cubes)
        seconds = time.process_time() - started
        tracemalloc.start()
        stgp.detect(cubes)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return seconds, peak

    size = {"places": args.places, "weeks": args.weeks, "diseases": 1}
    cost(**size)  # this pays for the imports
    seconds, memory = cost(**size)
    for name in size:
        more_seconds, more_memory = cost(**size | {name: 10 * size[name]})
        print(
            f"Ten times the {name}: {more_seconds / seconds:.1f} times the time, and "
            f"{more_memory / memory:.1f} times the memory."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    studies = parser.add_subparsers(required=True)
    for study, defaults in (
        (ablation, {"cube": None, "--periods": 130, "--steps": 60, "--output": "ablation.csv"}),
        (recurrence, {"--places": 20, "--periods": 200, "--seeds": 2, "--recurrence": 20}),
        (speed, {"cube": None, "peer": None, "--periods": 52, "--repeats": 3}),
        (scaling, {"--places": 300, "--weeks": 260}),
    ):
        command = studies.add_parser(study.__name__)
        command.set_defaults(study=study)
        for name, value in defaults.items():
            given: dict[str, Any] = {"default": value, "type": type(value)} if value else {}
            command.add_argument(name, **given)
    args = parser.parse_args()
    args.study(args)


if __name__ == "__main__":
    main()
