"""The common trend of the graph mean, whose posterior has a closed form."""

from collections.abc import Sequence

import torch
from torch import Tensor

from pyro_stgp.model.mean import GraphMean, covariate_lags, log_moments, noise, worth
from pyro_stgp.model.panel import Panel

_SHARED, _TRUST = 0.3, 5  # of a variance, before any errors are seen; the weeks this counts for
_SCALES = (0.3, 1.0, 3.0)  # of the lagged covariates' weights, among which the data choose
_REPEATS = 3.0  # weeks that count as one at horizon 1: errors last, and horizons overlap


@torch.no_grad()
def fit_common_trend(network: GraphMean, panels: Sequence[Panel], learn: bool) -> None:
    """Bayesian linear regression of each week's mean error. Every series' weeks count alike."""
    designs, errors = [], []
    for panel in panels:
        assert panel.cases is not None
        heads, design = network.before_trend(panel), network.design(panel)
        growth, variance = log_moments(heads)
        expected, offset = (panel.level[..., None] + growth).exp(), 0.5 * (not panel.rates)
        error = ((panel.cases + 1 - offset) / (expected + offset)).log()
        # A log is low by half the relative variance, which the offset takes to 0 in empty weeks.
        share, counting = expected / (expected + offset), (not panel.rates) / (expected + offset)
        error = error + share * (share * variance + counting) / 2
        spread = noise(panel)
        weight = ~error.isnan() * worth(spread)
        total = weight.sum(1) + 1e-9
        # Weeks of high incidence are those whose forecasts matter.
        size = panel.level.exp().mean(1, keepdim=True)
        precision = (size / size.mean()).clamp(max=3).sqrt() * (total > 1e-8) * learn
        error = (error.nan_to_num().clamp(-2, 2) * weight).sum(1) / total
        usual = (spread * weight).sum(1) / total + 1e-3
        # The part of a location's variance that all share, at each horizon.
        part = ((precision * error**2 / usual).sum(0) + _SHARED * _TRUST) / (
            precision.sum(0) + _TRUST
        )
        repeats = _REPEATS * error.new_tensor(panel.horizons) ** 0.5
        root = (precision / (repeats * part * usual)).sqrt()
        errors.append((root * error).flatten())
        designs.append((root[..., None] * design).flatten(0, 1))
    x, y = torch.cat(designs).double(), torch.cat(errors).double()
    first = x.shape[1] - covariate_lags(panels[0]).shape[-1]
    lagged = torch.arange(x.shape[1], device=x.device) >= first
    priors = [torch.where(lagged, scale**-2, 1).to(x) for scale in _SCALES]
    prior = max(priors, key=lambda each: _evidence(x, y, each))
    covariance = torch.linalg.inv(x.T @ x + prior.diag())
    network.common_mean = (covariance @ (x.T @ y)).to(network.bias)
    network.common_covariance = covariance.to(network.bias)


def _evidence(x: Tensor, y: Tensor, prior: Tensor) -> float:
    """Twice the log marginal likelihood, up to a constant, given the weights' precisions."""
    precision, pull = x.T @ x + prior.diag(), x.T @ y
    fit = pull @ torch.linalg.solve(precision, pull)
    return float(fit + prior.log().sum() - precision.logdet())
