"""How locations and horizons err together: a Gaussian process on the counts' normal scores.

    z[h, i] = amplitude[h, i] · f[h, i] + own[h, i],    f = gain · (time ⊗ basis) u

Every z has unit variance, so each count keeps its own distribution F. Errors add up over horizons,
so their correlation depends on the ratio of two horizons, and ν takes their logs. Far ahead they
level off, and it depends on the difference too.
"""

import math
from typing import Any, NamedTuple

import pyro.distributions as dist
import torch
from torch import Tensor, nn
from torch.distributions import constraints
from torch.linalg import cholesky, solve_triangular

from pyro_stgp.config import NEAR
from pyro_stgp.model.panel import Panel, as_grid, as_rows
from pyro_stgp.model.separable import SeparableKernel
from pyro_stgp.model.sites import JITTER, loadings

# Normal priors. Each is a power, unless it is named as a log.
PRIORS = {
    "national_growth": (0.6, 0.15),  # of the national term's amplitude, with the horizon
    "regional_growth": (0.25, 0.15),  # of the rest of f
    "steadiness": (0.25, 0.15),  # f is more of the error where a place is steadier than others
    "signal": (0.5, 0.15),  # and where less of it is counting noise
    "lasting": (0.5, 0.25),  # which also does not last from one week to the next
    "log_memory": (0.3, 0.4),  # the reach of a location's own errors, in log horizons
    "late_growth": (0.2, 0.3),  # the share of both growths that goes on beyond the near horizons
    "log_turnover": (-3.0, 0.7),  # what each period beyond them adds to the log horizon
}
VARIANCE = 0.3  # σ² at the start
NATIONAL = math.log(0.45), 0.7  # the log of the national term's variance, where `own` has 1
BANDWIDTH = math.log(3.5), 0.3  # the log of the reach of f, in log horizons
# Times the amplitudes of the national term and of the rest of f, in weeks that are still to come.
# The mean has been fitted to each past turn of the epidemic, and not to the next.
_UNFORESEEN = 2.0, 1.5
_MOST_SCORE = 4.0  # one backlog must not move a whole region


class Copula(NamedTuple):
    """For T origins, I locations, H horizons and M inducing variables."""

    basis: Tensor  # [M, I], σ a
    gain: Tensor  # [H, M]
    time: Tensor  # [H, H], a root of ν
    amplitude: Tensor  # [T, I, H]
    own: Tensor  # [T, I, H, H], the covariance of the rest of z

    def prior(self) -> dist.TorchDistribution:
        """p(u), on [T, H·M]."""
        return dist.Normal(self.gain.new_zeros(len(self.own), self.gain.numel()), 1.0).to_event(2)

    def field(self, u: Tensor) -> Tensor:
        """f [..., T, I, H]."""
        u = u.reshape(*u.shape[:-4], len(self.own), *self.gain.shape)  # without the plates' axes
        return ((self.time @ u * self.gain) @ self.basis).mT

    def posterior(self, evidence: Tensor) -> dist.MultivariateNormal:
        """p(u | evidence) for each origin. It is exact, and linear in locations."""
        value, noise = evidence.unbind(-1)
        inverse = torch.linalg.inv(self.own + noise.diag_embed()) * self.amplitude[..., None]
        weight, pull = inverse * self.amplitude[..., None, :], (inverse @ value[..., None])[..., 0]
        blocks = torch.stack(
            [(w[..., None, :] * self.basis) @ self.basis.T for w in weight.permute(0, 2, 3, 1)]
        )
        blocks = blocks * self.gain[:, None, :, None] * self.gain[:, None]  # [T, H, H, M, M]
        blocks = torch.einsum("ha,thkmn,kb->tambn", self.time, blocks, self.time)
        size = self.gain.numel()
        precision = blocks.reshape(-1, size, size) + torch.eye(size).to(blocks)
        shift = (self.time.T @ (pull.mT @ self.basis.T * self.gain)).flatten(1)
        # Reversed, the inverse of a Cholesky factor is a lower root of the covariance.
        upper = cholesky(precision.flip(-2, -1)).flip(-2, -1)
        root = solve_triangular(upper.mT, torch.eye(size).to(upper), upper=False)
        loc = (root @ (root.mT @ shift[..., None]))[..., 0]
        return dist.MultivariateNormal(loc, scale_tril=root, validate_args=False)


