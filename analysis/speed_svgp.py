"""Training speed of the paper's hotspot model, against GPyTorch's and Pyro's sparse GPs.

All three start from the same kernel and inducing points. Time spent on scoring is not counted.
"""

import argparse
import copy
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import torch
from svgp_peers import GPyTorch, Peer, PyroVSGP

from pyro_stgp import open_cube
from pyro_stgp.config import Config
from pyro_stgp.features.frame import Frame
from pyro_stgp.model.kernel import FocusKernel
from pyro_stgp.paper.elbo import QuadratureELBO
from pyro_stgp.paper.fitting import HorizonPanels, untrained
from pyro_stgp.paper.inducing import FreePoints, grid_points
from pyro_stgp.paper.panel import Panel
from pyro_stgp.paper.program import STGP
from pyro_stgp.paper.training import NaturalTrainer

Trace = list[tuple[float, float]]  # seconds so far, and the bound then


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def our_trace(stgp: STGP, panel: Panel, passes: int) -> Trace:
    trainer, elapsed, trace = NaturalTrainer(stgp, panel), 0.0, []
    for _ in range(min(passes, trainer.epochs)):
        elapsed += seconds(lambda: trainer.elbo.append(trainer.epoch().item()))
        trace.append((elapsed, -QuadratureELBO(20).loss(stgp.model, stgp.guide, panel)))
    return trace


def rows_a_second(peer: Peer, size: int) -> float:
    rows = torch.randperm(len(peer.y))[:size]
    peer.step(rows)  # to warm up
    return len(rows) / float(np.median([seconds(partial(peer.step, rows)) for _ in range(5)]))


def peer_trace(peer: Peer, size: int, passes: int) -> Trace:
    elapsed, trace = 0.0, []
    for _ in range(passes):
        for rows in torch.randperm(len(peer.y)).split(size):
            elapsed += seconds(partial(peer.step, rows))
        trace.append((elapsed, peer.bound()))
    return trace


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cube")
    parser.add_argument("--points", type=int, default=500, help="inducing points")
    parser.add_argument(
        "--passes", type=int, default=4, help="of each peer; ours gets 5 times more"
    )
    parser.add_argument("--sizes", type=int, nargs="+", default=[512, 1024, 2048, 4096, 8192])
    args = parser.parse_args()
    torch.manual_seed(0)
    cube, config = open_cube(args.cube), Config.of("paper", delta=0, inducing_points=args.points)
    inputs = HorizonPanels(cube, Frame.of(cube, config), config, torch.device("cpu"))
    panel = inputs.observed(1)
    start = untrained(config, panel, inputs.weeks)
    assert panel.hotspot is not None and isinstance(start.inducing, FreePoints)
    assert isinstance(start.kernel, FocusKernel)
    known = ~panel.hotspot.isnan().flatten()
    x, y = grid_points(panel.weeks, panel.places)[known], panel.hotspot.flatten()[known]

    ours = our_trace(copy.deepcopy(start), panel, 5 * args.passes)
    our_speed = len(y) / np.median(np.diff([0, *(when for when, _ in ours)]))
    print(f"{len(y):,} rows, {torch.get_num_threads()} threads. Ours: {our_speed:,.0f} a second.")
    table = []
    for kind in (GPyTorch, PyroVSGP):
        fresh = partial(kind, start.kernel, start.inducing.points, x, y)
        speed, size = max((rows_a_second(fresh(), size), size) for size in args.sizes)
        print(
            f"{kind.__name__}: {speed:,.0f} a second in batches of {size}; "
            f"ours is {our_speed / speed:.1f} times that."
        )
        for elapsed, bound in peer_trace(fresh(), size, args.passes):
            reached = next((when for when, own in ours if own >= bound), float("nan"))
            table.append((kind.__name__, bound, elapsed, reached, elapsed / reached))
    columns = ["peer", "bound", "its seconds", "our seconds", "times sooner"]
    print(pd.DataFrame(table, columns=columns).round(1).to_string(index=False))


if __name__ == "__main__":
    main()
