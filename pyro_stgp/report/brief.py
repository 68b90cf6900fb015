"""The few sentences that open the report: now, ahead, and how far to trust it."""

from typing import Any

import numpy as np

from pyro_stgp.phrases import counted
from pyro_stgp.report import trend
from pyro_stgp.report.definitions import hotspot_in_brief
from pyro_stgp.report.outlook import NEW, Outlook
from pyro_stgp.report.style import day_in_passing, horizon_name, in_passing
from pyro_stgp.report.unit import Unit, percent
from pyro_stgp.report.unusual import Signals, usual_of_whole
from pyro_stgp.signals.cluster import is_on_whole_map
from pyro_stgp.signals.findings import Coverage

Sentence = tuple[str, str]  # its point, which is printed bold, and the rest
_NEAR = 4  # horizons that the opening looks at
_HEADING = {
    trend.UNCLEAR: "No clear change",
    trend.GROWING: "Growing",
    trend.FALLING: "Falling",
    trend.REBOUND: "A rebound from a dip, not growth",
    trend.EASING: "Off a peak, but not below recent levels",
    trend.FEW: "Staying very low",
}


def now(outlook: Outlook, signals: Signals | None, told: list[dict[str, Any]]) -> Sentence:
    """A new signal leads. Without one, the news is the whole's number."""
    found, whole = signal_count(signals, told, briefly=True), _latest(outlook, signals, told)
    return (found, whole) if any(one["status"] == "new" for one in told) else (whole, found)


def _latest(outlook: Outlook, signals: Signals | None, told: list[dict[str, Any]]) -> str:
    unit, whole = Unit.of(outlook.cube), outlook.whole
    if np.isnan(whole.reported[0]):
        return f"No place has reported for this {outlook.calendar.period}."
    last = whole.last[0]
    size = "≈ " * bool(whole.estimated[0]) + unit.number(last)
    text = f"The average {unit.noun} is {size}" if unit.rates else f"{size} {unit.name}"
    text = text.replace("1 cases", "1 case") if size == "1" else text
    if len(whole.recent) > 1:
        before = unit.number(whole.recent[-2, 0])
        way = "up from" if last > whole.recent[-2, 0] else "down from"
        text += ", unchanged" if before == unit.number(last) else f", {way} {before}"
    return f"{text}{_against_earlier_years(outlook, signals, told)}."


def _against_earlier_years(
    outlook: Outlook, signals: Signals | None, told: list[dict[str, Any]]
) -> str:
    usual = usual_of_whole(outlook, signals)
    if usual is None or np.isnan(usual[0, -1]):
        return ""
    last, (low, _, high) = outlook.whole.last[0], usual[:, -1]
    rises = any(is_on_whole_map(one["cluster"]) for one in told)
    if last > high:
        return " and far above earlier years" if rises else " and above the usual range"
    if rises:  # it is a signal by a test of its own, which a word must not deny
        return ""
    return " and below the usual range" if last < low else " and within the usual range"


def signal_count(signals: Signals | None, told: list[dict[str, Any]], briefly: bool = False) -> str:
    """How many signals there are, and up to which date they were looked for.

    `briefly` leaves out which places were not judged, unless that qualifies a "no place".
    """
    coverage = signals.findings.coverage if signals else None
    if not told:
        return no_signal(coverage)
    assert signals is not None and coverage is not None
    new = sum(cluster["status"] == "new" for cluster in told)
    text = counted(new, "new signal") if new else "No new signal"
    if len(told) > new:
        text += f", and {len(told) - new:,} continuing"
    if coverage.until is None or coverage.until > signals.findings.last_whole:
        text += f", up to {day_in_passing(signals.findings.last_day)}"
    return f"{text}; {coverage.gaps}." if coverage.gaps and not briefly else f"{text}."


def no_signal(coverage: Coverage | None) -> str:
    """It is said only of the places and dates that were judged."""
    if coverage is None or coverage.until is None:
        return "There is too little to tell what is unusual."
    text = f"No place stands out up to {day_in_passing(coverage.until)}"
    return f"{text}, but {coverage.gaps}." if coverage.gaps else f"{text}."


