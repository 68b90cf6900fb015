"""Bringing the default model of format version 2 to today's program, with its case forecasts."""

from dataclasses import replace

import numpy as np
import torch
from pyro.contrib.gp.kernels import Kernel

from pyro_stgp.inference.fitting import Fit
from pyro_stgp.inference.tensors import State
from pyro_stgp.model.carried import WEEKS
from pyro_stgp.model.horizons import between
from pyro_stgp.paper.fitting import HorizonFits
from pyro_stgp.paper.inducing import MarkovGrid

_BY_HORIZON = {"linear.weight": 0, "linear.bias": 0, "output": 1, "bias": 0}  # and on which axis
# The old logit had to say alone what the path now says. One week ahead each gets a part.
_OLD_LOGIT, _TRUST = 0.6, 0.5


@torch.no_grad()
def from_version_2(fit: Fit, old: State, spatial: Kernel | None) -> State:
    """The mean keeps its weights and the kernel its shape. What is new starts at its prior."""
    state = {k: v for k, v in old.items() if k.startswith(("network.", "kernel.", "reporting."))}
    state |= {"sites": old["inducing.sites"], **_field(fit, old, spatial)}
    learned = sorted({1, *fit.config.horizons})
    for name, axis in _BY_HORIZON.items():
        values = old[f"network.{name}"].movedim(axis, 0).unflatten(0, (len(learned), -1))
        values = between(values, learned, fit.config.learned_horizons)  # a path needs them all
        if name != "bias":
            values[0, 0] *= _OLD_LOGIT
            values[1:, 0] = 0
        state[f"network.{name}"] = values.flatten(0, 1).movedim(0, axis)
    fresh = fit.rebuild(1, state, spatial).state_dict()
    fresh["path_logit.trust"][0] = _TRUST
    # These meant something else: a reach in weeks, and sizes on the hotspot logit.
    for name in ("bandwidth_unconstrained", "variance_unconstrained", "terms.log_sd"):
        state.pop(f"kernel.{name}", None)
    if missing := [k for k in fresh if k.startswith(("network.", "reporting.")) and k not in state]:
        raise KeyError(missing)
    return fresh | state


def _field(fit: Fit, old: State, spatial: Kernel | None) -> State:
    """The field was that of the paper's program, which can therefore read it."""
    config = replace(fit.config, one_fit=False, horizons=(1,))
    reader = HorizonFits(config, fit.frame, fit.until, [], torch.device("cpu"))
    kept = {k: v for k, v in old.items() if k.startswith(("inducing.", "kernel.", "posterior."))}
    reader.models[1] = stgp = reader.rebuild(1, kept, spatial)
    if lacking := [k for k in stgp.load_state_dict(kept, strict=False)[0] if "kernel." in k]:
        raise KeyError(lacking)
    places = stgp.loading.new_tensor(fit.frame.places)
    weeks = places.new_tensor(fit.frame.week(fit.until) + 1 + np.arange(WEEKS))
    field = reader.field(1, weeks, places)[0] * config.latent_field
    size = len(old["inducing.sites"]) + (stgp.kernel.terms.size if stgp.kernel.terms else 0)
    moments = places.new_zeros(1, size), torch.eye(size)[None]
    if isinstance(stgp.inducing, MarkovGrid):
        moments = stgp.posterior().moments[:2]
    return {
        "carried.field": field / (stgp.kernel.variance * stgp.kernel.diagonal(places)).sqrt(),
        "carried.share": old["share"],
        "u_mean": moments[0].detach().to(field),
        "u_covariance": moments[1].to(field),
    }
