"""How past forecasts fared, for the report."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import binom, hypergeom

from pyro_stgp.config import Config
from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.errors import StgpError
from pyro_stgp.evaluation.baselines import LAST_WEEK
from pyro_stgp.evaluation.results import untrained
from pyro_stgp.evaluation.scores import made_at, score
from pyro_stgp.report.definitions import alarm_policy
from pyro_stgp.report.outlook import Outlook
from pyro_stgp.report.payload import days, listed
from pyro_stgp.report.style import period_name
from pyro_stgp.storage import source_of

_TOO_FEW = 0.9  # of the counts inside 95% intervals, if that is unlikely to be chance
_CHANCE = 0.05
_MARGIN = 0.1  # by which alarms must be too sure, or errors larger, to be called so
_NOWCASTS = 2  # the newest; older counts hardly change
_FEWEST = 5  # alarms or hotspots, to judge by


def track_record(
    backtest: xr.Dataset, outlook: Outlook, config: Config, incomplete: np.ndarray
) -> dict[str, Any] | None:
    """The model's scores at each horizon, and at the first beside every baseline's.

    `incomplete` periods are not scored. There is no record if they are all that there is.
    """
    cube, made, horizon = outlook.cube, outlook.made, outlook.horizons[0]
    name = made.attrs["model"]
    past = _matching(backtest, cube, name, horizon)
    left_out = np.intersect1d(past["time"], incomplete)
    if not (past := past.drop_sel(time=left_out)).sizes["time"]:
        return None
    backtest = backtest.drop_sel(time=incomplete, errors="ignore")
    labelled = "hotspot" in past and outlook.labelled
    others = [model for model in past["model"].values.tolist() if model not in (name, LAST_WEEK)]
    titles = {name: "This model", LAST_WEEK: f"Same as last {outlook.calendar.period}"}
    titles |= {model: model for model in others}
    scores, weekly = score(past).set_index("model"), score(past, by="week").set_index("model")
    rows = [{"title": title, **scores.loc[model]} for model, title in titles.items()]
    chart: dict[str, Any] = {
        "ends": days(past["time"]),
        "lines": [
            {"name": titles[model], "values": listed(weekly.loc[[model], "mae"].to_numpy(), 6)}
            for model in (name, LAST_WEEK)
        ],
    }
    record = {"ends": past["time"].values, "rows": rows, "labelled": labelled, "chart": chart}
    record |= {"left_out": list(left_out), "caveats": list(_caveats(past, cube, made, config))}
    shown = [outlook.horizons[k] for k in outlook.shown]
    shown += outlook.late["horizon"].values[::-1][:_NOWCASTS].tolist()
    record["horizons"] = {h: _at(backtest, name, h, labelled) for h in shown}
    if not labelled:
        return record

    past = past.isel(horizon=0).transpose("model", "time", "location", ...)
    true, known = past["hotspot"].values == 1, past["hotspot"].notnull().values
    new = true & (past["was_hotspot"].values == 0)
    for row, model in zip(rows, titles, strict=True):
        alarm = (past["alarm"].sel(model=model).values == 1) & known
        row["alarms"] = alarm.sum()
        row["precision"] = row["precision"] if alarm.any() else np.nan
        row["new_recall"] = alarm[new].mean() if new.any() else np.nan
        if model == name:
            chart["places"] = np.stack([alarm, alarm & true, true], -1).sum(0).tolist()
    return record


def _at(backtest: xr.Dataset, name: str, horizon: int, labelled: bool) -> dict[str, Any]:
    """One horizon's scores, over as many `periods` as have both a forecast and a count."""
    row: dict[str, Any] = {"horizon": horizon, "periods": 0, "too_few": False, "no_skill": False}
    if horizon not in backtest["horizon"]:
        return row
    past = backtest.sel(model=[name, LAST_WEEK], horizon=[horizon])
    ours = past.sel(model=name, horizon=horizon)
    scored = ours["quantiles"].notnull().all("quantile") & ours["cases"].notnull()
    if not scored.any():
        return row
    kept, size = scored.any("location").values, int(scored.sum())
    scores = score(past.isel(time=kept)).set_index("model")
    row |= {**scores.loc[name], "periods": int(kept.sum()), "naive": scores.loc[LAST_WEEK, "mae"]}
    row["beaten"] = bool(row["mae"] > (1 + _MARGIN) * row["naive"])
    if labelled:
        row |= _alarm_skill(ours.isel(time=kept))
    unlikely = binom.cdf(np.round(row["cover95"] * size), size, 0.95) < _CHANCE
    return row | {"too_few": bool(unlikely and round(row["cover95"], 2) < _TOO_FEW)}


