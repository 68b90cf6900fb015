"""How past forecasts fared, for the report."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import binom

from pyro_stgp.config import Config
from pyro_stgp.errors import StgpError
from pyro_stgp.evaluation.baselines import LAST_WEEK
from pyro_stgp.evaluation.results import untrained
from pyro_stgp.evaluation.scores import made_at, score
from pyro_stgp.report.payload import days, listed
from pyro_stgp.report.summary import alarm_policy
from pyro_stgp.report.triage import first_week
from pyro_stgp.storage import source_of

_TOO_FEW = 0.9  # of the counts inside 95% intervals, if that is unlikely to be chance


def track_record(
    backtest: xr.Dataset, cube: xr.Dataset, made: xr.Dataset, config: Config
) -> dict[str, Any]:
    """The model's scores at each horizon of `made`, and at the first beside every baseline's."""
    week = first_week(made)
    name, horizon = week.attrs["model"], int(week["horizon"])
    past = _matching(backtest, cube, name, horizon)
    labelled = "hotspot" in past and "alarm" in week
    others = [model for model in past["model"].values.tolist() if model not in (name, LAST_WEEK)]
    titles = {name: "This model", LAST_WEEK: "Same as last week"} | {m: m for m in others}
    scores, weekly = score(past).set_index("model"), score(past, by="week").set_index("model")
    rows = [{"title": title, **scores.loc[model]} for model, title in titles.items()]
    measure = "f1" if labelled else "mae"
    chart: dict[str, Any] = {
        "weeks": days(past["time"]),
        "measure": measure,
        "lines": [
            {"name": titles[model], "values": listed(weekly.loc[[model], measure].to_numpy(), 6)}
            for model in (name, LAST_WEEK)
        ],
    }
    record = {"weeks": past["time"].values, "rows": rows, "labelled": labelled, "chart": chart}
    record["caveats"] = list(_caveats(past, cube, week, config))
    record["horizons"] = [_at(backtest, name, h) for h in made["horizon"].values.tolist()]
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
            chances = past["hotspot_probability"].sel(model=model).values[alarm]
            record["promised"] = float(chances.mean()) if alarm.any() else np.nan
    return record | {"hotspots": true.sum()}


def _at(backtest: xr.Dataset, name: str, horizon: int) -> dict[str, Any]:
    """One horizon's scores, over as many `weeks` as have both a forecast and a count."""
    row: dict[str, Any] = {"horizon": horizon, "weeks": 0, "too_few": False}
    if horizon not in backtest["horizon"]:
        return row
    past = backtest.sel(model=[name, LAST_WEEK], horizon=[horizon])
    ours = past.sel(model=name, horizon=horizon)
    scored = ours["quantiles"].notnull().all("quantile") & ours["cases"].notnull()
    if not scored.any():
        return row
    weeks, size = scored.any("location").values, int(scored.sum())
    scores = score(past.isel(time=weeks)).set_index("model")
    row |= {**scores.loc[name], "weeks": int(weeks.sum()), "naive": scores.loc[LAST_WEEK, "mae"]}
    if "alarm" in ours and not ((ours["alarm"] == 1) & ours["hotspot"].notnull()).any():
        row["precision"] = np.nan
    unlikely = binom.cdf(np.round(row["cover95"] * size), size, 0.95) < 0.05
    return row | {"too_few": bool(unlikely and round(row["cover95"], 2) < _TOO_FEW)}


def _caveats(past: xr.Dataset, cube: xr.Dataset, week: xr.Dataset, config: Config) -> Iterator[str]:
    """Each way in which the backtest is not quite one of this report's forecast."""
    then, now = (
        json.loads(past["config"].sel(model=config.model_name).item()),
        json.loads(config.to_json()),
    )
    if "alarm" in week and then["alarm"] != week.attrs["alarm_policy"]:
        yield f"Unlike this week's, those alarms were raised {alarm_policy(then['alarm'])}."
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
    """The backtest in the cube's order, if it is one of this model on these places and weeks."""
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
    made = made_at(backtest, horizon)
    # Rounds may reach past the end of the data.
    scored = made["time"].isin(cube["time"]) | made["cases"].notnull().any("location")
    if not len(weeks := made.get_index("time")[scored.values]):
        raise refuse(f"has no forecast at horizon {horizon} of a week that the cube has")
    if len(absent := weeks.difference(cube.get_index("time"))):
        raise refuse(f"scores the week ending {absent[0]:%Y-%m-%d}, which the cube does not have")
    chosen = {"model": made["model"].values, "location": cube["location"].values, "time": weeks}
    return backtest.sel(chosen | {"horizon": [horizon]})
