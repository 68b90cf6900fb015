"""The two programs, as the diagnostics run them."""

import copy
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pyro.distributions as dist
import torch
import xarray as xr
from torch import Tensor
from torch.special import ndtr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import check_cube
from pyro_stgp.diagnostics.program import EXPECTED, GRID, Program
from pyro_stgp.diagnostics.subset import whole
from pyro_stgp.errors import StgpError
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.model.panel import Panel, as_rows
from pyro_stgp.model.stgp import continued
from pyro_stgp.prediction.starts import issued_before
from pyro_stgp.storage import source_of

# Even steps, as a large count's likelihood can fall between two Gauss-Hermite nodes.
_NODES = np.linspace(-5.4, 5.4, 25)
_SCORES = np.linspace(-5, 5, 51).tolist()


def program_of(model: Forecaster, cube: xr.Dataset, horizon: int) -> Program:
    if not isinstance(model, Forecaster):
        raise StgpError(f"expected a fitted model, from fit or load; got {type(model).__name__}")
    time, horizon = check_cube(cube)["time"].values, whole("horizon", horizon, 1)
    # A week needs the model's memory before its origin, and the panel would be empty.
    if (time <= model.until).sum() < model.config.memory + horizon and time[-1] >= model.until:
        raise StgpError(
            f"{source_of(cube, 'cube')}: has none of the {calendar_of(cube).period}s that the "
            "model learned from; give the cube that it was fitted to"
        )
    stgp, panel = model.program(cube, horizon)
    learning, panel = panel, replace(panel, revisions=None)
    if model.config.one_fit:
        origins = torch.arange(len(panel.weeks) + 1 - horizon, device=panel.weeks.device)
        panel = replace(panel.at(origins, columns=[panel.horizons.index(horizon)]), related=())
    weeks = panel.weeks.cpu().numpy()
    time = calendar_of(cube).shift(model.until, weeks - weeks[-1:])
    order = cube.get_index("location").astype(str).get_indexer(model.locations)
    cube = cube.isel(location=order).assign_coords(location=model.locations.astype(object))
    kept = ("name", "group", "lon", "lat", "population", "edge_from", "edge_to")
    known = cube[[name for name in kept if name in cube]].assign_coords(time=time)
    for name in ("cases", "hotspot"):
        values = getattr(panel, name).reshape(panel.level.shape).cpu().numpy()
        if not np.isnan(values).all():
            known[name] = GRID, values
    if "hotspot" in known:
        origin = cube["hotspot"].shift(time=horizon).sel(time=time)
        known["was_hotspot"] = GRID, origin.transpose(*GRID).values
    known = (
        known.drop_encoding().drop_attrs(deep=False).assign_attrs(period=calendar_of(cube).period)
    )
    if model.config.one_fit:
        return Default(copy.deepcopy(stgp).eval(), panel, known, learning)
    return Paper(stgp, panel, known)


@dataclass(frozen=True)
class Default(Program):
    learning: Panel

    @property
    def unobserved(self) -> Panel:
        return self.panel.without_outcomes()

    def of_weeks(self, weeks: np.ndarray) -> Program:
        panel = self.panel.at(torch.as_tensor(weeks, device=self.device))
        return replace(self, panel=panel, known=self.known.isel(time=weeks))

    @torch.no_grad()
    def issued(self) -> tuple[Program, bool]:
        return replace(
            self, panel=issued_before(self.stgp, self.learning, self.panel.horizon)
        ), True

    def draw(self, u: dict[str, Tensor], draws: int, batch: Tensor) -> dict[str, Tensor]:
        size = len(self.panel.horizons)  # of a path, whose last week is wanted
        return {k: v[..., size - 1 :: size, :] for k, v in super().draw(u, draws, batch).items()}

    @torch.no_grad()
    def residuals(self) -> dict[str, np.ndarray]:
        stgp, panel = self.stgp, self.panel
        copula, (value, blur) = stgp.copula(panel), panel.evidence.unbind(-1)
        f = copula.field(copula.posterior(panel.evidence).loc)
        cases = ndtr((value - copula.amplitude * f) / (copula.own[..., 0] + blur).sqrt()) - 0.5
        chance = stgp.hotspot(panel, panel.windows, stgp.network(panel)[0] + stgp.loading * f).probs
        found = {
            "cases": as_rows(cases + 0 * panel.cases),
            "hotspot": as_rows(panel.hotspot) - chance,
        }
        return {f"{name}_residual": found[name].cpu().numpy() for name in self.outcomes}

    @torch.no_grad()
    def given_u(
        self, u: dict[str, Tensor], draws: int, batch: Tensor, score: bool
    ) -> dict[str, Tensor]:
        """Summed over a grid of z."""
        stgp, made, panel = self.stgp, self.draw(u, draws, batch), self.panel.at(places=batch)
        copula, marginal = stgp.copula(panel), stgp.marginal(panel)
        f = made["f"][..., None] if u else torch.zeros_like(made["cases"])[..., None]
        loc, variance = copula.amplitude * f, copula.own[..., 0]
        logit, lean = stgp.network(panel)[0], as_rows(stgp.loading * f)
        total = cases = chance = torch.zeros_like(made["cases"])
        for z in _SCORES:
            weight = as_rows((-((z - loc) ** 2) / (2 * variance)).exp())
            count = marginal.table.icdf(torch.full_like(variance, z))
            hotspot = stgp.hotspot(panel, continued(panel.windows, count), logit)
            fires = hotspot.probs if panel.rule.fires else (hotspot.logits + lean).sigmoid()
            total, cases, chance = (
                total + weight,
                cases + weight * as_rows(count),
                chance + weight * fires,
            )
        made |= {EXPECTED["cases"]: cases / total, EXPECTED["hotspot"]: chance / total}
        if score:
            value, blur = panel.evidence.double().unbind(-1)
            told = dist.Normal(loc.double(), (variance + blur).sqrt()).log_prob(value)
            told = told - dist.Normal(0, (1 + blur).sqrt()).log_prob(value)
            made["log_cases"] = as_rows(told + marginal.log_prob(panel.cases))
            chance, label = (chance / total).double().clamp(1e-6, 1 - 1e-6), as_rows(panel.hotspot)
            made["log_hotspot"] = (label * chance + (1 - label) * (1 - chance)).log()
        return made


class Paper(Program):
    def of_weeks(self, weeks: np.ndarray) -> Program:
        """In float64: a small effect of f would be lost in float32."""
        rows = torch.as_tensor(weeks, device=self.device)
        parts: dict[str, Any] = {}
        for field in fields(self.panel):
            if not isinstance(value := getattr(self.panel, field.name), Tensor):
                continue
            value = value if field.name in ("places", "edges") else value[rows]
            parts[field.name] = value.double() if value.is_floating_point() else value
        stgp = copy.deepcopy(self.stgp).double()
        return Paper(stgp, replace(self.panel, **parts), self.known.isel(time=weeks))

    def given_u(
        self, u: dict[str, Tensor], draws: int, batch: Tensor, score: bool
    ) -> dict[str, Tensor]:
        scores = self.log_likelihood(u, draws, batch) if score else {}
        return self.draw(u, draws, batch) | {f"log_{k}": v for k, v in scores.items()}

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