def ahead(outlook: Outlook, no_skill: bool) -> Sentence:
    """The whole's first period, and a later one if that shows a change or goes on with it."""
    unit, whole, calendar = Unit.of(outlook.cube), outlook.whole, outlook.calendar
    codes, (low, *_, high) = whole.trend[:_NEAR, 0], whole.quantiles[:, 0, 0]
    point, later = _HEADING[codes[0]], len(codes) - 1
    text = f"{unit.number(whole.mean[0, 0], True)} ({unit.number(low)} to {unit.number(high)})"
    text += f" in {in_passing(calendar, outlook.ends[0])}"
    if later and codes[later] in (trend.GROWING, trend.FALLING):
        point += f", then {trend.TRENDS[codes[later]]}" * bool(codes[later] != codes[0])
        size = unit.number(whole.mean[later, 0], True)
        text += f", and {size} in {in_passing(calendar, outlook.ends[later])}"
    return f"{point}:", f"{text}. {_places(outlook)} {_alarms(outlook, no_skill)}".strip()


def _places(outlook: Outlook) -> str:
    codes = outlook.places.trend[0]
    growing, falling = (int((codes == code).sum()) for code in (trend.GROWING, trend.FALLING))
    if not growing:
        return (
            "No place is clearly growing"
            + f"; {falling:,} {_is(falling)} falling" * bool(falling)
            + "."
        )
    text = f"{growing:,} of {counted(len(codes), 'place')} {_is(growing)} growing"
    return text + f", and {falling:,} falling" * bool(falling) + "."


def _is(count: int) -> str:
    return "is" if count == 1 else "are"


def _alarms(outlook: Outlook, no_skill: bool) -> str:
    alarms, doubtful = outlook.alarms[0], int(outlook.doubtful[0].sum())
    if not (count := int((alarms > 0).sum())):
        return "No alarms." * outlook.labelled
    text = f"{counted(count, 'alarm')} for a hotspot ({hotspot_in_brief(outlook.cube)})"
    if doubtful == count:
        return f"{text}, {'but' if count == 1 else 'all'} without real growth."
    if no_skill:
        return f"{text}, not to be relied on."
    new = int((alarms == NEW).sum())
    return (
        f"{text}: {new or 'none'} new"
        + f", {doubtful:,} without real growth" * bool(doubtful)
        + "."
    )


def trust(outlook: Outlook, record: dict[str, Any] | None) -> Sentence:
    """Its two worst faults, and the figures of the first horizon."""
    period = outlook.calendar.period
    if record is None or not (first := record["horizons"][outlook.horizons[0]])["periods"]:
        return "Not checked yet", f"against past {period}s."
    rows = [row for row in record["horizons"].values() if row["horizon"] > 0]
    faults = {
        "no_skill": "alarms have had no skill",
        "too_few": "intervals have been too narrow",
        "too_sure": "alarms have been too sure",
        "beaten": f"repeating the last {period} has done better",
    }
    found = [
        f"{fault} {where}".strip()
        for key, fault in faults.items()
        if (where := _where(outlook, rows, key)) is not None
    ]
    ours, naive = (Unit.of(outlook.cube).number(first[key], True) for key in ("mae", "naive"))
    merit = "better than" if first["mae"] < first["naive"] and ours != naive else "about as good as"
    point = "; ".join(found[:2]) or f"so far {merit} repeating the last {period}"
    text = f"{horizon_name(outlook.calendar, first['horizon'])}, "
    text += f"95% intervals held {percent(first['cover95'])} of the time"
    if first.get("alarms"):
        text += f" and {first['right']:,} of {counted(first['alarms'], 'alarm')} came true"
    text += f" ({counted(first['periods'], period)} checked)."
    return f"{point[0].upper()}{point[1:]}.", text


def _where(outlook: Outlook, rows: list[dict[str, Any]], fault: str) -> str | None:
    """At which of the checked horizons it was so; if at every one, that goes without saying."""
    checked = [row["horizon"] for row in rows if row["periods"]]
    if not (found := [row["horizon"] for row in rows if row.get(fault)]):
        return None
    if found == checked:
        return ""
    if len(found) > 1 and found == checked[-len(found) :]:
        return f"from {horizon_name(outlook.calendar, found[0])}"
    return "".join(f"{h:.0f}, " for h in found[:-1]) + horizon_name(outlook.calendar, found[-1])
