"""The rows that a cube and its model give for a hub's targets, all from one forecast."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.contract import holds_rates
from pyro_stgp.cube.days import show
from pyro_stgp.cube.places import texts
from pyro_stgp.errors import StgpError
from pyro_stgp.export.hub_checks import check_name, check_rows, is_required
from pyro_stgp.export.hub_file import HubFile
from pyro_stgp.export.hub_rounds import HubRound, can_nowcast
from pyro_stgp.export.hub_tasks import CHANGE, END_DATES, NUMBER, NUMERIC, PEAK_TIME, allowed
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.phrases import some
from pyro_stgp.prediction.seasons import summary, whole_paths
from pyro_stgp.storage import PathLike, source_of

log = logging.getLogger(__name__)
_DRAWS = 2000  # behind a sum, a category or a peak
_REVISED = 4  # the last periods, whose nowcasts stand for their counts in a peak
_DIGITS = 6


class Plan(NamedTuple):
    """What will be given of one target. Making it finds most faults, before the long work."""

    round: HubRound
    kinds: list[str]
    horizons: list[int]
    places: dict[str, list[str]]
    strata: dict[str, object]
    scale: float
    people: xr.DataArray | None

    @classmethod
    def of(
        cls, round_: HubRound, model: Forecaster, cube: xr.Dataset, others: Sequence["Plan"]
    ) -> "Plan":
        """What the cube's `others` have warned of is not said again."""
        scale, kinds = round_.scale(cube), _kinds(round_, model.config.one_fit)
        horizons, asked = round_.horizons(model, cube), round_.task.values("location")
        alike = (other.places for other in others if other.round.task.values("location") == asked)
        places = next(alike, None) or round_.locations(cube)
        people = _people(round_, cube, places) if round_.task.kind == CHANGE else None
        if not others:
            round_.dates.warn_if_unsure(round_.hub, round_.date)
        return cls(round_, kinds, horizons, places, round_.strata(), scale, people)

    @property
    def levels(self) -> list[float]:
        outputs = self.round.task.outputs
        return (
            sorted(allowed(outputs["quantile"]["output_type_id"]))
            if "quantile" in self.kinds
            else []
        )

    @property
    def samples(self) -> int:
        if "sample" not in self.kinds:
            return 0
        return self.round.task.outputs["sample"]["output_type_id_params"]["min_samples_per_task"]


def write_submission(
    model: Forecaster, cube: xr.Dataset, rounds: Sequence[HubRound], path: PathLike
) -> HubFile:
    """Forecast these targets, check them, and put them in the file beside any others."""
    plans: list[Plan] = []
    for round_ in rounds:
        check_name(round_.hub, round_.name, path)
        plans.append(Plan.of(round_, model, cube, plans))
    return write_plans(model, cube, plans, path)


def write_plans(model: Forecaster, cube: xr.Dataset, plans: list[Plan], path: PathLike) -> HubFile:
    hub, date = plans[0].round.hub, plans[0].round.date
    file, forecast = HubFile.read(hub, date, path), _forecast(model, cube, plans)
    own = [*texts(cube, "location"), cube.attrs.get("total_location")]
    for plan in plans:
        rows, task = _rows(plan, forecast, cube), plan.round.task
        check_rows(hub, task, rows, path)
        file.drop(task.keys | plan.strata, [*own, *plan.places])
        file.add(rows, path)
    file.write(path)
    return file


