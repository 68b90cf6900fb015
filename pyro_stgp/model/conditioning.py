"""One week's final counts, given whatever has been reported of it.

A whole count, a late one, some days and silence are all evidence of z, of differing strength. The
guide turns that into f, which gives each place a prior from all the others. Its own report then
weighs a grid of counts. The cost is linear in places.
"""

from typing import NamedTuple

import pyro.distributions as dist
import torch
from scipy.spatial import KDTree
from torch import Tensor
from torch.special import ndtr

from pyro_stgp.model.copula import Copula, as_evidence
from pyro_stgp.model.reporting import Revision
from pyro_stgp.model.separable import SeparableKernel
from pyro_stgp.model.table import FARTHEST, Table, interval_moments, normal_score, rising
from pyro_stgp.model.terms import SHORT_VARIANCE

NEAREST = 16  # reports that inform the kernel's short-range term at a place
_KNOTS = 40  # of the grid, about what the report suggests
# The prior's mass on each factor of e in the count, however far from F. So a surge is believed.
_OPEN_MIND = 0.002
# A late count is weighed against a forecast so many times as wide, since the reporting layer has
# read the weeks before it too.
_TEMPER = 2.0


class Field(NamedTuple):
    """What ties the places of one week together."""

    copula: Copula
    kernel: SeparableKernel
    places: Tensor
    short: float = 1  # the variance of the short-range term, over the rest of a place's own
    # Parts of a week err together, as agencies report on the same days. So by default such a place
    # is not told what the others suggest.
    tells_partial: bool = False


class Report(NamedTuple):
    """What is in of one week. Each is [I]."""

    so_far: Tensor  # NaN where the place is silent
    share: Tensor  # the expected part of the week that it holds: below 1 where that is partial
    concentration: Tensor  # the larger, the steadier the share
    late: Tensor  # whether a whole week is still open to revision
    revision: Revision  # what will then be added

    @property
    def is_open(self) -> Tensor:
        return self.so_far.isnan() | (self.share < 1) | self.late

    def log_likelihood(self, final: Tensor) -> Tensor:
        """Of a part of the week, for final counts [K, I]."""
        so_far, share = self.so_far.nan_to_num().double(), self.share.double().clamp(max=0.9999)
        sides = self.concentration * share, self.concentration * (1 - share)
        whole = final.double().maximum(so_far)
        part = dist.BetaBinomial(*sides, whole, validate_args=False).log_prob(so_far)
        return part.masked_fill(self.so_far.isnan(), 0)

    def knots(self) -> Tensor:
        """Final counts [K, I] that span those which the report allows."""
        so_far, steps = (
            self.so_far.nan_to_num(),
            torch.linspace(-1, 1, _KNOTS)[:, None].to(self.share),
        )
        doubt = 1 / (self.share * (self.concentration + 1)) + 1 / (so_far + 1)
        sd = ((1 - self.share) * doubt).sqrt().clamp(max=1.5)
        part = (so_far + 1) / self.share * (5 * steps * sd).exp() - 1
        late = so_far + self.revision.change.icdf(ndtr(3.5 * steps))
        return torch.where(self.share < 1, part, late)


class Informed(NamedTuple):
    """z ~ N(loc, variance) at each place [I], given the others. `shared` [I, M] is a part of it."""

    loc: Tensor
    variance: Tensor
    shared: Tensor


