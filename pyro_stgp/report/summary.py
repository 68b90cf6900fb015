"""What the report says in words: its headline and its explanations."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.alarm_policy import parse_policy
from pyro_stgp.cube.contract import last_day
from pyro_stgp.cube.days import to_dates
from pyro_stgp.cube.hotspots import DailyRule, RateRule, ThresholdRule, WeeklyRule, rule_of
from pyro_stgp.phrases import counted
from pyro_stgp.report.unit import CHANCE_DIGITS, Unit, half_up


def headline(week: xr.Dataset, cube: xr.Dataset, places: pd.DataFrame) -> dict[str, Any]:
    begun = "reported" in week and week["reported"].notnull().any()
    facts = {
        "model": week.attrs["model"],
        "until": to_dates(np.array([last_day(cube)]))[0] if begun else week["origin"].values,
        "end": week["target_end_date"].values,
        "horizon": int(week["horizon"]),
        "locations": len(places),
        "labelled": "alarm" in week,
        "nowcast": bool(places["nowcast"].any()),
        "last": places["last_week"].sum(min_count=1),
        "reported": places["reported"].sum(min_count=1),
        "silent": int(places["reported"].isna().sum()),
        "median": places["expected"].median(),
        **{trend: int((places["trend"] == trend).sum()) for trend in ("growing", "falling")},
    }
    if "alarm" in week:
        alarm = places["alarm_kind"] != "none"
        facts["alarms"], facts["new"] = int(alarm.sum()), int((places["alarm_kind"] == "new").sum())
        facts["alarmed_falling"] = int((alarm & (places["trend"] == "falling")).sum())
        facts["needs_rise"] = isinstance(rule := rule_of(cube), WeeklyRule) and rule.growth > 1
        facts["right"] = float(places["hotspot_probability"][alarm].sum())
    return facts


def hotspot_rule(cube: xr.Dataset) -> str:
    rule = rule_of(cube)
    if rule is None:
        return "a week that the data's provider labelled as one"
    unit, rise = Unit.of(cube), f"{rule.growth - 1:.0%}"
    if isinstance(rule, ThresholdRule):
        bar = (
            f"percentile {rule.percentile:g}"
            if rule.percentile
            else f"the mean plus {rule.sd:g} standard deviations"
        )
        return (
            f"a week above the epidemic threshold, which is {bar} of the same season in earlier "
            f"years, and at least {rule.min_cases:g}"
        )
    if isinstance(rule, RateRule):
        usual = f"{rule.mean_share:g} times " * (rule.mean_share != 1) + "its average so far"
        floors = [usual] * bool(rule.mean_share) + [f"{rule.min_cases:g}"] * bool(rule.min_cases)
        return (
            f"a week whose {unit.noun} is above {' and '.join(floors) or 0}, has risen by more "
            f"than {rise} on the week before, and is more than {rule.month_share * 30 / 7:.2f} "
            "times the average of the last 30 days"
        )
    floor = f"more than {rule.min_cases:g} {unit.name}"
    month = f"{rule.month_share:.0%} of the last 30 days' {unit.name}"
    if isinstance(rule, DailyRule):
        return (
            f"a week with a day on which the last 7 days had {floor}, "
            f"more than the 7 before and more than {month}; the last 3 days had more than "
            f"{rule.three_day_floor:.0%} of those of the 3 before; and either count had risen "
            f"by more than {rise}"
        )
    return (
        f"a week with {floor}, a rise of more than {rise} on the week before, and more than {month}"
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


def weeks_ahead(horizon: int) -> str:
    if horizon > 0:
        return f"{counted(horizon, 'week')} ahead"
    return f"Nowcast, {counted(-horizon, 'week')} earlier" if horizon else "Nowcast, last week"


def percent(share: float) -> str:
    return "–" if np.isnan(share) else f"{half_up(share, 2):.0%}"


def chance(probability: float) -> str:
    """A forecast is never rounded to certainty."""
    probability = np.round(float(probability), CHANCE_DIGITS)
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else percent(probability)
