"""The places at which the inducing variables u lie, and what they say about f elsewhere.

u is whitened: with L Lᵀ the correlation of the sites, f there is σ L u. So f / σ at any place is
a·u plus independent noise of variance k(s, s) − a·a, for a = L⁻¹ k.
"""

import math
import warnings

import numpy as np
import torch
from scipy.cluster.vq import kmeans2
from torch import Tensor
from torch.linalg import solve_triangular

from pyro_stgp.errors import StgpError
from pyro_stgp.model.separable import SeparableKernel

# Noise on the inducing variables. The ELBO stays a bound for any amount, and this much lets
# points coincide and products run in float32.
JITTER = 1e-3
_MOST_VALUES = 100_000_000


def inverse_root(correlation: Tensor) -> Tensor:
    """L⁻¹, in float64."""
    eye = torch.eye(len(correlation), dtype=torch.float64, device=correlation.device)
    jitter = JITTER * correlation.diagonal().mean()  # a user's kernel may have any scale
    return solve_triangular(torch.linalg.cholesky(correlation + jitter * eye), eye, upper=False)


def loadings(kernel: SeparableKernel, sites: Tensor, places: Tensor) -> Tensor:
    """a [M, I] within one week: for the sites, and then for the kernel's terms."""
    size = len(sites)
    k = kernel.space(sites, torch.cat([sites, places[:, :2]]))
    a = (inverse_root(k[:, :size]) @ k[:, size:].double()).to(k)
    return torch.cat([a, kernel.terms.loadings(places)]) if kernel.terms else a


def spread_sites(places: np.ndarray, count: int, rng: np.random.Generator) -> Tensor:
    """Up to `count` points [M, 2] that cover the places."""
    places = np.unique(places[:, :2], axis=0)
    if count < len(places):
        with warnings.catch_warnings(action="ignore"):  # an empty cluster keeps a usable centre
            places, _ = kmeans2(places, rng.choice(places, count, replace=False), minit="matrix")
    return torch.as_tensor(rng.permutation(places), dtype=torch.get_default_dtype())


def check_size(sites: int, weeks: int) -> None:
    if sites**2 * weeks > _MOST_VALUES:
        raise StgpError(
            f"{sites:,} sites in each of {weeks} weeks need too much memory (sites² × "
            f"weeks is at most {_MOST_VALUES:,}); set inducing_points to "
            f"{math.isqrt(_MOST_VALUES // weeks):,} or fewer"
        )
