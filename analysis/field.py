"""What the field earns at each horizon: the joint density of the counts, and honest totals.

Each week is scored by a model that has learned only from the weeks before it.
"""

from dataclasses import replace
from typing import Any

import pandas as pd
import torch
import xarray as xr
from torch.distributions import Normal
from totals import SAMPLES, flags, held, walk

import pyro_stgp as stgp
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.stgp import STGP

FIELDS: dict[str, dict[str, Any]] = {
    "none": {"latent_field": False},
    "stationary": {"spatial_kernel": "stationary"},
    "neural": {},
}


@torch.no_grad()
def joint_gain(program: STGP, week: Panel) -> float:
    """The log density of a week's counts, over that of independent ones, for each count."""
    assert week.cases is not None
    evidence, copula = program.scored(week).evidence, program.copula(week, ahead=True)
    assert evidence is not None
    (value, blur), q = evidence.unbind(-1), copula.posterior(evidence)
    given = Normal(copula.amplitude * copula.field(q.loc), (copula.own[..., 0] + blur).sqrt())
    gain = (given.log_prob(value) - Normal(0, (1 + blur).sqrt()).log_prob(value)).sum()
    gain += copula.prior().log_prob(q.loc) - q.log_prob(q.loc).sum()
    return float(gain / (~week.cases.isnan()).sum())


def scores(cube: xr.Dataset, weeks: int, horizon: int, options: dict[str, Any]) -> pd.Series:
    rows = []
    for model, known in walk(cube, weeks, horizon, device="cpu", **options):
        (program, ahead), first = model.program(known, ahead=True), known.sizes["time"]
        paths = model.forecast(known, horizon, samples=SAMPLES)["case_samples"]
        row = {f"{k}, {horizon} weeks": v for k, v in held(paths, cube, first).items()}
        for step, cases in enumerate(cube["cases"].values[first : first + horizon]):
            week = replace(
                ahead.at(columns=[step]), cases=ahead.level.new_tensor(cases)[None, :, None]
            )
            found = held(paths[step : step + 1], cube, first + step)
            found["joint density"] = joint_gain(program, week)
            row |= {f"{name}, week {step + 1}": value for name, value in found.items()}
        rows.append(row)
    return pd.DataFrame(rows).mean().sort_index()


def main() -> None:
    parser = flags(__doc__)
    parser.add_argument("--field", nargs="+", choices=FIELDS, default=list(FIELDS))
    args = parser.parse_args()
    cube = stgp.open_cube(args.cube)
    table = {name: scores(cube, args.weeks, args.horizon, FIELDS[name]) for name in args.field}
    print(pd.DataFrame(table).round(4).to_string())


if __name__ == "__main__":
    main()