def _kinds(round_: HubRound, has_paths: bool) -> list[str]:
    task, source, wanted = round_.task, round_.hub.source, round_.choices.output_types
    outputs = task.outputs
    made = ["pmf"] if task.kind in (CHANGE, PEAK_TIME) else NUMERIC
    known = [kind for kind in made if kind in outputs]
    if "sample" in known and "output_type_id_params" not in outputs["sample"]:
        known.remove("sample")  # the first versions of the format did not say how to draw them
    if task.kind == CHANGE and not has_paths:
        raise StgpError(f"{source}: {task.names[0]!r} needs paths; fit with the default preset")
    if "sample" in known and "sample" in (wanted or known) and not has_paths:
        rules = outputs["sample"]["output_type_id_params"]
        if "horizon" not in (rules.get("compound_taskid_set") or ["horizon"]):
            problem = "asks for paths, and this model has a separate fit for each horizon"
            if wanted or is_required(outputs["sample"]):
                raise StgpError(f"{source}: {problem}; fit a new one with the default preset")
            log.warning("Samples are left out: the hub %s.", problem)
            known.remove("sample")
    offered = {kind for other in round_.hub.tasks for kind in other.outputs}
    kinds = [kind for kind in known if kind in (wanted or known)]
    if odd := [kind for kind in wanted or () if kind not in offered or not kinds]:
        raise StgpError(
            f"{source}: {task.names[0]!r} has no {odd[0]} to give; put {' or '.join(known)} "
            "in --output-types"
        )
    for kind in (k for k, output in outputs.items() if is_required(output) and k not in kinds):
        cure = "add it to --output-types" if kind in known else "stgp cannot make that"
        raise StgpError(f"{source}: requires the output type {kind}; {cure}")
    return kinds


def _people(round_: HubRound, cube: xr.Dataset, places: dict[str, list[str]]) -> xr.DataArray:
    people = cube.get("population", xr.full_like(cube["lon"], np.nan)).astype(float)
    people = _at(people.where(people > 0), places)
    if (unknown := people["location"].values[people.isnull().values]).size:
        raise StgpError(
            f"{source_of(cube, 'cube')}: has no population for {some(unknown)}, and "
            f"{round_.task.names[0]!r} goes by rates; prepare it with --population"
        )
    return people


def _forecast(model: Forecaster, cube: xr.Dataset, plans: list[Plan]) -> xr.Dataset:
    ahead, samples, nowcasts = set(), 0, can_nowcast(model, cube)
    for plan in plans:
        round_, summed = plan.round, any(len(parts) > 1 for parts in plan.places.values())
        needed = [horizon + round_.lead for horizon in plan.horizons]
        if round_.is_peak:
            needed = list(range(1 - min(_REVISED, cube.sizes["time"]), max(round_.reach(), 1) + 1))
        elif round_.task.kind == CHANGE:
            needed = list(range(round_.lead - 1, needed[-1] + 1))
        ahead |= {each for each in needed if each > 0 or nowcasts}
        samples = max(samples, plan.samples, _DRAWS * (summed or round_.task.kind != NUMBER))
    return model.forecast(
        cube,
        sorted(each for each in ahead if each > 0),
        nowcast=max(1 - min(ahead), 0),
        quantiles=sorted({0.5, *(level for plan in plans for level in plan.levels)}),
        samples=samples,
    )


def _at(values: xr.DataArray, places: dict[str, list[str]]) -> xr.DataArray:
    """At the hub's locations, of which a total is the sum of its parts."""
    values = values.reset_coords(drop=True)
    sums = [values.sel(location=parts).sum("location", skipna=False) for parts in places.values()]
    return xr.concat(sums, pd.Index(list(places), object, name="location"))


