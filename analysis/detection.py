"""Studies of `stgp detect`: what each part earns, the promise of --recurrence, and its speed."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import torch
import xarray as xr
from pyro.infer import Trace_ELBO

import pyro_stgp as stgp
from pyro_stgp.features.usual import FEWEST_WEEKS
from pyro_stgp.model.kernel import FocusKernel
from pyro_stgp.signals.field import ExcessField, first_kernel
from pyro_stgp.signals.watch import Watch, points_of
from pyro_stgp.simulation.endemic import endemic

KINDS: dict[str, dict[str, Any]] = {
    "Poisson": {},
    "sparse": {"mean": 0.3},
    "overdispersed": {"mean": 10, "shape": 5},
    "overdispersed and seasonal": {"mean": 10, "shape": 5, "season": 1},
}


def neural_kernel(cube: xr.Dataset, periods: int, steps: int) -> FocusKernel:
    """With focus networks that are fitted to the weeks before the last `periods`."""
    points, watch = points_of(cube), Watch(cube, 52)
    z = watch.judged(len(watch.days) - 1).evidence.scores(slice(FEWEST_WEEKS, -periods))
    kernel = first_kernel(points, layers=2)
    adam = torch.optim.Adam(kernel.networks.parameters(), 0.03)
    torch.manual_seed(0)
    for _ in range(steps):
        field = ExcessField(points, kernel)
        scores = field.windows(z)[torch.randint(len(z) + 1 - field.weeks, ())]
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
            "without time": field(first_kernel(points), weeks=1),
            "neural kernel": field(neural),
        }.items():
            watch = Watch(cube, 52, field=each)
            for week in watch.last(args.periods):
                date, score = f"{cube.get_index('time')[week]:%F}", watch.judged(week).score
                tables.append(
                    pd.DataFrame(
                        {"model": name, "date": date, "location": watch.ids, "score": score}
                    )
                )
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
    def seconds(work: Callable[[], object]) -> float:
        started = time.process_time()
        work()
        return time.process_time() - started

    cube = stgp.open_cube(args.cube)
    stgp.fit(stgp.simulate(8, 12), epochs=1, progress=False)  # this pays for the imports
    share = seconds(partial(stgp.detect, cube)) / seconds(partial(stgp.fit, cube, progress=False))
    small, large = (
        seconds(partial(stgp.detect, endemic(n, 260))) for n in (args.places, 10 * args.places)
    )
    print(f"A week's detection took {share:.3f} of a fit.")
    print(f"Ten times {args.places} simulated places took {large / small:.1f} times as long.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    studies = parser.add_subparsers(required=True)
    for study, defaults in (
        (ablation, {"cube": None, "--periods": 130, "--steps": 60, "--output": "ablation.csv"}),
        (recurrence, {"--places": 20, "--periods": 200, "--seeds": 2, "--recurrence": 20}),
        (speed, {"cube": None, "--places": 1000}),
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
