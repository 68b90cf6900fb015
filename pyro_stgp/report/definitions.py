"""What a hotspot and an alarm are in this report, in words."""

import xarray as xr

from pyro_stgp.alarm_policy import parse_policy
from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.hotspots import DailyRule, RateRule, ThresholdRule, rule_of
from pyro_stgp.report.unit import Unit


def hotspot_in_brief(cube: xr.Dataset) -> str:
    """For the brackets after its first mention."""
    if (rule := rule_of(cube)) is None:
        return "by the data's own labels"
    return "above the epidemic threshold" if isinstance(rule, ThresholdRule) else "a sharp rise"


def hotspot_in_short(cube: xr.Dataset) -> str:
    """The rule, unless that is CDC's, which takes five lines on a phone."""
    if not isinstance(rule := rule_of(cube), DailyRule):
        return hotspot_rule(cube)
    return (
        f"a week in which the last 7 days pass {rule.min_cases:g} {Unit.of(cube).name}, with a "
        f"rise of over {rule.growth - 1:.0%} within 3 or 7 days"
    )


def hotspot_rule(cube: xr.Dataset) -> str:
    rule, period = rule_of(cube), calendar_of(cube).period
    if rule is None:
        return f"a {period} that the data's provider labelled as one"
    unit, rise = Unit.of(cube), f"{rule.growth - 1:.0%}"
    if isinstance(rule, ThresholdRule):
        bar = (
            f"percentile {rule.percentile:g}"
            if rule.percentile
            else f"the mean plus {rule.sd:g} standard deviations"
        )
        years = "earlier years"
        if rule.outlier:
            years += f" (without any that had over {rule.outlier:g} times the median year's cases)"
        return (
            f"a {period} above the epidemic threshold, which is {bar} of the same season in "
            f"{years}, and at least {rule.min_cases:g}"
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
