"""The paper's guide against Pyro's NUTS, on the same model with the same learned parameters."""

from typing import Any

import numpy as np
import pyro
import pyro.distributions as dist
import torch
import xarray as xr
from pyro import poutine
from pyro.infer import MCMC, NUTS
from pyro.infer.reparam.reparam import Reparam
from pyro.ops.stats import effective_sample_size, split_gelman_rubin
from torch import Tensor

from pyro_stgp.diagnostics.program import GRID
from pyro_stgp.diagnostics.programs import program_of
from pyro_stgp.errors import StgpError
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.paper.gauss_markov import GaussianChain

MOST_CELLS = 2000
_GUIDE_DRAWS = 2000


class _NonCentred(Reparam):
    """f as its mean given u plus z standard deviations. Near an inducing point f is all but
    fixed by u, and NUTS would need tiny steps to follow it."""

    def apply(self, msg: Any) -> Any:
        given_u = msg["fn"].given_u
        z = pyro.sample("z", dist.Normal(torch.zeros_like(given_u.loc), 1.0))
        f = given_u.loc + given_u.scale * z
        return {"fn": dist.Delta(f).mask(False), "value": f, "is_observed": True}


class _Preconditioned(Reparam):
    """u as a linear map of w that would make the guide standard normal. This lets NUTS take long
    steps, and leaves its target alone: the density is still the model's own."""

    def __init__(self, guide: GaussianChain) -> None:
        size, self.loc = guide.loc.numel(), guide.loc
        steps = torch.eye(size).to(self.loc).unflatten(1, self.loc.shape)
        self.colour = guide.whiten(self.loc + steps).flatten(1).inverse()

    def u(self, w: Tensor) -> Tensor:
        return self.loc + (w @ self.colour).unflatten(-1, self.loc.shape)

    def apply(self, msg: Any) -> Any:
        flat = dist.Normal(torch.zeros_like(self.colour[0]), 1.0).to_event(1).mask(False)
        return {"fn": msg["fn"], "value": self.u(pyro.sample("w", flat)), "is_observed": True}


def compare_with_nuts(
    model: Forecaster, cube: xr.Dataset, draws: int = 1000, warm_up: int = 300, seed: int = 0
) -> xr.Dataset:
    """The `mean` and `sd` of f at horizon 1 by each `inference`, and how well the chain mixed."""
    program = program_of(model, cube, 1)
    weeks, locations = program.panel.level.shape
    if model.config.one_fit or not model.config.latent_field or weeks * locations > MOST_CELLS:
        raise StgpError(
            f"NUTS needs a model with a latent field and at most {MOST_CELLS:,} location-periods; "
            "fit one to a part of the cube, with one_fit=false: the default's guide is exact"
        )
    program = program.of_weeks(np.arange(weeks))
    program.stgp.requires_grad_(False)
    everywhere = torch.arange(locations, device=program.device)
    linear = _Preconditioned(program.stgp.posterior())
    target = poutine.reparam(program.stgp.model, {"u": linear, "f": _NonCentred()})
    kernel = NUTS(target, step_size=0.4, adapt_mass_matrix=False, max_plate_nesting=2)
    with seeded(program.device, seed):
        guide = program.run(program.draw_u(_GUIDE_DRAWS), _GUIDE_DRAWS, everywhere)["f"]["value"]
        mcmc = MCMC(kernel, draws, warm_up, disable_progbar=True)
        mcmc.run(program.panel)
        chain = mcmc.get_samples()
        u = {"u": linear.u(chain["w"])[:, None, None]}
        given_u = program.run(u, draws, everywhere)["f"]["fn"].given_u
    nuts = given_u.loc + given_u.scale * chain["z"]
    both = {
        "mean": torch.stack([guide.mean(0), nuts.mean(0)]),
        "sd": torch.stack([guide.std(0), nuts.std(0)]),
    }
    mixing = {"ess": effective_sample_size(nuts[None]), "r_hat": split_gelman_rubin(nuts[None])}
    return xr.Dataset(
        {name: (("inference", *GRID), values.cpu().numpy()) for name, values in both.items()}
        | {name: (GRID, values.cpu().numpy()) for name, values in mixing.items()},
        {"inference": ["guide", "nuts"], **{name: program.known[name] for name in GRID}},
        {"divergences": len(mcmc.diagnostics()["divergences"]["chain 0"])},
    )


def agreement(compared: xr.Dataset) -> dict[str, float]:
    """The comparison in a few figures. Gaps between means are in NUTS's standard deviations."""
    guide, nuts = (compared.sel(inference=name, drop=True) for name in ("guide", "nuts"))
    gap, ratio = abs(guide["mean"] - nuts["mean"]) / nuts["sd"], guide["sd"] / nuts["sd"]
    figures = {
        "correlation of means": xr.corr(guide["mean"], nuts["mean"]),
        "median gap": gap.median(),
        "largest gap": gap.max(),
        "median sd ratio": ratio.median(),
        "least sd ratio": ratio.min(),
        "greatest sd ratio": ratio.max(),
        "least ESS": compared["ess"].min(),
        "greatest R-hat": compared["r_hat"].max(),
        "divergences": compared.attrs["divergences"],
    }
    return {name: float(value) for name, value in figures.items()}
