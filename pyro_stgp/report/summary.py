"""What the report says: its headline, its ranking and its explanations."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.alarm_policy import parse_policy
from pyro_stgp.cube.contract import WEEK, last_day
from pyro_stgp.cube.days import to_dates
from pyro_stgp.cube.hotspots import DailyRule, rule_of
from pyro_stgp.cube.inspection import data_warnings
from pyro_stgp.cube.places import texts
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.report.style import day_name

DRIVER_NAMES = {
    "own": "own trend",
    "neighbours": "neighbours",
    "other": "other factors",
    "field": "latent field",
}
_WITHOUT_ALARMS = 15  # places to list where there is no alarm to list
_LEAST_DRIVER = 0.15  # in log-odds


def headline(
    week: xr.Dataset, cube: xr.Dataset, nowcasts: xr.Dataset | None = None
) -> dict[str, Any]:
    last, labelled = cube["cases"].values[-1].clip(min=0), "alarm" in week
    known, begun = ~np.isnan(last), "reported" in week and week["reported"].notnull().any()
    facts = {
        "model": week.attrs["model"],
        "until": to_dates(np.array([last_day(cube)]))[0] if begun else week["origin"].values,
        "end": week["target_end_date"].values,
        "horizon": int(week["horizon"]),
        "locations": len(last),
        "labelled": labelled,
        "expected": _total(week),
        "nowcast": None if nowcasts is None else _total(nowcasts.sel(horizon=0)),
        "last": last[known].sum() if known.any() else np.nan,
        "silent": int((~known).sum()),
    }
    if labelled:
        alarm = week["alarm"].values == 1
        facts["alarms"] = int(alarm.sum())
        facts["new"] = int((alarm & (week["was_hotspot"].values == 0)).sum())
        facts["right"] = float(week["hotspot_probability"].values[alarm].sum())
    return facts


def _total(week: xr.Dataset) -> float:
    return float(f"{float(week['mean'].sum()):.3g}")


def ranking(
    week: xr.Dataset, cube: xr.Dataset, nowcasts: xr.Dataset | None = None
) -> list[dict[str, Any]]:
    """All alarms, most probable first. Without any: the top few, by probability or by cases."""
    table = pd.DataFrame({name: texts(cube, name) for name in ("location", "name", "group")})
    # Beside the week before, a week that is still being reported would read as a decline.
    recent = cube["cases"] if nowcasts is None else nowcasts["mean"].rename(horizon="time")
    table["last"], table["mean"] = recent.values[-1], week["mean"].values
    before = recent.shift(time=1)[-1]
    table["change"] = table["last"] / before.where(before.round() > 0).values - 1
    table["low"], table["high"] = week["quantiles"].sel(quantile=[0.025, 0.975]).values
    if "alarm" not in week:
        return table.nlargest(_WITHOUT_ALARMS, "mean").reset_index().to_dict("records")
    alarm = week["alarm"].values == 1
    table["chance"] = week["hotspot_probability"].values
    table["kind"] = np.where(alarm, np.where(week["was_hotspot"], "continuing", "new"), "none")
    names = driver_names(week)
    table["drivers"] = [_main(names, parts) for parts in week["drivers"].values.T]
    table = table.sort_values("chance", ascending=False, kind="stable")
    listed = table[table["kind"] != "none"] if alarm.any() else table.head(_WITHOUT_ALARMS)
    return listed.reset_index().to_dict("records")


def driver_names(forecast: xr.Dataset) -> list[str]:
    return [DRIVER_NAMES.get(name, name) for name in forecast["driver"].values.tolist()]


def _main(names: list[str], parts: np.ndarray) -> list[str]:
    """The drivers that raise the odds noticeably, strongest first."""
    return [names[k] for k in np.argsort(-parts) if parts[k] >= _LEAST_DRIVER]


def cautions(model: Forecaster, cube: xr.Dataset, forecast: xr.Dataset) -> list[str]:
    found = [*forecast.attrs.get("warnings", "").splitlines(), *data_warnings(cube)]
    if behind := int((cube["time"].values[-1] - model.until.to_datetime64()) // WEEK):
        found.append(
            f"The model last learned from the week ending {day_name(model.until)}, "
            f"{behind} week{'s' * (behind > 1)} before the data end; `stgp update` adds the rest."
        )
    return found


def hotspot_rule(cube: xr.Dataset) -> str:
    rule = rule_of(cube)
    if rule is None:
        return "a week that the data's provider labelled as one"
    rise, month = f"{rule.growth - 1:.0%}", f"{rule.month_share:.0%} of the last 30 days' cases"
    if isinstance(rule, DailyRule):
        return (
            f"a week with a day on which the last 7 days had more than {rule.min_cases:g} cases, "
            f"more than the 7 before and more than {month}; the last 3 days had more than "
            f"{rule.three_day_floor:.0%} of the cases of the 3 before; and either count had risen "
            f"by more than {rise}"
        )
    return (
        f"a week with more than {rule.min_cases:g} cases, a rise of more than {rise} on the week "
        f"before, and more than {month}"
    )


def alarm_policy(text: str) -> str:
    kind, target = parse_policy(text)
    return {
        "f1": "in as many of the most probable places as best balances misses and false alarms",
        "location": "where the probability passes the threshold that did best there in the past",
        "top": f"in the {target:g} most probable places",
        "recall": f"in enough places to expect to catch {target:.0%} of the hotspots",
        "precision": f"in as many places as leave {target:.0%} of them expected to be right",
    }[kind]


def count(value: float, decimals: bool = False) -> str:
    """With `decimals`, a small expected count keeps one."""
    return "–" if np.isnan(value) else f"{value:,.{int(decimals and value < 9.95)}f}"


def percent(share: float, sign: str = "") -> str:
    return "–" if np.isnan(share) else f"{share:{sign},.0%}"


def chance(probability: float) -> str:
    """A forecast is never rounded to certainty."""
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"