def _alarm_skill(ours: xr.Dataset) -> dict[str, Any]:
    """Alarms have had no skill if as many, thrown at random, could well have done as well."""
    known = ours["hotspot"].notnull() & ours["hotspot_probability"].notnull()
    alarm, true = (ours["alarm"] == 1) & known, (ours["hotspot"] == 1) & known
    size, alarms, hotspots, right = (int(x.sum()) for x in (known, alarm, true, alarm & true))
    judged = max(alarms, hotspots) >= _FEWEST and hotspots < size
    by_chance = not right or hypergeom.sf(right - 1, size, hotspots, alarms) > _CHANCE
    found: dict[str, Any] = {"alarms": alarms, "right": right, "hotspots": hotspots}
    found["no_skill"] = bool(judged and by_chance)
    if not alarms:
        return found | {"precision": np.nan}
    promised = float(ours["hotspot_probability"].values[alarm.values].mean())
    too_sure = right / alarms < promised - _MARGIN and binom.cdf(right, alarms, promised) < _CHANCE
    return found | {"promised": promised, "too_sure": bool(too_sure and not found["no_skill"])}


def _caveats(past: xr.Dataset, cube: xr.Dataset, made: xr.Dataset, config: Config) -> Iterator[str]:
    """Each way in which the backtest is not quite one of this report's forecast."""
    then, now = (
        json.loads(past["config"].sel(model=config.model_name).item()),
        json.loads(config.to_json()),
    )
    if "alarm" in made and then["alarm"] != made.attrs["alarm_policy"]:
        yield f"Unlike today's, those alarms were raised {alarm_policy(then['alarm'])}."
    # An option that an older release did not have was off in its backtests.
    other = [k for k in now if (then[k] != now[k] if k in then else now[k])]
    if other := [k for k in other if k not in ("alarm", "horizons", "seed")]:
        yield f"That model was set up differently from this one, in: {', '.join(other)}."
    if config.delta and config.model_name in untrained(past):
        yield "With delta=0, its case forecasts were untrained."
    for name, what in (("cases", "counts"), ("hotspot", "hotspot labels")):
        if name in past and name in cube:
            current = cube[name].sel(time=past["time"]).clip(min=0)
            if changed := int((abs(past[name] - current) > 1e-5 * current).sum()):
                yield f"Of the {what} that it was scored on, {changed:,} differ from today's."


def _matching(backtest: xr.Dataset, cube: xr.Dataset, name: str, horizon: int) -> xr.Dataset:
    """The backtest in the cube's order, if it is one of this model on these places and periods."""
    if not isinstance(backtest, xr.Dataset) or not {"model", "time"} <= set(backtest.dims):
        raise StgpError("expected a backtest, as `backtest` or `open_backtest` returns it")

    def refuse(problem: str, cure: str = "on the report's cube") -> StgpError:
        source = source_of(backtest, "backtest")
        return StgpError(f"{source}: {problem}; run `stgp backtest` {cure}")

    if name not in backtest["model"].values:
        raise refuse(f"has no forecasts by {name}", "with the model's --preset")
    if horizon not in backtest["horizon"].values:
        raise refuse(f"has no horizon {horizon}", f"with --horizon {horizon}")
    if odd := set(backtest["location"].values.tolist()) ^ set(cube["location"].values.tolist()):
        raise refuse(f"location {min(odd)} is only in the backtest or only in the cube")
    made, calendar = made_at(backtest, horizon), calendar_of(cube)
    # Rounds may reach past the end of the data.
    scored = made["time"].isin(cube["time"]) | made["cases"].notnull().any("location")
    if not len(weeks := made.get_index("time")[scored.values]):
        raise refuse(
            f"has no forecast at horizon {horizon} of a {calendar.period} that the cube has"
        )
    if len(absent := weeks.difference(cube.get_index("time"))):
        raise refuse(
            f"scores {period_name(calendar, absent[0], True)}, which the cube does not have"
        )
    chosen = {"model": made["model"].values, "location": cube["location"].values, "time": weeks}
    return backtest.sel(chosen | {"horizon": [horizon]})
