"""A user's own `pyro.contrib.gp` kernel as the spatial factor of the field."""

import copy
from collections.abc import Iterator
from typing import Any

import pyro
import pyro.distributions as dist
import torch
from pyro.contrib.gp.kernels import Kernel
from pyro.nn import PyroModule, PyroParam
from torch import Tensor

from pyro_stgp.errors import StgpError
from pyro_stgp.model.separable import SeparableKernel


class UserKernel(SeparableKernel):
    """Holds a copy of the kernel as `spatial`. Its own variance stands in for σ².

    A parameter with a prior is learned as the posterior's mode, as Pyro's default guide does.
    """

    def __init__(self, spatial: Kernel, temporal: str, bandwidth: float) -> None:
        super().__init__(temporal, bandwidth)
        if not isinstance(spatial, Kernel):
            raise StgpError(
                f"kernel is a {type(spatial).__name__}; give a pyro.contrib.gp kernel object, "
                "such as Matern32(input_dim=2)"
            )
        if max(spatial.active_dims) > 1:
            raise StgpError(
                f"the kernel reads {max(spatial.active_dims) + 1} columns, and places have two, "
                "x and y; give one with input_dim=2"
            )
        self.register_buffer("variance", torch.tensor(1.0))
        self.spatial = copy.deepcopy(spatial).to(torch.get_default_dtype())
        self.name = kernel_name(spatial)
        taken = list(_take_priors(self.spatial))
        self.priors = {path: prior for path, prior, _ in taken}
        self._homes = {path: device for path, _, device in taken}
        for module in self.spatial.modules():  # as if it had been built with local parameters
            if isinstance(module, PyroModule):
                module._pyro_context.param_state = {"params": {}, "constraints": {}}

    def space(self, s: Tensor, z: Tensor) -> Tensor:
        return self._call(s, z)

    def space_diagonal(self, s: Tensor) -> Tensor:
        return self._call(s, diag=True)

    def score_priors(self) -> None:
        for path, prior in self.priors.items():
            owner, _, name = path.rpartition(".")
            value = getattr(self.spatial.get_submodule(owner), name)
            whole = prior.expand(value.shape[: value.dim() - prior.event_dim]).to_event()
            # A distribution is no module, so its tensors stay where the user made them.
            density = whole.log_prob(value.to(self._homes[path]))
            pyro.factor(f"kernel.{path}", density.to(value.device))

    def _call(self, *points: Tensor, diag: bool = False) -> Tensor:
        # Otherwise the kernel would share the global store with other models.
        with pyro.settings.context(module_local_params=True), pyro.poutine.block():
            # Pyro's distances are differences of squares, which cancel in float32.
            return self.spatial(*(x.double() for x in points), diag=diag).to(points[0])


def kernel_name(kernel: Kernel) -> str:
    """The classes that a kernel is made of: `Matern32`, or `Sum(RBF, Constant)`."""
    parts = [kernel_name(part) for part in kernel.children() if isinstance(part, Kernel)]
    return type(kernel).__name__ + (f"({', '.join(parts)})" if parts else "")


def _take_priors(kernel: Kernel) -> Iterator[tuple[str, Any, torch.device]]:
    """Turn each parameter with a prior into a plain one, which is not drawn anew at every call."""
    for owner, module in kernel.named_modules():
        for name, prior in list(getattr(module, "_priors", {}).items()):
            if module._guides[name][0] is not dist.Delta:
                raise StgpError(
                    f"the kernel's {name} has an autoguide, and only its most probable value is "
                    "learned here; keep the prior, and remove the call to autoguide"
                )
            # Pyro starts it at one draw from the prior, which no seed of ours fixes.
            start = prior.sample((101,)).median(0).values.to(torch.get_default_dtype())
            for attribute in (f"{name}_map", name):
                delattr(module, attribute)
            del module._priors[name], module._guides[name]
            setattr(module, name, PyroParam(start, prior.support))
            yield f"{owner}.{name}".lstrip("."), prior, start.device