@torch.no_grad()
def condition(prior: Table, report: Report, field: Field | None) -> tuple[Table, Tensor]:
    """The posterior [I] of each count, and its score's loadings [I, M] on the posterior of u."""
    so_far, silent, is_open = report.so_far.nan_to_num(), report.so_far.isnan(), report.is_open
    least = torch.where(report.share < 1, so_far, 0)[:, None]
    as_it_stands = torch.stack([so_far - (1 if prior.whole else 0.01), so_far], -1)
    knots = torch.cat([prior.values, report.knots().T, as_it_stands], -1)
    knots = knots.clamp(max=1e12).maximum(least)
    values = rising(knots, prior.whole)
    edges = torch.cat([values[:, :1] - 1, values], -1).T  # a cell is above one and up to the next
    scores = prior.score(edges).double()
    scores[-1] = 2 * FARTHEST  # the last cell takes all beyond it
    middle = (edges[:-1] + edges[1:] + prior.whole) / 2
    likelihood = report.log_likelihood(middle.clamp(min=0)).softmax(0)
    anywhere = _OPEN_MIND * (edges + 2).double().log().diff(dim=0) * ~silent
    late = report.late & (report.share == 1)
    revised = (
        report.revision.cdf(edges - so_far + (0.5 if prior.whole else 1e-4)).double().diff(dim=0)
    )
    likelihood = torch.where(
        late, revised.clamp(min=0) / edges.diff(dim=0).clamp(min=1e-6), likelihood
    )

    def weights(z: Informed) -> Tensor:
        standard = (scores - z.loc) / z.variance.sqrt() / (1 + (_TEMPER - 1) * late)
        mass = (ndtr(standard).diff(dim=0).clamp(min=0) + anywhere) * likelihood + 1e-300
        return mass / mass.sum(0)

    z = Informed(
        torch.zeros_like(so_far), torch.ones_like(so_far), so_far.new_zeros(len(so_far), 0)
    )
    alone = weights(z)
    means, variances = interval_moments(scores[:-1], scores[1:])
    mean = (alone * means).sum(0)
    variance = (alone * (variances + (means - mean).square())).sum(0)
    if field:
        closed = prior.moments(so_far)
        moments = (torch.where(is_open, *x) for x in zip((mean, variance), closed, strict=True))
        evidence = as_evidence(*(x.masked_fill(silent, torch.nan) for x in moments))
        told = is_open & (silent | (report.share == 1) | field.tells_partial)
        z = from_the_others(field, evidence.to(so_far), told)
        z = Informed(z.loc * told, torch.where(told, z.variance, 1), z.shared)
    posterior = normal_score(weights(z).cumsum(0)).T.to(values)
    table = Table(
        torch.where(is_open[:, None], values, so_far[:, None]),
        torch.where(is_open[:, None], posterior, FARTHEST),
        prior.whole,
    )
    # The more that a place's own report says, the less it owes to the field.
    return table, z.shared * (variance.clamp(max=1) / z.variance).sqrt().to(values)[:, None]


def from_the_others(field: Field, evidence: Tensor, wanted: Tensor) -> Informed:
    """Each place's z given all the `evidence` [I, 2] but its own.

    The inducing variables carry it across the map. At the `wanted` places, kriging from the
    nearest reports adds what is too fine for them.
    """
    copula, kernel, places, strength, _ = field
    q = copula.posterior(evidence[None, :, None])
    (value, blur), amplitude, own = evidence.T, copula.amplitude[0, :, 0], copula.own[0, :, 0, 0]
    a = amplitude[:, None] * copula.basis.T
    smooth, shared = a @ q.loc[0], a @ q.scale_tril[0]
    rest, fine, kriged = own.clone(), torch.zeros_like(own), shared.clone()
    sources, targets = (blur < 100).nonzero()[:, 0], wanted.nonzero()[:, 0]
    if kernel.terms and len(sources) and len(targets):
        points, ranks = places[:, :2].cpu().numpy(), range(1, min(NEAREST, len(sources)) + 1)
        tree = KDTree(points[sources.cpu().numpy()])
        found = tree.query(points[targets.cpu().numpy()], list(ranks))[1]
        near = sources[torch.as_tensor(found, device=places.device)]
        short = strength * amplitude.square()
        short = (short * own / (short + own) / SHORT_VARIANCE).sqrt()  # always a part of `own`
        size = short[near] * (near != targets[:, None])
        among = size[..., None] * size[:, None] * kernel.terms.short(places[near], places[near])
        among.diagonal(0, -2, -1).copy_(own[near] + blur[near])
        cross = kernel.terms.short(places[targets, None], places[near])[:, 0] * size
        cross = cross * short[targets, None]
        gain = torch.linalg.solve(among, cross)
        fine[targets] = (gain * (value - smooth)[near]).sum(1)
        rest[targets] -= (gain * cross).sum(1)
        kriged[targets] -= (gain[:, None] @ shared[near])[:, 0]
    # Take out how far a place's own report has moved u.
    pull, variance = (kriged * shared).sum(1), shared.square().sum(1)
    alone = (own + blur - variance).clamp(min=1e-6)
    loc = smooth + fine - pull * (value - smooth) / alone
    return Informed(loc, rest + kriged.square().sum(1) + pull.square() / alone, kriged)
