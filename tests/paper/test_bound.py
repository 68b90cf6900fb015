"""The ELBO and the natural gradient, against closed forms, GPyTorch and Pyro's own estimate."""

from dataclasses import replace

import gpytorch
import pytest
import torch
from pyro import poutine
from pyro.infer import Trace_ELBO
from torch.distributions import Bernoulli, MultivariateNormal
from torch.testing import assert_close

from pyro_stgp.model.sites import JITTER
from pyro_stgp.paper.elbo import QuadratureELBO
from pyro_stgp.paper.field import Field
from pyro_stgp.paper.inducing import MarkovGrid, grid_points
from pyro_stgp.paper.marginals import expected
from pyro_stgp.paper.natural import natural_step


def step(stgp, panel, size):
    with natural_step(stgp, size):
        QuadratureELBO().loss_and_grads(stgp.model, stgp.guide, panel)


def elbo(stgp, panel, batch=None, nodes=30):
    return -QuadratureELBO(nodes).loss(stgp.model, stgp.guide, panel, batch)


def field(stgp, weeks, places):
    q = stgp.posterior()
    f = Field(stgp.kernel, stgp.inducing, q.loc, weeks, places).marginal(q.moments)
    return f.loc.flatten(), f.scale.flatten() ** 2


def dense_inducing(stgp):
    """All inducing points and their covariance, with no use of any structure."""
    kernel, inducing = stgp.kernel, stgp.inducing
    if isinstance(inducing, MarkovGrid):
        weeks = torch.arange(inducing.weeks).double()
        points = grid_points(weeks, inducing.sites)
        noise = torch.kron(kernel.time(weeks, weeks), torch.eye(len(inducing.sites)))
    else:
        points, noise = inducing.points, torch.eye(len(inducing.points)).double()
    return points, kernel(points) + JITTER * kernel.variance * noise


@pytest.mark.parametrize("delta", [1.0, 0.25])
def test_one_natural_step_reaches_the_collapsed_posterior_and_bound(build, inducing, delta):
    stgp, panel = build("paper", delta=delta, **inducing)
    stgp.kernel.variance = torch.tensor(2.0).double()
    panel = replace(panel, hotspot=panel.hotspot * torch.nan)
    step(stgp, panel, 0.3)  # from anywhere
    step(stgp, panel, 1.0)

    seen = ~panel.cases.isnan().flatten()
    y = (panel.cases - stgp.source_mean(panel)).flatten()[seen]
    x, (z, kzz) = grid_points(panel.weeks, panel.places)[seen], dense_inducing(stgp)

    def nystrom(a, b):
        return stgp.kernel(a, z) @ torch.linalg.solve(kzz, stgp.kernel(z, b))

    sigma2 = stgp.log_noise.exp() ** 2
    noise = sigma2 / delta  # a Gaussian to the power δ is a wider one, up to a constant
    constant = len(y) / 2 * ((2 * torch.pi * noise).log() - delta * (2 * torch.pi * sigma2).log())
    total = nystrom(x, x) + noise * torch.eye(len(y))
    lost = (stgp.kernel.variance - nystrom(x, x).diag()).sum() / (2 * noise)
    titsias = MultivariateNormal(0 * y, total).log_prob(y) - lost + constant
    assert elbo(stgp, panel) == pytest.approx(titsias.item(), rel=1e-7)

    weeks, places = torch.tensor([-1.5, 0.0, 2.3, 5.0, 7.0]).double(), panel.places[:4] + 0.1
    cross = nystrom(grid_points(weeks, places), x)
    gain = torch.linalg.solve(total, cross.T).T
    optimum = gain @ y, stgp.kernel.variance - (gain * cross).sum(1)
    assert_close(field(stgp, weeks, places), optimum, atol=1e-5, rtol=0)


def test_bound_and_predictions_agree_with_gpytorch(build):
    stgp, panel = build("paper", delta=0, inducing_points=20)
    stgp.kernel.variance = torch.tensor(1.0).double()  # GPyTorch's 20 nodes are then exact enough
    step(stgp, panel, 0.8)
    q = stgp.posterior().moments

    class Peer(gpytorch.models.ApproximateGP):
        def __init__(self):
            over_u = gpytorch.variational.CholeskyVariationalDistribution(20).double()
            over_u.variational_mean.data = q.mean[0].detach()
            over_u.chol_variational_covar.data = torch.linalg.cholesky(q.covariance[0].detach())
            points = stgp.inducing.points.detach()
            strategy = gpytorch.variational.VariationalStrategy(self, points, over_u, jitter_val=0)
            strategy.variational_params_initialized.fill_(1)
            super().__init__(strategy)

        def forward(self, x):
            noise = JITTER * (torch.arange(len(x)) < 20).double().diag()
            return gpytorch.distributions.MultivariateNormal(0 * x[:, 0], stgp.kernel(x) + noise)

    class Logistic(gpytorch.likelihoods._OneDimensionalLikelihood):
        def forward(self, f):
            return Bernoulli(logits=f)

    peer, x, y = Peer(), grid_points(panel.weeks, panel.places), panel.hotspot.flatten()
    bound = gpytorch.mlls.VariationalELBO(Logistic(), peer, len(y))(peer(x), y) * len(y)
    assert elbo(stgp, panel) == pytest.approx(bound.item(), rel=1e-6)
    ahead = peer(grid_points(panel.weeks + 2, panel.places))
    assert_close(field(stgp, panel.weeks + 2, panel.places), (ahead.mean, ahead.variance))
    probability = Logistic().quadrature(torch.sigmoid, peer(x))
    assert_close(expected(stgp, panel)[0].flatten(), probability, atol=1e-6, rtol=0)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_quadrature_agrees_with_pyros_sampled_elbo(build, inducing, preset):
    stgp, panel = build(preset, delta=0.5, **inducing)
    step(stgp, panel, 0.5)
    sampled = Trace_ELBO(4000, max_plate_nesting=2, vectorize_particles=True)
    estimate = -sampled.loss(stgp.model, stgp.guide, panel)
    assert elbo(stgp, panel) == pytest.approx(estimate, abs=0.4)