def _outputs(plan: Plan, forecast: xr.Dataset, cube: xr.Dataset) -> dict[str, xr.DataArray]:
    """By output type, each on location, horizon unless it is a peak, and any ids."""
    round_, places, levels = plan.round, plan.places, sorted({0.5, *plan.levels})
    calendar, origin = round_.dates.calendar, round_.dates.origin
    ahead = np.array(plan.horizons, int) + round_.lead
    if plan.people is not None:
        days = calendar.shift(origin, [round_.lead - 1, ahead[-1]])
        paths = _at(whole_paths(forecast, cube, *map(show, days)), places).drop_vars("time")
        change = (paths - paths.isel(time=0)).isel(time=ahead - round_.lead + 1)
        change = change.rename(time="horizon").assign_coords(horizon=plan.horizons)
        return {"pmf": round_.thresholds().probabilities(change, plan.people)}
    if round_.is_peak:
        season = round_.season()
        paths = _at(whole_paths(forecast, cube, season[0], season[-1]), places)
        paths = paths.sel(time=calendar.end(np.array(season, "M8[D]"), cube["time"].values[-1]))
        peak = summary(paths, levels)
        drawn, quantiles = paths.max("time"), peak["peak_quantiles"]
        made = {
            "mean": drawn.mean("sample"),
            "pmf": peak["peak_probability"].assign_coords(time=season),
        }
    else:
        own = forecast.sel(horizon=ahead, quantile=np.round(levels, 10))
        quantiles, made = _at(own["quantiles"], places), {"mean": _at(own["mean"], places)}
        drawn = _at(own["case_samples"], places) if "case_samples" in own else xr.DataArray()
        for total in (id_ for id_, parts in places.items() if len(parts) > 1):
            quantiles.loc[total] = drawn.loc[total].quantile(quantiles["quantile"].values, "sample")
    quantiles = quantiles.assign_coords(quantile=levels)
    made["median"] = quantiles.sel(quantile=0.5, drop=True)
    made["quantile"] = quantiles.sel(quantile=plan.levels)
    if plan.samples:
        first = drawn.isel(sample=slice(plan.samples))
        made["sample"] = first.assign_coords(sample=np.arange(1, plan.samples + 1))
    return made


def _rows(plan: Plan, forecast: xr.Dataset, cube: xr.Dataset) -> pd.DataFrame:
    tasks, outputs, parts = _tasks(plan), _outputs(plan, forecast, cube), []
    for kind in plan.kinds:
        made = outputs[kind].transpose("location", "horizon", ..., missing_dims="ignore")
        ids = [None] if kind in ("mean", "median") else made[made.dims[-1]].values.tolist()
        values = made.values.astype(float).reshape(len(tasks), len(ids))
        limits = plan.round.task.outputs[kind]["value"]
        if not (plan.scale * cube["cases"] > plan.round.ceiling).any():
            limits = {"maximum": plan.round.ceiling} | limits
        whole = limits["type"] == "integer" or (kind != "mean" and not holds_rates(cube))
        values = (
            _summing_to_1(values) if kind == "pmf" else _rounded(plan.scale * values, limits, whole)
        )
        part = tasks.loc[tasks.index.repeat(len(ids))].assign(output_type=kind)
        part["output_type_id"] = np.tile(np.array(ids, object), len(tasks))
        parts.append(part.assign(value=values.ravel()))
    return pd.concat(parts, ignore_index=True)


def _tasks(plan: Plan) -> pd.DataFrame:
    """A row for each location and horizon, with the hub's columns in its order."""
    round_, task, rows = plan.round, plan.round.task, []
    fixed = dict.fromkeys(task.ids) | task.keys | plan.strata | {task.date_column: round_.date}
    for location in plan.places:
        for horizon in plan.horizons:
            end = round_.dates.end_date(horizon + round_.lead)
            ends = {column: end for column in END_DATES if task.values(column)}
            rows.append(fixed | ends | {"location": location, "horizon": horizon})
        rows += [fixed | {"location": location}] * round_.is_peak
    return pd.DataFrame(rows)


def _rounded(values: np.ndarray, limits: dict[str, Any], whole: bool) -> np.ndarray:
    # An upper tail may pass what a share can be.
    values = values.clip(max=limits.get("maximum", np.inf))
    return values.round() if whole else np.char.mod(f"%.{_DIGITS}g", values).astype(float)


def _summing_to_1(shares: np.ndarray) -> np.ndarray:
    """Rounded, with the rest in each row's largest: the hubverse allows an error of only 1e-8."""
    shares = shares.round(_DIGITS)
    shares[np.arange(len(shares)), shares.argmax(1)] += 1 - shares.sum(1)
    return shares.round(_DIGITS)
