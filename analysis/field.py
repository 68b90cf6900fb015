"""What the field earns: intervals for totals, and the joint density of places that are hidden.

Each week is scored by a model that has learned only from the weeks before it.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr
from totals import SAMPLES, flags, held, paths_held, walk

import pyro_stgp as stgp
from pyro_stgp.features.frame import Frame
from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.stgp import STGP
from pyro_stgp.prediction import marginals
from pyro_stgp.prediction.conditioning import NODES, informed_field, prior_field
from pyro_stgp.prediction.joint import model_draws

FIELDS: dict[str, dict[str, Any]] = {
    "none": {"latent_field": False},
    "stationary": {"spatial_kernel": "stationary"},
    "neural": {},
}
HIDDEN = 0.2  # of the locations, or of the groups
_REVEALED = (0.02, 0.05, 0.12, 0.25, 0.5)  # shares of the hidden places, step by step


def hidden_density(program: STGP, week: Panel, hidden: np.ndarray) -> float:
    """log p(hidden counts | the others), for each hidden count.

    By the chain rule: the places are revealed in blocks, each scored given all before it.
    """
    if not program.config.latent_field:
        return float(marginals.case_log_probability(program, week)[0, hidden].nanmean())
    prior = prior_field(program, week.places)
    evidence = marginals.case_likelihood(program, week, NODES, prior).nan_to_num(0)
    unseen, scores = torch.zeros(len(week.places), dtype=torch.bool), []
    unseen[hidden] = True
    for block in np.split(hidden, [int(share * len(hidden)) for share in _REVEALED]):
        field = informed_field(program, week.places, evidence * ~unseen, unseen)
        scores.append(marginals.case_log_probability(program, week, field)[0, block])
        unseen[block] = False
    return float(torch.cat(scores).nanmean())


def hidings(cube: xr.Dataset, seed: int) -> dict[str, np.ndarray]:
    rng, count = np.random.default_rng(seed), cube.sizes["location"]
    order = rng.permutation(count)
    found = {"hidden locations": order[: round(HIDDEN * count)]}
    if "group" in cube:
        groups = rng.permutation(np.unique(cube["group"]))
        chosen = groups[: max(round(HIDDEN * len(groups)), 1)]
        found["hidden groups"] = order[np.isin(cube["group"].values[order], chosen)]
    return found


def scores(cube: xr.Dataset, weeks: int, horizon: int, options: dict[str, Any]) -> pd.Series:
    rows, inputs, cpu = [], None, torch.device("cpu")
    for model, known in walk(cube, weeks, horizon, device="cpu", **options):
        program, first = model.program(known)[0], known.sizes["time"]
        if inputs is None:  # no row of the features depends on a later week
            frame, prior = Frame.of(known, model.config), getattr(program.network, "prior", None)
            inputs = Inputs(cube, frame, model.config, cpu, prior=prior)
        program = program.covering(first + 1)
        program.posterior.freeze()
        week = inputs.observed(1, before=first + 1).rows(slice(-1, None))
        week = program.prepared(replace(week, revisions=None))
        with seeded(cpu, first):
            drawn = model_draws(program, week, SAMPLES, guided=True)["cases"].numpy()
        own = held(xr.DataArray(drawn[None], dims=("horizon", "sample", "location")), cube, first)
        rows.append(
            paths_held(model, known, cube, horizon)
            | {f"{name}, own draws": share for name, share in own.items()}
            | {k: hidden_density(program, week, v) for k, v in hidings(cube, first).items()}
        )
    return pd.DataFrame(rows).mean()


def main() -> None:
    parser = flags(__doc__)
    parser.add_argument("--field", nargs="+", choices=FIELDS, default=list(FIELDS))
    args = parser.parse_args()
    cube = stgp.open_cube(args.cube)
    table = {name: scores(cube, args.weeks, args.horizon, FIELDS[name]) for name in args.field}
    print(pd.DataFrame(table).round(4).to_string())


if __name__ == "__main__":
    main()
