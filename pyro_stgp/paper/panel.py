"""The tensors that the paper's program takes."""

from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor

from pyro_stgp.model.reporting import Revisions

_BY_WEEK = ("weeks", "level", "features", "lagged", "cases", "hotspot")


@dataclass(frozen=True)
class Panel:
    """T target weeks by I locations. Each row's inputs were known at its forecast origin."""

    weeks: Tensor  # [T], whole weeks since the model's first
    places: Tensor  # [I, 3], x and y on the model's plane, and the group's number
    edges: Tensor  # [2, E], in both directions, and from each location to itself
    level: Tensor  # [T, I], the log of the recent count
    features: Tensor  # [T, I, F], for the shared mean
    lagged: Tensor  # [T, I, L], raw covariates by lag, for the mean with a weight for each source
    names: tuple[str, ...]  # of the features
    cases: Tensor | None = None  # [T, I], NaN where unknown; None to have the model draw them
    hotspot: Tensor | None = None  # likewise
    revisions: Revisions | None = None  # what the vintages show, for the reporting layer
    rates: bool = False  # whether `cases` are rates, in the model's unit

    def unobserved(self) -> "Panel":
        """The same inputs without their outcomes, which `Predictive` would only echo."""
        return replace(self, cases=None, hotspot=None, revisions=None)

    def rows(self, rows: slice) -> "Panel":
        parts: dict[str, Any] = {name: getattr(self, name) for name in _BY_WEEK}
        return replace(self, **{k: v[rows] for k, v in parts.items() if v is not None})
