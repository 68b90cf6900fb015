import math

import numpy as np
import pyro
import pyro.contrib.gp as gp
import pytest
import torch
from scipy.stats import multivariate_normal

from pyro_stgp.model.kernel import AREA, FocusKernel, ellipse


def matrix(psi):
    a, b, c = ellipse(psi)
    return torch.stack([a, b, b, c], -1).unflatten(-1, (2, 2))


def bent_kernel(**options):
    """A kernel whose ellipses and weights differ a great deal from place to place."""
    kernel = FocusKernel(**options).double()
    with torch.no_grad():
        kernel.networks.weights[-1] *= 8
    return kernel


def test_space_is_the_convolution_of_the_gaussians():
    kernel = bent_kernel(components=2)
    kernel.scale = torch.tensor([0.3, 0.6]).double()
    s = torch.randn(4, 2).double() * 0.5
    psi, w = (x.detach() for x in kernel.networks(s))
    axis = np.linspace(-12, 12, 601)
    grid = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    total = np.zeros((4, 4))
    for r, scale in enumerate([0.3, 0.6]):
        bumps = np.array(
            [multivariate_normal(s[i], scale**2 * matrix(psi[r, i])).pdf(grid) for i in range(4)]
        )
        bumps *= w[r].sqrt().numpy()[:, None] / np.linalg.norm(bumps, axis=1, keepdims=True)
        total += bumps @ bumps.T
    assert psi.std(1).min() > 0.1
    np.testing.assert_allclose(kernel.space(s, s).detach(), total, atol=1e-6)


@pytest.mark.parametrize("temporal", ["gaussian", "matern"])
@pytest.mark.parametrize("layers", [0, 3])
def test_symmetric_positive_semidefinite_with_the_stated_diagonal(temporal, layers):
    kernel = bent_kernel(temporal=temporal, layers=layers)
    kernel.variance = torch.tensor(2.5).double()
    x = torch.randn(80, 3).double()
    k = kernel(x)
    torch.testing.assert_close(k, k.T)
    torch.testing.assert_close(k.diag(), kernel(x, diag=True))
    assert torch.linalg.eigvalsh(k).min() > -1e-9


def test_time_agrees_with_pyros_kernels():
    t = torch.arange(9.0)
    for temporal, stock in (("gaussian", gp.kernels.RBF), ("matern", gp.kernels.Exponential)):
        expected = stock(1, lengthscale=torch.tensor(2.0))(t)
        pyro.clear_param_store()
        torch.testing.assert_close(FocusKernel(temporal=temporal).time(t, t), expected)


def test_without_layers_it_is_stationary():
    kernel, s = bent_kernel(layers=0), torch.randn(6, 2).double()
    torch.testing.assert_close(kernel.space(s, s), kernel.space(s + 3, s + 3))


def test_gradients_are_finite_at_round_ellipses_and_zero_distance():
    kernel = FocusKernel(temporal="matern")
    with torch.no_grad():
        kernel.networks.weights[-1].zero_()
        kernel.networks.biases[-1].zero_()
    x = torch.zeros(3, 3, requires_grad=True)
    kernel(x).sum().backward()
    assert not kernel.networks(x[:, 1:])[0].any()
    assert all(p.grad.isfinite().all() for p in [x, *kernel.parameters()])


def test_each_ellipse_has_the_fixed_area_and_its_foci_at_psi():
    psi = torch.cat([torch.randn(50, 2), torch.tensor([[0.0, 2.0]])]).double()
    squares, axes = torch.linalg.eigh(matrix(psi))
    torch.testing.assert_close(math.pi * squares.prod(-1).sqrt(), torch.full_like(psi[:, 0], AREA))
    foci = (squares[:, 1] - squares[:, 0]).sqrt()[:, None] * axes[..., 1]
    torch.testing.assert_close(foci * (foci * psi).sum(-1, keepdim=True).sign(), psi)


def test_pyros_regression_recovers_a_planted_anisotropy():
    angle = math.radians(30)
    along = torch.tensor([math.cos(angle), math.sin(angle)])
    s = torch.rand(200, 2) * 2 - 1
    stretched = torch.stack([s @ along / 0.9, s @ torch.tensor([-along[1], along[0]]) / 0.2], 1)
    truth = torch.exp(-0.5 * torch.cdist(stretched, stretched) ** 2) + 0.01 * torch.eye(200)
    y = torch.linalg.cholesky(truth) @ torch.randn(200)
    kernel = FocusKernel(components=1, layers=2, width=16)
    model = gp.models.GPRegression(torch.cat([0 * s[:, :1], s], 1), y, kernel, torch.tensor(0.1))
    gp.util.train(model, torch.optim.Adam(model.parameters(), 0.03), num_steps=120)
    squares, axes = torch.linalg.eigh(matrix(kernel.networks(s)[0][0].detach()))
    assert (axes[..., 1] @ along).abs().median() > math.cos(math.radians(8))
    assert 3 < (squares[:, 1] / squares[:, 0]).sqrt().median() < 7  # 4.5 was planted


def test_it_trains_in_pyros_sparse_classifier():
    x = torch.randn(120, 3) * 0.5
    y = (x[:, 1] > 0).float()
    model = gp.models.VariationalSparseGP(
        x, y, FocusKernel(), x[:20].clone(), gp.likelihoods.Binary(), whiten=True, jitter=1e-3
    )
    gp.util.train(model, torch.optim.Adam(model.parameters(), 0.05), num_steps=50)
    assert ((model(x)[0] > 0) == y).float().mean() > 0.9


def test_it_takes_float64_rows_as_pyros_kernels_do():
    kernel, rows = FocusKernel(2, 1, 8), torch.rand(6, 3)
    assert kernel(rows.double()).dtype == kernel(rows.double(), diag=True).dtype == torch.float64
    torch.testing.assert_close(kernel(rows.double()).float(), kernel(rows))
