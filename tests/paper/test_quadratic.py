import torch

from pyro_stgp.paper.quadratic import separable_quadratic


def test_skipping_far_points_changes_neither_the_quadratic_nor_its_gradients():
    root, space = torch.randn(60, 60, requires_grad=True), torch.rand(7, 60, requires_grad=True)
    when = (torch.linspace(0, 40, 60) + torch.randn(60)).requires_grad_()
    weeks, weights = torch.tensor([0.0, 13, 40, 500]), torch.randn(4, 7)

    def direct(C, in_time, in_space):
        k = in_time[:, None] * in_space
        return ((k @ C) * k).sum(-1)

    results = []
    for quadratic in (separable_quadratic, direct):
        value = quadratic(root + root.T, (-((weeks[:, None] - when) ** 2) / 8).exp(), space)
        results.append((value, *torch.autograd.grad((value * weights).sum(), (root, space, when))))
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-4)
