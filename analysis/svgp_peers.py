"""The hotspot model in GPyTorch's and Pyro's sparse GPs, from the same start as ours."""

import copy
from typing import Any

import gpytorch
import pyro
import torch
from pyro.contrib import gp
from pyro.infer import TraceMeanField_ELBO
from torch import Tensor
from torch.distributions import Bernoulli

from pyro_stgp.config import Config
from pyro_stgp.model.kernel import FocusKernel
from pyro_stgp.model.sites import JITTER
from pyro_stgp.paper.elbo import gauss_hermite

RATE = Config.of("paper").learning_rate


class Peer:
    """Learns the kernel, the inducing points and q, from rows of (week, x, y) and their labels."""

    def __init__(self, kernel: FocusKernel, points: Tensor, x: Tensor, y: Tensor) -> None:
        self.kernel, self.x, self.y = copy.deepcopy(kernel), x, y
        self.jitter = JITTER * kernel.variance.item()
        self.optimisers = self.build(points.detach().clone())

    def build(self, points: Tensor) -> list[torch.optim.Optimizer]:
        raise NotImplementedError

    def loss(self, rows: Tensor) -> Tensor:
        raise NotImplementedError

    def marginals(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        raise NotImplementedError

    def whitened(self) -> torch.distributions.MultivariateNormal:
        raise NotImplementedError

    def step(self, rows: Tensor) -> None:
        self.loss(rows).backward()
        for optimiser in self.optimisers:
            optimiser.step()
            optimiser.zero_grad()

    @torch.no_grad()
    def bound(self) -> float:
        nodes, weights = map(self.x.new_tensor, gauss_hermite(20))
        q, total = self.whitened(), 0.0
        for rows in torch.arange(len(self.y)).split(1024):
            mean, variance = self.marginals(rows)
            f = mean + variance.clamp(min=0).sqrt() * nodes[:, None]
            total += (weights @ Bernoulli(logits=f).log_prob(self.y[rows])).sum().item()
        prior = torch.distributions.MultivariateNormal(0 * q.mean, torch.eye(len(q.mean)))
        return total - torch.distributions.kl_divergence(q, prior).item()


class _Kernel(gpytorch.kernels.Kernel):
    def __init__(self, kernel: FocusKernel) -> None:
        super().__init__()
        self.kernel = kernel

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: Any) -> Tensor:
        return self.kernel(x1, x2, diag)


class _Logistic(gpytorch.likelihoods._OneDimensionalLikelihood):
    def forward(self, f: Tensor) -> Bernoulli:
        return Bernoulli(logits=f)


class _SVGP(gpytorch.models.ApproximateGP):
    def __init__(self, kernel: FocusKernel, points: Tensor, jitter: float) -> None:
        q = gpytorch.variational.NaturalVariationalDistribution(len(points))
        strategy = gpytorch.variational.VariationalStrategy(self, points, q, jitter_val=jitter)
        super().__init__(strategy)
        self.covariance = _Kernel(kernel)

    def forward(self, x: Tensor) -> Any:
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), self.covariance(x))


class GPyTorch(Peer):
    """SVGP with natural gradients for q, which is GPyTorch's fastest way."""

    def build(self, points: Tensor) -> list[torch.optim.Optimizer]:
        self.model = _SVGP(self.kernel, points, self.jitter)
        self.elbo = gpytorch.mlls.VariationalELBO(_Logistic(), self.model, len(self.y))
        return [
            gpytorch.optim.NGD(self.model.variational_parameters(), len(self.y), lr=0.1),
            torch.optim.Adam(self.model.hyperparameters(), lr=RATE),
        ]

    def loss(self, rows: Tensor) -> Tensor:
        return -self.elbo(self.model(self.x[rows]), self.y[rows])

    def marginals(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        f = self.model(self.x[rows])
        return f.mean, f.variance

    def whitened(self) -> torch.distributions.MultivariateNormal:
        q = self.model.variational_strategy.variational_distribution
        return torch.distributions.MultivariateNormal(q.mean, q.covariance_matrix)


class PyroVSGP(Peer):
    def build(self, points: Tensor) -> list[torch.optim.Optimizer]:
        pyro.clear_param_store()
        self.model = gp.models.VariationalSparseGP(
            self.x,
            self.y,
            self.kernel,
            points,
            gp.likelihoods.Binary(),
            num_data=len(self.y),
            whiten=True,
            jitter=self.jitter,
        )
        return [torch.optim.Adam(self.model.parameters(), lr=RATE)]

    def loss(self, rows: Tensor) -> Tensor:
        self.model.set_data(self.x[rows], self.y[rows])
        return TraceMeanField_ELBO().differentiable_loss(self.model.model, self.model.guide)

    def marginals(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        return self.model(self.x[rows])

    def whitened(self) -> torch.distributions.MultivariateNormal:
        root = self.model.u_scale_tril
        return torch.distributions.MultivariateNormal(self.model.u_loc, scale_tril=root)
