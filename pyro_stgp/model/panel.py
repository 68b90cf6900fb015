"""The tensors that the Pyro model takes."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from pyro_stgp.model.hotspots import Rule
from pyro_stgp.model.reporting import Revisions
from pyro_stgp.model.table import Table

_BY_PLACE = ("level", "features", "usual", "nowcasts")  # [T, I, ...]
_BY_HORIZON = (  # [T, I, H, ...]
    *("prior", "windows", "cases", "hotspot", "heads", "steadiness", "signal"),
    *("targets", "floor", "evidence", "table", "inherited"),
)


class Nowcasts(NamedTuple):
    """W weeks that have begun, given their reports. Each is [1, I, W, ...]."""

    table: Table
    shared: Tensor  # [..., M], the loadings of each score on what locations have in common
    inherited: Tensor  # the score's correlation with that of the week before
    # If the last is unfinished and days decide the label: whether its K even quantiles make one.
    fires: Tensor | None = None  # [1, I, K]


@dataclass(frozen=True)
class Panel:
    """T origins, I locations and H horizons. Features were known at their origin."""

    weeks: Tensor  # [T], whole weeks from the model's first to each origin
    horizons: tuple[int, ...]
    places: Tensor  # [I, 3], x and y on the model's plane, and the group's number
    level: Tensor  # [T, I], the log of the recent count
    features: Tensor  # [T, I, F]
    names: tuple[str, ...]  # of the features
    prior: Tensor  # [T, I, H, 5], the prior network's heads
    season: Tensor  # [T, H, curve]
    windows: Tensor  # [T, I, H, 6], the counts of each target week and the five before it
    usual: Tensor  # [T, I, 2], the sum and the number of known weeks up to the origin
    rule: Rule
    course: Tensor  # [H], the share of the forecast that is not left to the long prior
    floor: Tensor | None = None  # [T, I, H], where the rule is an epidemic threshold
    targets: Tensor | None = None  # [T, I, H, K], the target periods' features, for the long prior
    per_year: float = 52  # periods
    rates: bool = False  # whether `cases` are rates, in the model's unit

    # In a panel to learn from:
    cases: Tensor | None = None  # [T, I, H], NaN where unknown; None to have the model draw them
    hotspot: Tensor | None = None  # likewise
    weight: Tensor | None = None  # [T], of each origin's cases
    size: tuple[int, int] = (1, 1)  # T and I, of the whole from which this may be a batch
    related: tuple["Panel", ...] = ()
    revisions: Revisions | None = None  # what the vintages show, for the reporting layer
    horizon: int = 1  # the one that `unobserved` keeps

    # From `STGP.prepared`, since they depend on all locations:
    heads: Tensor | None = None  # [T, I, H, 5], of F as it is issued
    steadiness: Tensor | None = None  # [T, I, H], log r over that of the week's usual location
    signal: Tensor | None = None  # [T, I, H], the share of F's variance that is no counting noise
    evidence: Tensor | None = None  # [T, I, H, 2], from `STGP.scored`: the cases as measures of z

    # In the panel of the weeks ahead:
    table: Table | None = None  # [T, I, H], F worked out once
    nowcasts: Nowcasts | None = None
    inherited: Tensor | None = None  # [T, I, H], z's correlation with the newest nowcast's
    unfinished: bool = False  # whether that nowcast is the first horizon itself

    def unobserved(self) -> "Panel":
        """One horizon's weeks without their outcomes, which `Predictive` would only echo."""
        if self.cases is None:
            return self
        known = len(self.weeks) - (self.horizon - 1)  # the origins whose target week has come
        origins = torch.arange(max(known, 0), device=self.weeks.device)
        return self.at(origins, columns=[self.horizons.index(self.horizon)]).without_outcomes()

    def without_outcomes(self) -> "Panel":
        return replace(self, cases=None, hotspot=None, weight=None, related=(), revisions=None)

    def at(
        self,
        origins: Tensor | None = None,
        places: Tensor | None = None,
        columns: list[int] | None = None,
    ) -> "Panel":
        """Some origins, locations and horizons, each by position."""
        if origins is None and places is None and columns is None:
            return self
        origins, places = (
            torch.arange(size, device=self.weeks.device) if chosen is None else chosen
            for chosen, size in zip((origins, places), self.level.shape, strict=True)
        )
        cells = (origins[:, None] * len(self.places) + places).flatten()
        later = slice(None) if columns is None else columns

        def part(x: Any, by_horizon: bool = False) -> Any:
            if isinstance(x, Nowcasts):
                return Nowcasts(*map(part, x))
            if not isinstance(x, Tensor):
                return x and x.map(lambda each: part(each, by_horizon))
            x = x.flatten(0, 1).index_select(0, cells).unflatten(0, (len(origins), len(places)))
            return x[:, :, later] if by_horizon else x

        parts = {k: part(getattr(self, k), k in _BY_HORIZON) for k in _BY_PLACE + _BY_HORIZON}
        return replace(
            self,
            weeks=self.weeks[origins],
            horizons=self.horizons if columns is None else tuple(self.horizons[k] for k in columns),
            places=self.places[places],
            season=self.season[origins][:, later],
            course=self.course[later],
            weight=None if self.weight is None else self.weight[origins],
            **parts,
        )


def as_rows(grid: Tensor) -> Tensor:
    """From [..., T, I, H] to a site's [..., T·H, I]: each origin's weeks in turn."""
    return grid.mT.flatten(-3, -2)


def as_grid(rows: Tensor, horizons: int) -> Tensor:
    return rows.unflatten(-2, (-1, horizons)).mT
