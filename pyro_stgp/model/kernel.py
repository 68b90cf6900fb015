"""The space-time kernel, shaped by neural focus points."""

import math
from itertools import pairwise

import torch
from pyro.contrib.gp.kernels import Kernel
from torch import Tensor, nn

from pyro_stgp.config import Config
from pyro_stgp.model.separable import LOWEST_EXPONENT, SeparableKernel, positive
from pyro_stgp.model.user_kernel import UserKernel

AREA = math.pi  # so that ψ = 0 gives the unit circle
_LONGEST_FOCUS = 3.0  # thinner ellipses lose their determinant in float32


def ellipse(psi: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Σxx, Σxy and Σyy of the Gaussian whose one-sigma ellipse has foci ±ψ and area `AREA`."""
    x, y = psi.unbind(-1)
    q = torch.sqrt((AREA / math.pi) ** 2 + (x * x + y * y) ** 2 / 4)
    stretch = (x * x - y * y) / 2  # ‖ψ‖² cos 2α / 2, which needs no angle
    return q + stretch, x * y, q - stretch


class FocusNetworks(nn.Module):
    """R separate networks from a place to a focus point and a weight, run as one batch.

    With no layers the outputs are the same everywhere, and the kernel is stationary.
    """

    def __init__(self, components: int, layers: int, width: int) -> None:
        super().__init__()
        sizes = [2, *[width] * layers, 3] if layers else [0, 3]
        self.weights = nn.ParameterList(torch.randn(components, *io) for io in pairwise(sizes))
        self.biases = nn.ParameterList(torch.randn(components, 1, n) / 2 for n in sizes[1:])
        with torch.no_grad():  # nearly round, but not at ψ = 0, where every gradient vanishes
            self.weights[-1] *= 0.3
            self.biases[-1] *= 0.3

    def forward(self, s: Tensor) -> tuple[Tensor, Tensor]:
        """ψ [R, N, 2] and w [R, N] at the places s [N, 2]."""
        components, inputs, _ = self.weights[0].shape
        x = s[:, :inputs].expand(components, -1, -1)
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            # Scaled here and not at the start, so that one learning rate suits any width.
            gain = max(weight.shape[1], 1) ** -0.5
            x = torch.baddbmm(bias.to(x), x.tanh() if depth else x, weight.to(x), alpha=gain)
        psi = _LONGEST_FOCUS * torch.tanh(x[..., :2] / _LONGEST_FOCUS)
        return psi, x[..., 2].clamp(-8, 8).softmax(0)


class FocusKernel(SeparableKernel):
    r"""A kernel on rows of (week, x, y), for this package's model and for Pyro's own.

        k = σ² ν(t, t′) Σᵣ √(wᵣ(s) wᵣ(s′)) υᵣ(s, s′)
        υ = 2 |Σₛ|^½ |Σₛ + Σₛ′|^-½ exp(−½ (s − s′)ᵀ (Σₛ + Σₛ′)⁻¹ (s − s′)),   Σₛ = λ² ellipse(ψₛ)

    υ is the convolution of two Gaussians at unit variance (Zhu et al., arXiv 2106.00072).
    ν is Gaussian, or Matérn ½, which is Markov. Places should be about one unit apart at most;
    `layers=0` makes the kernel stationary. The cost is O(N M R).

    Parameters
    ----------
    components : int
        R, the number of focus networks.
    layers, width : int
        The size of each network.
    temporal : {"gaussian", "matern"}
        The form of ν.
    variance, bandwidth : float
        First values of σ², and of the reach of ν in weeks. Both are learned.

    Examples
    --------
    >>> import torch
    >>> rows = torch.rand(5, 3, dtype=torch.float64)
    >>> stgp.FocusKernel(components=2)(rows).shape
    torch.Size([5, 5])
    """

    def __init__(
        self,
        components: int = 4,
        layers: int = 3,
        width: int = 64,
        temporal: str = "gaussian",
        variance: float = 1.0,
        bandwidth: float = 2.0,
    ) -> None:
        super().__init__(temporal, bandwidth)
        self.networks = FocusNetworks(components, layers, width)
        self.variance = positive(torch.tensor(float(variance)))
        # Components start at different λ, from a tenth of the map to all of it.
        spread = torch.logspace(-1, 0, components) if components > 1 else torch.tensor([0.3])
        self.scale = positive(spread)

    def space(self, s: Tensor, z: Tensor) -> Tensor:
        """The spatial correlation between places s [N, 2] and z [M, 2]."""
        places, n = torch.cat([s, z]), len(s)
        psi, w = self.networks(places)
        # |Σₛ + Σₛ′| and the quadratic form times it are short sums of (a function of s) times (one
        # of s′), so matrix products give them for all pairs. Their terms cancel, hence float64.
        scale2 = self.scale.double()[:, None] ** 2
        a, b, c = (scale2 * entry for entry in ellipse(psi.double()))  # Σ, each [R, N + M]
        x, y = places.double().T[:, None].expand(2, *a.shape)
        root, one = (scale2 * AREA / math.pi).expand_as(a), torch.ones_like(a)  # |Σₛ|^½
        u, v = c * x - b * y, a * y - b * x
        form = torch.stack([-(u * x + v * y) / 2, u, v, -c / 2, b, -a / 2], 1)
        powers = torch.stack([one, x, y, x * x, x * y, y * y], 1)
        weight = 2 * (root * w)[:, None]  # dividing both by it leaves the exponent as it is

        def pairs(left: Tensor, right: Tensor, dtype: torch.dtype) -> Tensor:
            left, right = (left / weight)[..., :n].to(dtype), (right / weight)[..., n:].to(dtype)
            return (left.mT @ right).to(s)

        exponent = pairs(torch.cat([form, powers], 1), torch.cat([powers, form], 1), a.dtype)
        det = pairs(
            torch.stack([a, c, b, root], 1), torch.stack([c, a, -2 * b, 2 * root], 1), s.dtype
        )
        return ((exponent / det).clamp(min=LOWEST_EXPONENT).exp() * det.rsqrt()).sum(0)


def kernel_for(
    config: Config, spatial: Kernel | None, variance: float, bandwidth: float
) -> SeparableKernel:
    """The user's kernel for space, or else the built-in one, at these first values."""
    if spatial is not None:
        return UserKernel(spatial, config.temporal_kernel, bandwidth)
    layers = config.layers if config.spatial_kernel == "neural" else 0
    size = config.components, layers, config.width
    return FocusKernel(*size, config.temporal_kernel, variance, bandwidth)
