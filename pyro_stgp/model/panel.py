"""The tensors that the Pyro model takes."""

from dataclasses import dataclass, replace

from torch import Tensor


@dataclass(frozen=True)
class Panel:
    """T target weeks by I locations. Each row's inputs were known at its forecast origin."""

    weeks: Tensor  # [T], whole weeks since the model's first
    places: Tensor  # [I, 2], on the model's plane
    edges: Tensor  # [2, E], in both directions, and from each location to itself
    level: Tensor  # [T, I], the log of the recent count
    features: Tensor  # [T, I, F], for the shared mean
    lagged: Tensor  # [T, I, L], raw covariates by lag, for the mean with a weight for each source
    names: tuple[str, ...]  # of the features
    cases: Tensor | None = None  # [T, I], NaN where unknown; None to have the model draw them
    hotspot: Tensor | None = None  # likewise

    def unobserved(self) -> "Panel":
        """The same inputs without their outcomes, which `Predictive` would only echo."""
        return replace(self, cases=None, hotspot=None)

    def week(self, row: int) -> "Panel":
        by_week = ("weeks", "level", "features", "lagged", "cases", "hotspot")
        parts = {name: getattr(self, name) for name in by_week}
        return replace(self, **{k: v[row : row + 1] for k, v in parts.items() if v is not None})
