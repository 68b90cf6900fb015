"""A forecast's dataset, from a fit and a cube."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.alarm_policy import Policy, parse_policy
from pyro_stgp.config import UNTRAINED_CASES
from pyro_stgp.cube.contract import WEEK
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.errors import StgpError
from pyro_stgp.features.series import counts
from pyro_stgp.inference.inputs import Inputs
from pyro_stgp.inference.model_file import Fit
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.model.panel import Panel
from pyro_stgp.model.stgp import STGP
from pyro_stgp.prediction import alarms, joint, marginals
from pyro_stgp.prediction.drivers import DRIVERS, drivers
from pyro_stgp.prediction.forecasts import DESCRIPTIONS
from pyro_stgp.prediction.nowcasts import EVEN, Nowcasts
from pyro_stgp.storage import source_of, stamp

log = logging.getLogger(__name__)
MOST_DRAWN = 200_000_000  # samples x weeks x locations
Week = dict[str, np.ndarray]  # by variable, with locations last
_DIMS = {
    "quantiles": "quantile",
    "drivers": "driver",
    "case_samples": "sample",
    "hotspot_samples": "sample",
}


def make_forecast(
    fit: Fit,
    inputs: Inputs,
    horizons: list[int],
    levels: list[float],
    alarm: str,
    samples: int,
    observed: xr.DataArray | None,
) -> xr.Dataset:
    cube, policy = inputs.cube, parse_policy(alarm)
    warnings = _check(fit, inputs, horizons, samples)
    origin = cube["time"].values[-1]
    targets = origin + WEEK * np.array(horizons)
    if observed is not None:
        observed = observed.reindex(time=targets, location=cube["location"].values)
    maker, weeks = _Weeks(fit, inputs, levels, samples), []
    for horizon, target in zip(horizons, targets, strict=True):
        week = maker.week(horizon, None if observed is None else observed.sel(time=target).values)
        if "hotspot" in fit.frame.feature_set.optional:
            week["alarm"] = maker.alarms(horizon, week["hotspot_probability"], policy).astype(
                np.int8
            )
        else:
            for unlearned in ("hotspot_probability", "hotspot_samples", "drivers"):
                week.pop(unlearned, None)
        weeks.append(week)

    forecast = xr.Dataset(coords={"horizon": pd.Index(horizons), "quantile": levels})
    for name in weeks[0]:
        dims = ["horizon", *([_DIMS[name]] if name in _DIMS else []), "location"]
        forecast[name] = dims, np.stack([week[name] for week in weeks])
    if horizons[0] > 0 and forecast["reported"].isnull().all():
        del forecast["reported"]
    if "alarm" in forecast:
        forecast["was_hotspot"] = (
            "location",
            counts(inputs.completed, "hotspot")[-1].astype(np.int8),
        )
        forecast["driver"] = list(DRIVERS)
    for key, variable in forecast.data_vars.items():
        variable.attrs["long_name"] = DESCRIPTIONS[str(key)]
    labels = {k: cube[k].variable for k in ("location", "name", "group", "lon", "lat") if k in cube}
    forecast = forecast.assign_coords(
        {**labels, "origin": origin, "target_end_date": ("horizon", targets)}
    )
    forecast.attrs = {"model": fit.config.model_name, "alarm_policy": alarm}
    if warnings:
        forecast.attrs["warnings"] = "\n".join(warnings)
    return stamp(forecast, "forecast")


class _Weeks:
    """The variables of one horizon after another."""

    def __init__(self, fit: Fit, inputs: Inputs, levels: list[float], samples: int) -> None:
        self.fit, self.inputs, self.levels, self.samples = fit, inputs, levels, samples
        self.model = cache(self._covering)
        self.now = None
        if inputs.reports:
            self.now = Nowcasts(inputs, self.model, fit.config.horizons[0], levels)

    def week(self, horizon: int, outcome: np.ndarray | None) -> Week:
        inputs, position = self.inputs, self.inputs.weeks - 1 + horizon
        blank = np.full(len(inputs.places), np.nan, np.float32)
        made = {"drivers": np.tile(blank, (len(DRIVERS), 1))}
        if outcome is not None:
            made["log_probability"] = blank
        so_far = blank
        if inputs.reports and position < len(inputs.reports.so_far):
            so_far = inputs.reports.so_far[position]
        begun = horizon <= 0 or not np.isnan(so_far).all()
        keys = inputs.config.seed, abs(horizon), max(inputs.first_week + position, 0)
        with seeded(inputs.device, *keys):
            if horizon > 0:
                made |= self._ahead(horizon, None if begun else outcome, begun)
            if begun:
                made |= self._begun(position)
        made["reported"] = so_far
        order = [name for name in DESCRIPTIONS if name in made]
        return {k: made[k].astype(np.int8 if k == "hotspot_samples" else np.float32) for k in order}

    def alarms(self, horizon: int, probability: np.ndarray, policy: Policy) -> np.ndarray:
        if policy.kind != "location":
            return alarms.ranked_alarms(probability, policy)
        if horizon <= 0:  # thresholds are learned for forecasts alone
            return probability > 0.5
        stgp = self.fit.model(horizon)
        past = self.inputs.observed(horizon, before=stgp.inducing.weeks)
        if past.hotspot is None or not len(past.weeks):
            raise StgpError("thresholds by location need the training weeks; give the whole cube")
        with stgp.posterior.held():
            fitted = marginals.expected(stgp, replace(past, revisions=None))[0].cpu().numpy()
        return probability > alarms.location_thresholds(fitted, past.hotspot.cpu().numpy())

    def _covering(self, horizon: int) -> STGP:
        return self.fit.model(horizon).covering(
            self.inputs.first_week + self.inputs.weeks + horizon
        )

    def _panel(self, horizon: int) -> Panel:
        if self.now:
            return self.now.starts(self.inputs.weeks - 1 + horizon, horizon)
        panel = self.inputs.origin(self.inputs.weeks - 1)
        return replace(panel, weeks=panel.weeks + horizon)

    def _ahead(self, horizon: int, outcome: np.ndarray | None, drivers_only: bool) -> Week:
        stgp, panel = self.model(horizon), self._panel(horizon)
        with stgp.posterior.held():
            made = {"drivers": drivers(stgp, panel).mean(1)}
            if not drivers_only:
                probability, mean = marginals.expected(stgp, panel)
                made |= {"hotspot_probability": probability.mean(0), "mean": mean.mean(0)}
                made["quantiles"] = marginals.case_quantiles(stgp, panel, self.levels)
                if self.samples:
                    past, groups = self.inputs.observed(horizon), self.inputs.groups
                    drawn = joint.forecast_draws(stgp, panel, self.samples, past, groups)
                    made |= {"case_samples": drawn["cases"], "hotspot_samples": drawn["hotspot"]}
            if outcome is not None:
                seen = replace(panel, cases=self.inputs.tensor(outcome.clip(min=0))[None])
                made["log_probability"] = marginals.mixed(
                    marginals.case_log_probability(stgp, seen)
                )
        return {name: values.cpu().numpy() for name, values in made.items()}

    def _begun(self, position: int) -> Week:
        assert self.now
        estimate = self.now.week(position)
        made = {
            "quantiles": estimate.quantiles(self.levels),
            "mean": estimate.quantiles(EVEN).mean(0),
        }
        made["hotspot_probability"] = estimate.probability
        if "hotspot" in self.inputs.cube:
            made["hotspot_probability"] = np.nan_to_num(self.now.hotspot_probability(position))
        if self.samples:
            ranks = joint.nowcast_ranks(estimate, self.inputs, self.samples)
            made["case_samples"] = estimate.at(ranks)
            made["hotspot_samples"] = ranks > 1 - made["hotspot_probability"]
        return made


def _check(fit: Fit, inputs: Inputs, horizons: Sequence[int], samples: int) -> list[str]:
    """Refuse what cannot be made, and give the warnings about what can."""
    cube, reports, name = inputs.cube, inputs.reports, source_of(inputs.cube, "cube")
    most = MOST_DRAWN // (len(horizons) * len(inputs.places))
    if not isinstance(samples, int | np.integer) or not 0 <= samples <= most:
        raise StgpError(
            f"samples is {samples!r}; give 0 to {most:,}, as samples × weeks × locations is at "
            f"most {MOST_DRAWN:,}"
        )
    nowcast = 1 - min(*horizons, 1)
    if nowcast > inputs.weeks:
        raise StgpError(f"{name}: has {inputs.weeks} weeks; give --nowcast {inputs.weeks} or less")
    if nowcast and not reports:
        raise StgpError(
            "this model has no reporting layer, so it cannot nowcast; fit one with nowcasting=true"
        )
    warnings = [] if fit.config.delta else [UNTRAINED_CASES]
    if reports and not (reports.triangle or reports.stated):
        cure = "add more vintages, or fit with week_completeness or day_completeness"
        lack = "has no two vintages a week or more apart from which to learn the delays"
        if len(vintage_dates(cube)) and nowcast:
            raise StgpError(f"{name}: {lack}; {cure}")
        if len(vintage_dates(cube)) or nowcast:
            warnings.append(f"The cube {lack}, so its counts are taken as final. If not, {cure}.")
    if reports and reports.triangle and len(dates := reports.triangle.restated):
        listed = ", ".join(np.datetime_as_string(dates, "D"))
        warnings.append(f"The history was restated on {listed}, which is not counted as a delay.")
    for warning in warnings:
        log.warning(warning)
    if cube["time"].values[-1] > fit.until:
        learned = np.datetime_as_string(fit.until, "D")
        log.info("The model has learned up to %s; `stgp update` adds later weeks.", learned)
    return warnings
