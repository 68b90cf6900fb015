"""The few Pyro statements that both programs add to Pyro's own."""

import weakref
from typing import Any

import pyro
import pyro.distributions as dist
from pyro import poutine
from pyro.poutine.runtime import effectful
from torch import Tensor, nn


def show_parameters(module: nn.Module) -> None:
    """What `pyro.module` does for SVI, without the global store that models would share."""
    for name, parameter in module.named_parameters():
        if parameter.requires_grad:
            _param_site(parameter, name=f"stgp.{name}", constraint=dist.constraints.real)


@effectful(type="param")
def _param_site(parameter: Tensor, constraint: Any) -> Tensor:
    view: Any = parameter.view_as(parameter)  # a weak reference on the original cannot be pickled
    view.unconstrained = weakref.ref(parameter)
    return view


def normal_prior(name: str, value: Tensor, centre: Any, spread: Any) -> None:
    """For a parameter that is learned as its posterior's mode."""
    prior = dist.Normal(value.new_tensor(centre).expand_as(value), value.new_tensor(spread))
    pyro.sample(name, prior.to_event(), obs=value)


def tempered(delta: float) -> Any:
    return poutine.scale(scale=delta) if delta else poutine.mask(mask=False)


def observe(name: str, likelihood: dist.TorchDistribution, values: Tensor | None) -> Tensor:
    """A site that is masked where `values` are NaN, and drawn if there are none."""
    if values is None:
        return pyro.sample(name, likelihood)
    known: Any = ~values.isnan()
    with poutine.mask(mask=known):  # filled too, as a masked NaN spoils the gradients
        return pyro.sample(name, likelihood, obs=values.nan_to_num())


class Plates:
    """The plates of weeks and locations around a grid [..., T, I, H], to enter again and again."""

    def __init__(self, grid: Tensor, prefix: str = "") -> None:
        (origins, places, horizons), device = grid.shape[-3:], str(grid.device)
        self.week = pyro.plate(f"{prefix}week", origins * horizons, dim=-2, device=device)
        self.location = pyro.plate(f"{prefix}location", places, dim=-1, device=device)

    def __enter__(self) -> None:
        self.week.__enter__()
        self.location.__enter__()

    def __exit__(self, *error: Any) -> None:
        self.location.__exit__(*error)
        self.week.__exit__(*error)
