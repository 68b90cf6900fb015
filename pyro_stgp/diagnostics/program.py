"""One horizon's Pyro model on named weeks and locations, and the ways to run it."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pyro
import torch
import xarray as xr
from pyro import poutine
from torch import Tensor

from pyro_stgp.cube.contract import WEEK, check_cube
from pyro_stgp.diagnostics.subset import whole
from pyro_stgp.errors import StgpError
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.stgp import STGP
from pyro_stgp.storage import source_of

GRID = ("time", "location")
_VALUES_AT_ONCE = 500_000  # draws x weeks x locations
# Even steps, as a large count's likelihood can fall between two Gauss-Hermite nodes.
_NODES = np.linspace(-5.4, 5.4, 25)


@dataclass(frozen=True)
class Program:
    """`known` labels the panel's grid, and holds the outcomes as the model was given them."""

    stgp: STGP
    panel: Panel
    known: xr.Dataset

    @classmethod
    def of(cls, model: Forecaster, cube: xr.Dataset, horizon: int) -> "Program":
        if not isinstance(model, Forecaster):
            raise StgpError(
                f"expected a fitted model, from fit or load; got {type(model).__name__}"
            )
        time, horizon = check_cube(cube)["time"].values, whole("horizon", horizon, 1)
        # A week needs the model's memory before its origin, and the panel would be empty.
        if (time <= model.until).sum() < model.config.memory + horizon and time[-1] >= model.until:
            raise StgpError(
                f"{source_of(cube, 'cube')}: has none of the weeks that the model learned from; "
                "give the cube that it was fitted to"
            )
        stgp, panel = model.program(cube, horizon)
        weeks = panel.weeks.cpu().numpy()
        time = model.until.to_datetime64() - WEEK * (weeks[-1:] - weeks)
        order = cube.get_index("location").astype(str).get_indexer(model.locations)
        cube = cube.isel(location=order).assign_coords(location=model.locations.astype(object))
        kept = ("name", "group", "lon", "lat", "population", "edge_from", "edge_to")
        known = cube[[name for name in kept if name in cube]].assign_coords(time=time)
        for name in ("cases", "hotspot"):
            values = getattr(panel, name).cpu().numpy()
            if not np.isnan(values).all():
                known[name] = GRID, values
        if "hotspot" in known:
            origin = cube["hotspot"].shift(time=horizon).sel(time=time)
            known["was_hotspot"] = GRID, origin.transpose(*GRID).values
        return cls(
            stgp,
            stgp.prepared(replace(panel, revisions=None)),
            known.drop_encoding().drop_attrs(deep=False),
        )

    @property
    def outcomes(self) -> list[str]:
        return [name for name in ("cases", "hotspot") if name in self.known]

    @property
    def device(self) -> torch.device:
        return self.panel.places.device

    def precise(self, weeks: np.ndarray) -> "Program":
        """Only some weeks, in float64: a small effect of f would be lost in float32."""
        rows = torch.as_tensor(weeks, device=self.device)
        parts: dict[str, Any] = {}
        for field in fields(self.panel):
            if not isinstance(value := getattr(self.panel, field.name), Tensor):
                continue
            value = value if field.name in ("places", "edges") else value[rows]
            parts[field.name] = value.double() if value.is_floating_point() else value
        stgp = copy.deepcopy(self.stgp).double()
        return Program(stgp, replace(self.panel, **parts), self.known.isel(time=weeks))

    def batches(self, locations: np.ndarray, draws: int) -> Iterator[Tensor]:
        size = max(_VALUES_AT_ONCE // (draws * len(self.panel.weeks)), 1)
        yield from torch.as_tensor(locations, device=self.device).split(size)

    @torch.no_grad()
    def draw_u(self, draws: int, prior: bool = False) -> dict[str, Tensor]:
        """Draws of u, if the model has it. Given them, locations can be run batch by batch."""
        program = self.stgp.model if prior else self.stgp.guide
        first = torch.arange(1, device=self.device)
        sites: Any = poutine.trace(program).get_trace(self.panel, first).nodes
        return {"u": sites["u"]["fn"].sample((draws, 1, 1))} if "u" in sites else {}

    @torch.no_grad()
    def run(
        self, given: dict[str, Tensor], draws: int, batch: Tensor, observe: bool = False
    ) -> Any:
        """The model's sites, [draws, T, batch]. It draws the outcomes unless told to `observe`."""
        panel = self.panel if observe else self.panel.unobserved()
        with pyro.plate("draw", draws, dim=-3, device=str(self.device)):
            model = poutine.condition(self.stgp.model, given)
            return poutine.trace(model).get_trace(panel, batch).nodes

    @torch.no_grad()
    def log_likelihood(self, u: dict[str, Tensor], draws: int, batch: Tensor) -> dict[str, Tensor]:
        """log p(outcome | u), [draws, T, batch], with no δ, and NaN where it is unknown.

        The part of f that u leaves open is integrated out. The guide never fits that part to the
        data, so leave-one-out weights must not try to undo it.
        """

        def at(given: dict[str, Tensor]) -> Tensor:
            sites = self.run(given, draws, batch, observe=True)
            return torch.stack([sites[k]["fn"].log_prob(sites[k]["value"]) for k in self.outcomes])

        if u:
            f = self.run(u, draws, batch, observe=True)["f"]["fn"].given_u
            nodes = f.loc.new_tensor(_NODES)
            total = f.loc.new_tensor(-torch.inf)
            for node, log_weight in zip(nodes, (-(nodes**2) / 2).log_softmax(0), strict=True):
                total = total.logaddexp(log_weight + at({**u, "f": f.loc + f.scale * node}))
        else:
            total = at({})
        return {
            name: values.masked_fill(getattr(self.panel, name)[:, batch].isnan(), torch.nan)
            for name, values in zip(self.outcomes, total, strict=True)
        }
