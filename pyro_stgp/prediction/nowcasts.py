"""The final counts of weeks that are late, partial or silent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.special import ndtr, ndtri

from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.reporting import Partial
from pyro_stgp.model.stgp import STGP
from pyro_stgp.prediction import marginals
from pyro_stgp.prediction.conditioning import NODES, Informed, informed_field, prior_field
from pyro_stgp.prediction.partial import PartialWeek
from pyro_stgp.prediction.starts import REACH, starts

EVEN = (np.arange(200) + 0.5) / 200  # levels whose quantiles are equally likely counts
_BOUNDS = ndtr(np.array([-REACH, 0, REACH]))
_MODELLED = 4  # weeks. Older gaps matter little to a forecast, and keep their first guess.
_RULE_DRAWS = slice(2, None, 5)


def table_levels(levels: Sequence[float]) -> np.ndarray:
    return np.unique([*levels, *EVEN, *_BOUNDS, 2e-4, 1 - 2e-4])


@dataclass
class Estimate:
    """One week at every location."""

    levels: np.ndarray
    table: np.ndarray  # [level, I], quantiles of the final count
    probability: np.ndarray  # [I], of a hotspot, by the model; NaN where it was not asked
    panel: Panel | None = None
    field: Informed | None = None
    stgp: STGP | None = None
    modelled: np.ndarray | None = None  # [I], where the quantiles are the model's

    def quantiles(self, levels: Sequence[float] | np.ndarray) -> np.ndarray:
        return self.table[np.searchsorted(self.levels, levels)]

    @property
    def width(self) -> np.ndarray:
        """Of the middle of the distribution, on the log scale."""
        return np.ptp(np.log1p(self.quantiles(_BOUNDS)), axis=0)

    def at(self, ranks: np.ndarray) -> np.ndarray:
        """The counts [S, I] at any levels [S, I]."""
        row = np.interp(ranks, self.levels, np.arange(len(self.levels)))
        low, high = (
            np.take_along_axis(self.table, f(row).astype(int), 0) for f in (np.floor, np.ceil)
        )
        return low + (row % 1) * (high - low)


class Nowcasts:
    """Works through the last weeks in order, as each is the start of the next."""

    def __init__(
        self, inputs: Inputs, model: Callable[[int], STGP], horizon: int, levels: Sequence[float]
    ) -> None:
        """`model` gives the module of a horizon. Gaps are filled by that of `horizon`."""
        assert inputs.reports
        self.inputs, self.reports, self._model = inputs, inputs.reports, model
        self._horizon = horizon
        self._made: dict[int, Estimate] = {}
        self._starts: dict[int, Panel] = {}
        self.levels = table_levels(levels)
        swing = np.exp(ndtri(_BOUNDS)[:, None, None] * inputs.spread)
        self.counts = np.where(swing == 1, inputs.guess, (inputs.guess + 1) * swing - 1).clip(min=0)
        for week in range(inputs.weeks)[-_MODELLED:]:
            self.counts[:, week] = self.week(week).quantiles(_BOUNDS)

    def starts(self, week: int, horizon: int) -> Panel:
        """The panel from which a week is predicted, `horizon` weeks before it."""
        origin = week - horizon
        if origin not in self._starts:
            self._starts[origin] = starts(self.inputs, origin, self.counts)
        return replace(
            self._starts[origin], weeks=self._starts[origin].weeks + horizon, horizon=horizon
        )

    def week(self, week: int) -> Estimate:
        """Any week of the cube, or the unfinished one after them."""
        if week not in self._made:
            self._made[week] = self._estimate(week)
        return self._made[week]

    def hotspot_probability(self, week: int) -> np.ndarray:
        """By the model where nothing is reported, and otherwise by the rule on likely counts."""
        estimate, reports = self.week(week), self.reports
        known = np.full(len(estimate.probability), np.nan)
        if week < self.inputs.weeks:
            known = self.inputs.cube["hotspot"].values[week].astype(float)
        silent = np.isnan(reports.so_far[week])
        doubt = (np.ptp(estimate.table, axis=0) > 0) | np.isnan(known)
        if reports.rule and doubt.any():
            draws = estimate.quantiles(EVEN[_RULE_DRAWS])
            fired = reports.hotspot_probability(week, self.counts[1], draws)
            # So few draws cannot show that anything is certain.
            known = np.where(doubt, fired.clip(0.002, 0.995), known)
        modelled = (silent | np.isnan(known)) & ~np.isnan(estimate.probability)
        return np.where(modelled, estimate.probability, known)

    def _estimate(self, week: int) -> Estimate:
        inputs, so_far = self.inputs, self.reports.so_far[week]
        table = np.tile(so_far, (len(self.levels), 1))
        if late := inputs.late(week):
            added = late[1].icdf(inputs.tensor(self.levels[:, None])).cpu().numpy()
            table = np.where(late[0], inputs.rounded(so_far + added), table)
        estimate = Estimate(self.levels, table, np.full(len(so_far), np.nan))
        open_ = np.isnan(so_far) | (self.reports.share[week] < 1)
        horizon = 1 if week == inputs.weeks else self._horizon
        unlabelled = "hotspot" in inputs.cube and not self.reports.rule
        if week < horizon:  # there is nothing to predict it from
            spread = np.maximum(inputs.spread[week], 0.35) * ndtri(self.levels)[:, None]
            guess = inputs.rounded((inputs.guess[week] + 1) * np.exp(spread) - 1)
            table[:, open_] = np.maximum(guess, np.nan_to_num(so_far))[:, open_]
        elif open_.any() or (unlabelled and np.isnan(inputs.cube["hotspot"].values[week]).any()):
            stgp = self._model(horizon)
            panel = stgp.prepared(self.starts(week, horizon))
            with seeded(inputs.device, inputs.config.seed, horizon, inputs.first_week + week):
                self._predict(estimate, stgp, panel, week, open_)
        return estimate

    def _predict(
        self, estimate: Estimate, stgp: STGP, panel: Panel, week: int, open_: np.ndarray
    ) -> None:
        """Fill in the `open_` locations, given the others and any part of their own week."""
        inputs, silent = self.inputs, np.isnan(self.reports.so_far[week])
        prior = prior_field(stgp, panel.places) if stgp.config.latent_field else None
        part, chosen = None, open_ & ~silent
        if chosen.any():
            positions = torch.as_tensor(np.flatnonzero(chosen), device=inputs.device)
            part = PartialWeek(stgp, replace(panel, partial=self._partial(week)), prior, positions)
        if prior:
            whole = inputs.tensor(np.where(open_, np.nan, estimate.quantiles(_BOUNDS[1:2])))
            evidence = marginals.case_likelihood(stgp, replace(panel, cases=whole), NODES, prior)
            evidence = evidence.nan_to_num(0)
            if part:
                evidence[:, part.chosen] = part.evidence
            wanted = torch.as_tensor(open_, device=inputs.device)
            estimate.field = informed_field(stgp, panel.places, evidence, wanted)
        estimate.stgp, estimate.panel, estimate.modelled = stgp, panel, open_
        estimate.probability = (
            marginals.expected(stgp, panel, estimate.field)[0].mean(0).cpu().numpy()
        )
        if silent.any():
            positions = torch.as_tensor(np.flatnonzero(silent), device=inputs.device)
            found = marginals.case_quantiles(stgp, panel, self.levels, estimate.field, positions)
            estimate.table[:, silent] = self._no_narrower(found.cpu().numpy(), week, silent)
        if part:
            estimate.table[:, chosen] = part.quantiles(estimate.field, self.levels).cpu().numpy()

    def _no_narrower(self, table: np.ndarray, week: int, silent: np.ndarray) -> np.ndarray:
        """Another week of silence teaches nothing, though the model draws all toward the usual."""
        logged = np.log1p(table)
        low, middle, high = logged[np.searchsorted(self.levels, _BOUNDS)]
        before = np.ptp(np.log1p(self.counts[:, week - 1, silent]), axis=0)
        before *= np.isnan(self.reports.so_far[week - 1, silent])
        stretch = (before / (high - low + 1e-6)).clip(1, 3)
        return self.inputs.rounded(np.expm1(middle + (logged - middle) * stretch))

    def _partial(self, week: int) -> Partial:
        reports = self.reports
        so_far, share = np.nan_to_num(reports.so_far[week]), reports.share[week].clip(0.01, 0.999)
        variance = share * (1 - share) / (reports.concentration(week) + 1)
        if late := self.inputs.late(week):  # then even the days that are in are incomplete
            final = so_far + self.inputs.added[week].clip(min=0) + 1
            error = late[0] * late[1].scale.cpu().numpy() * 1.5 / final
            share = (share * (so_far + 1) / final).clip(min=0.01)
            variance = variance * ((so_far + 1) / final) ** 2 + (share * error) ** 2
        concentration = (share * (1 - share) / variance - 1).clip(min=0.4)
        return Partial(*map(self.inputs.tensor, (so_far.round(), share, concentration)))
