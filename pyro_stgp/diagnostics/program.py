"""One horizon's Pyro model on named weeks and locations, and the ways to run it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyro
import torch
import xarray as xr
from pyro import poutine
from torch import Tensor

GRID = ("time", "location")
EXPECTED = {"cases": "expected_cases", "hotspot": "hotspot_probability"}
_VALUES_AT_ONCE = 500_000  # draws x weeks x locations


@dataclass(frozen=True)
class Program:
    """`known` labels the panel's grid, and holds the outcomes as the model was given them."""

    stgp: Any
    panel: Any
    known: xr.Dataset

    @property
    def outcomes(self) -> list[str]:
        return [name for name in ("cases", "hotspot") if name in self.known]

    @property
    def device(self) -> torch.device:
        return self.panel.places.device

    def of_weeks(self, weeks: np.ndarray) -> "Program":
        raise NotImplementedError

    def issued(self) -> tuple["Program", bool]:
        """The program that replicates come from, and whether its u follows the prior."""
        return self, False

    def residuals(self) -> dict[str, np.ndarray]:
        """Each outcome's, given the field, if the replicates are not."""
        return {}

    def batches(self, locations: np.ndarray, draws: int) -> Iterator[Tensor]:
        size = max(_VALUES_AT_ONCE // (draws * self.panel.cases[:, 0].numel()), 1)
        yield from torch.as_tensor(locations, device=self.device).split(size)

    @torch.no_grad()
    def draw_u(self, draws: int, prior: bool = False) -> dict[str, Tensor]:
        """Draws of u, if the model has it. Given them, locations can be run batch by batch."""
        first = torch.arange(1, device=self.device)
        program, batch = (self.stgp.model, first) if prior else (self.stgp.guide, None)
        sites: Any = (
            poutine.trace(program).get_trace(self.unobserved if prior else self.panel, batch).nodes
        )
        return {"u": sites["u"]["fn"].sample((draws, 1, 1))} if "u" in sites else {}

    @property
    def unobserved(self) -> Any:
        return self.panel.unobserved()

    @torch.no_grad()
    def run(
        self, given: dict[str, Tensor], draws: int, batch: Tensor, observe: bool = False
    ) -> Any:
        """The model's sites. It draws the outcomes unless told to `observe`."""
        with pyro.plate("draw", draws, dim=-3, device=str(self.device)):
            model = poutine.condition(self.stgp.model, given)
            return (
                poutine.trace(model)
                .get_trace(self.panel if observe else self.unobserved, batch)
                .nodes
            )

    def draw(self, u: dict[str, Tensor], draws: int, batch: Tensor) -> dict[str, Tensor]:
        """`f`, the outcomes and what each draw expects of them [draws, T, batch], and `mean`."""
        sites = self.run(u, draws, batch)
        made = {
            name: sites[name]["value"] for name in ("mean", "f", *self.outcomes) if name in sites
        }
        return made | {EXPECTED[name]: sites[name]["fn"].mean for name in self.outcomes}

    def given_u(
        self, u: dict[str, Tensor], draws: int, batch: Tensor, score: bool
    ) -> dict[str, Tensor]:
        """The same given the field alone. To `score` adds each log p(outcome | u), with no δ."""
        raise NotImplementedError