def test_batches_average_to_the_whole(build, inducing):
    stgp, panel = build(**inducing)
    step(stgp, panel, 0.5)
    halves = [elbo(stgp, panel, batch) for batch in torch.randperm(14).chunk(2)]
    assert sum(halves) / 2 == pytest.approx(elbo(stgp, panel))


def test_gradients_equal_finite_differences(build, inducing):
    stgp, panel = build("paper", delta=0.1, **inducing)
    (points,) = stgp.inducing.parameters()
    points.data += 0.013  # off the whole weeks, where a Matérn kernel has its kink
    step(stgp, panel, 0.5)
    stgp.zero_grad()
    QuadratureELBO(30).loss_and_grads(stgp.model, stgp.guide, panel)
    moves = [(p, torch.randn_like(p) * 1e-7) for p in stgp.parameters() if p.grad is not None]
    before = elbo(stgp, panel)
    for parameter, move in moves:
        parameter.data += move
    slope = -sum((p.grad * move).sum() for p, move in moves)
    assert elbo(stgp, panel) - before == pytest.approx(slope.item(), rel=1e-3)


def test_delta_scales_the_case_term_alone(build):
    bounds = []
    for delta in (0, 0.5, 1):
        torch.manual_seed(0)
        stgp, panel = build(delta=delta)
        bounds.append(elbo(stgp, panel))
    assert bounds[1] == pytest.approx((bounds[0] + bounds[2]) / 2)
    assert (
        bounds[2]
        < bounds[0]
        == pytest.approx(elbo(stgp, replace(panel, cases=panel.cases * torch.nan)))
    )


def test_covering_more_weeks_changes_no_marginal(build, inducing):
    stgp, panel = build(**inducing)
    step(stgp, panel, 0.8)
    wider, weeks = stgp.covering(9), torch.arange(9).double()
    assert wider.posterior.loc.numel() > stgp.posterior.loc.numel()
    assert_close(field(wider, weeks, panel.places), field(stgp, weeks, panel.places))


def test_the_graph_mean_is_a_deterministic_sum_over_neighbours(build):
    stgp, panel = build("paper")
    panel = replace(panel, edges=torch.cat([panel.edges, torch.tensor([[0, 1], [1, 0]])], 1))
    stgp.source_mean.omega.data.normal_()
    site = poutine.trace(stgp.model).get_trace(panel).nodes["mean"]
    sent = (panel.lagged * stgp.source_mean.omega * stgp.source_mean.unit).sum(-1)
    assert site["infer"]["_deterministic"]
    assert_close(site["value"][:, 1], sent[:, 0] + sent[:, 1])
    assert_close(site["value"][:, 2:], sent[:, 2:])


def test_the_forecast_term_is_the_log_score_under_the_prior(build):
    stgp, panel = build(delta=0.5)
    step(stgp, panel, 0.8)
    loss, bound = QuadratureELBO(30, 2.0).loss_and_bound(stgp.model, stgp.guide, panel)
    assert bound.item() == pytest.approx(elbo(stgp, panel))

    f = stgp.kernel.variance.sqrt() * torch.special.ndtri((torch.arange(4000.0) + 0.5) / 4000)
    given = poutine.condition(stgp.model, {"f": f[:, None, None].double()})
    sites, score = poutine.trace(given).get_trace(panel).nodes, 0
    for name, weight in (("hotspot", 1), ("cases", 0.5)):
        likelihood = sites[name]["fn"].log_prob(sites[name]["value"]).exp().mean(0)
        score += weight * likelihood.log()[~getattr(panel, name).isnan()].sum().item()
    assert -(loss + bound).item() == pytest.approx(2 * score, rel=1e-4)


def test_the_forecast_term_stays_without_the_field(build):
    stgp, panel = build(latent_field=False)
    losses = [QuadratureELBO(4, w).loss(stgp.model, stgp.guide, panel) for w in (None, 1.0)]
    assert losses[1] == pytest.approx(2 * losses[0])
