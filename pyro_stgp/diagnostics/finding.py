"""What one check found."""

from dataclasses import dataclass, field
from typing import Literal

import xarray as xr

from pyro_stgp.config import Config

# A problem must be both unlikely to be chance and large enough to matter. Each check sets its
# own size, and these set the chance.
CHANCE = 0.001
Z = 3.29  # the same, in standard errors

Status = Literal["ok", "problem", "skipped"]
Basis = Literal["training", "in-sample", "leave-one-out"]


@dataclass(frozen=True)
class Finding:
    check: str
    basis: Basis
    status: Status
    message: str
    advice: str = ""
    evidence: xr.Dataset = field(default_factory=xr.Dataset, repr=False, compare=False)


def verdict(
    check: str, basis: Basis, summary: str, faults: list[str], advice: str, evidence: xr.Dataset
) -> Finding:
    """A problem if there are any `faults`, which then come before the `summary`."""
    if faults:
        return Finding(check, basis, "problem", " ".join([*faults, summary]), advice, evidence)
    return Finding(check, basis, "ok", summary, "", evidence)


def refit(config: Config, otherwise: str, *suspects: str) -> str:
    """What to fit with next: the `suspects` that are not at their defaults, or else `otherwise`."""
    if config.preset != "default":
        return "fit with the default preset"
    usual = {name: getattr(Config(), name) for name in suspects}
    changes = [f"{k}={str(v).lower()}" for k, v in usual.items() if getattr(config, k) != v]
    return f"fit with {' and '.join(changes) or otherwise}"


def refit_cases(config: Config, *suspects: str) -> str:
    """The same for a fault in the cases, which one fit holds to the prior for any epochs."""
    freer = "one_fit=false, and keep that if `stgp backtest` scores it better"
    otherwise = freer if config.one_fit else "more epochs"
    return refit(config, otherwise, "case_likelihood", "delta", *suspects)


def unlabelled(check: str) -> Finding:
    return Finding(check, "in-sample", "skipped", "The fitted counts have no hotspot labels.")
