"""One week's draws, joint over locations.

The model's likelihood is fitted point by point, and its draws share f alone. Real errors also share
a turn of the whole epidemic, or one agency's late report. So the draws are re-paired, as in
ensemble copula coupling, to move together as much as past errors did. Each location keeps the very
same draws.
"""

import torch
from pyro.infer import Predictive
from torch import Tensor
from torch.special import ndtri

from pyro_stgp.paper.marginals import VALUES_AT_ONCE
from pyro_stgp.paper.panel import Panel
from pyro_stgp.paper.program import OUTCOMES, STGP

PAST_WEEKS, _PAST_DRAWS = 52, 60
TAIL = 4.0  # degrees of freedom of a shared shock
_UNFORESEEN = 2  # the model has learned part of each past turn of the epidemic, but not the next
_MOST_SHARED = 0.95


def forecast_draws(
    stgp: STGP, panel: Panel, count: int, past: Panel, groups: Tensor
) -> dict[str, Tensor]:
    """Draws [count, I] of one week's cases and hotspots."""
    drawn = model_draws(stgp, panel, count, guided=True)
    shares = shared_variance(*past_errors(stgp, past), groups)
    shares[0] *= _UNFORESEEN
    shares /= (shares.sum() / _MOST_SHARED).clamp(min=1)
    order = pairing(drawn["cases"], shares, groups)
    return {name: values.gather(0, order) for name, values in drawn.items()}


def shared_variance(scores: Tensor, spreads: Tensor, groups: Tensor) -> Tensor:
    """The shares of the variance of `scores` [T, I] that all locations, and each group, share.

    They are correlations, averaged over pairs by how much each pair adds to a total's spread.
    """

    def pair_sums(values: Tensor) -> Tensor:
        by_group = torch.zeros_like(values).index_add(1, groups, values).square().sum()
        return torch.stack(
            [values.sum(1).square().sum() - by_group, by_group - values.square().sum()]
        )

    weights = spreads.double() / spreads.sum(1, keepdim=True).clamp(min=1e-9)
    pairs = pair_sums(weights)
    across, within = torch.where(pairs > 1e-9, pair_sums(weights * scores) / pairs, 0).clamp(min=0)
    across = torch.where(pairs[0] > 1e-9, across, within)  # one group is all of the locations
    return torch.stack([across, (within - across).clamp(min=0)]).to(scores)


def pairing(cases: Tensor, shares: Tensor, groups: Tensor) -> Tensor:
    """For each location, the order [S, I] of its draws [S, I] that adds the shared shocks."""
    count, locations = cases.shape
    ascending = (cases + torch.rand_like(cases) / 2).argsort(0)  # equal counts in any order
    normal = ndtri((torch.arange(count, device=cases.device).to(cases) + 0.5) / count)
    own = torch.empty_like(cases).scatter_(0, ascending, normal[:, None].expand_as(cases))
    tail = torch.distributions.StudentT(cases.new_tensor(TAIL), validate_args=False)
    shocks = tail.sample((count, locations + 1)) * (1 - 2 / TAIL) ** 0.5
    across, within = shares.sqrt()
    score = (1 - shares.sum()).sqrt() * own + across * shocks[:, -1:] + within * shocks[:, groups]
    return torch.empty_like(ascending).scatter_(0, score.argsort(0), ascending)


def past_errors(stgp: STGP, past: Panel) -> tuple[Tensor, Tensor]:
    """Normal scores [T, I] of the counts among draws that know nothing of f, and their spreads."""
    scores, spreads = torch.zeros_like(past.level), torch.zeros_like(past.level)
    for row in range(len(past.weeks))[-PAST_WEEKS:]:
        week = past.rows(slice(row, row + 1))
        assert week.cases is not None
        drawn = model_draws(stgp, week, _PAST_DRAWS, guided=False)["cases"].sort(0).values
        ties = (drawn == week.cases).sum(0) * torch.rand_like(drawn[0])
        scores[row] = ndtri(((drawn < week.cases).sum(0) + ties + 0.5) / (_PAST_DRAWS + 1))
        low, high = drawn[_PAST_DRAWS // 10], drawn[-1 - _PAST_DRAWS // 10]
        spreads[row] = (high - low) * ~week.cases[0].isnan()
    return scores, spreads


def model_draws(stgp: STGP, panel: Panel, count: int, guided: bool) -> dict[str, Tensor]:
    """The model's own draws [count, I] of one week, with f from the guide or from its prior."""
    size = max(VALUES_AT_ONCE // max(panel.level.numel(), stgp.posterior.loc.numel()), 1)
    guide = stgp.guide if guided else None
    parts = [
        Predictive(stgp.model, None, guide, min(size, count - done), OUTCOMES, parallel=True)(
            panel.unobserved()
        )
        for done in range(0, count, size)
    ]
    return {k: torch.cat([part[k][:, 0] for part in parts]).clamp(min=0) for k in OUTCOMES}
