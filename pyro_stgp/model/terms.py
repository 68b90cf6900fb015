"""What a smooth kernel misses: a turn of the whole epidemic, one agency's habits, the next town."""

import math

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor, nn

MOST_GROUPS = 100  # each adds an inducing variable to every week
SHORT_VARIANCE = 0.3  # c², where the smooth kernel has 1
_REACH = 4.0  # of the short-range term, in distances from a location to the nearest other


def spacing(points: np.ndarray) -> float:
    """The usual distance from a point to the nearest other."""
    points = np.unique(points, axis=0)
    return float(np.median(KDTree(points).query(points, 2)[0][:, 1])) if len(points) > 1 else 1.0


class Terms(nn.Module):
    """terms(s, s′) = a² + b² [s and s′ are in one group] + c² exp(−‖s − s′‖ / ℓ).

    Places are rows of (x, y, group), with groups numbered from 0 and -1 for none. The first two
    terms have an inducing variable each for the nation and for every group. The third is too
    rough for inducing points, so the ELBO sees it as noise and cannot learn it: c² is fixed,
    and ℓ follows the spacing of the locations.
    """

    def __init__(self, groups: int, reach: float) -> None:
        super().__init__()
        self.log_sd = nn.Parameter(torch.full((2,), math.log(0.7)))  # log a, log b
        self.numbers: Tensor
        self.reach: Tensor
        self.register_buffer("numbers", torch.arange(groups))
        self.register_buffer("reach", torch.tensor(float(reach)))  # ℓ

    @classmethod
    def of(cls, places: np.ndarray) -> "Terms":
        return cls(min(int(places[:, 2].max()) + 1, MOST_GROUPS), _REACH * spacing(places[:, :2]))

    @property
    def size(self) -> int:
        """The inducing variables that the terms add to each week."""
        return 1 + len(self.numbers)

    def forward(self, places: Tensor, others: Tensor) -> Tensor:
        return self.loadings(places).mT @ self.loadings(others) + self.short(places, others)

    def short(self, places: Tensor, others: Tensor) -> Tensor:
        """The third term [..., N, K], between places [..., N, 3] and [..., K, 3]."""
        distance = (places[..., None, :2] - others[..., None, :, :2]).norm(dim=-1)
        return SHORT_VARIANCE * torch.exp(-distance / self.reach)

    def loadings(self, places: Tensor) -> Tensor:
        """[size, I]: how each place takes up the nation's variable and the groups'."""
        national, group = self.log_sd.exp().to(places)
        number = places[:, 2] if places.shape[1] > 2 else places.new_full((len(places),), -1)
        return torch.cat(
            [national.expand(1, len(places)), group * (self.numbers[:, None] == number)]
        )

    def diagonal(self, places: Tensor) -> Tensor:
        return self.loadings(places).square().sum(0) + SHORT_VARIANCE