class Errors(nn.Module):
    """What the copula learns beside the kernel. `PRIORS` names each value."""

    def __init__(self) -> None:
        super().__init__()
        self.values = nn.Parameter(torch.tensor([centre for centre, _ in PRIORS.values()]))

    def forward(
        self, kernel: SeparableKernel, sites: Tensor | None, panel: Panel, ahead: bool = False
    ) -> Copula:
        """Without `sites` there is no f."""
        assert panel.steadiness is not None and panel.signal is not None
        national, regional, steadiness, signal, lasting, log_memory = self.values[:-2]
        horizon = panel.level.new_tensor(panel.horizons)
        near = horizon.clamp(max=NEAR)
        lead = horizon.log() + self.values[-1].exp() * (horizon - near)
        grown = near.log().lerp(horizon.log(), self.values[-2])
        eye = torch.eye(len(lead)).to(lead)
        time = cholesky(kernel.time(lead, lead).lerp(eye, JITTER))
        basis, rest = lead.new_zeros(1, len(panel.places)), lead.new_zeros(len(panel.places))
        if sites is not None:
            basis = kernel.variance.sqrt() * loadings(kernel, sites, panel.places)
            rest = kernel.variance * kernel.diagonal(panel.places) - basis.square().sum(0)
        nation = len(sites) if sites is not None and kernel.terms else -1
        is_nation = torch.arange(len(basis), device=lead.device) == nation
        gain = (grown[:, None] * torch.where(is_nation, national, regional)).exp()
        if ahead:
            gain = gain * torch.where(is_nation, *_UNFORESEEN) ** panel.course[:, None]

        size = (steadiness * panel.steadiness).exp() * panel.signal**signal
        own = 1 + size.square() * rest.clamp(min=0)[:, None] * (2 * regional * grown).exp()
        total = own + size.square() * (gain.square() @ basis.square()).T
        kept = ((1 - JITTER) * panel.signal ** lasting.abs()).sqrt()
        echo = (-(lead[:, None] - lead).abs() / log_memory.exp()).exp()
        correlation = (kept[..., None] * kept[..., None, :] * echo).lerp(eye, eye)
        sd = (own / total).sqrt()
        covariance = sd[..., None] * sd[..., None, :] * correlation
        return Copula(basis, gain, time, size / total.sqrt(), covariance)


class Scores(dist.TorchDistribution):
    """Normal scores with mean `loc` [..., T, I, H], and `root` [T, I, H, H] of their covariance.

    Values are [T·H, I], and each one's density is given its location's earlier horizons.
    """

    arg_constraints: dict[str, Any] = {}
    support = constraints.real
    has_rsample = True

    def __init__(self, loc: Tensor, root: Tensor) -> None:
        self.loc, self.root = loc, root
        origins, places, horizons = loc.shape[-3:]
        shape = torch.Size((*loc.shape[:-3], origins * horizons, places))
        super().__init__(shape, validate_args=False)

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        loc = self.loc.expand(*sample_shape, *self.loc.shape)
        white = loc.new_empty(*loc.shape[-3:], math.prod(loc.shape[:-3])).normal_()
        return as_rows(loc + (self.root @ white).movedim(-1, 0).reshape(loc.shape))

    def log_prob(self, value: Tensor) -> Tensor:
        error = as_grid(value, self.loc.shape[-1]) - self.loc
        white = solve_triangular(self.root, error[..., None], upper=False)[..., 0]
        log_sd = self.root.diagonal(0, -2, -1).log()
        return as_rows(-white.square() / 2 - log_sd - math.log(2 * math.pi) / 2)


def as_evidence(mean: Tensor, variance: Tensor) -> Tensor:
    """The Gaussian measurement [..., 2] of z, a value and its noise, that gives these moments.

    A large count fixes z. One of 0 where little was expected hardly does, and nor does a small
    part of a week. NaN stands for no report.
    """
    variance = variance.nan_to_num(1).clamp(0, 0.9999)
    mean = mean.nan_to_num().clamp(-_MOST_SCORE, _MOST_SCORE)
    return torch.stack([mean, variance], -1) / (1 - variance[..., None])
