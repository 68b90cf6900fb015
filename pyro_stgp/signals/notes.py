"""What else a reader should know of a cluster, in sentences."""

import numpy as np

from pyro_stgp.phrases import counted
from pyro_stgp.signals.assessment import Assessment
from pyro_stgp.signals.cluster import Cluster
from pyro_stgp.signals.seasons import YEARS

_STEADY_WEEKS = 24  # after which an even excess may be a lasting change
_STEADY_RATIO = 1.6  # of the highest relative risk to the lowest, among the thirds of those weeks
_LEAST_CHANGE = 1.2  # relative risk; a cluster may also be kept open by the alert level alone
_SEASON_SHIFT_WEEKS = 13  # by which a season may be early or late
_AS_HIGH = 1.5  # times a usual season's smoothed peak, up to which a level is like that peak
_BACKLOG_USUAL = 10  # cases that must have been usual, for their absence to mean anything
_BACKLOG_SHARE = 1 / 3  # of them that were reported, at most


def note_on(assessment: Assessment, cluster: Cluster, period: int) -> str:
    sentences = []
    if cluster.by_alert and assessment.alert_at:
        sentences.append(
            f"It is a signal by the alert level of {counted(assessment.alert_at, 'case')}."
        )
    if cluster.area is not None:
        sentences.append(_against_earlier_years(assessment, cluster, cluster.area, period))
        sentences.append("It may be an epidemic, or a change in case definition or reporting.")
    if _follows_a_gap(assessment, cluster, period):
        periods = f"{assessment.data.calendar.period}s"
        sentences.append(f"It follows {periods} with few or no reports, so it may be a backlog.")
    if _is_steady(assessment, cluster, period):
        sentences.append(
            "It has been steady for months, as a lasting change of level is; after a year, "
            "the new level will count as usual."
        )
    return " ".join(sentences)


def closing_note(assessment: Assessment, cluster: Cluster, period: int) -> str:
    """For a cluster that is over in this period."""
    if cluster.area is None:
        last_weeks = slice(max(period - round(assessment.data.calendar.of_weeks(9)), 0), period)
        lasted = assessment.posterior.new_level[last_weeks, cluster.places].any()
    else:
        lasted = assessment.rises[cluster.area].became_usual[period - 1]
    if lasted:
        return "It is a lasting change of level: after a year, the new level now counts as usual."
    if np.isnan(assessment.data.cases[period, cluster.places]).all():
        return "It is closed because its places no longer report."
    return ""


def _against_earlier_years(assessment: Assessment, cluster: Cluster, area: int, period: int) -> str:
    season, calendar = assessment.rises[area].season, assessment.data.calendar
    periods = f"{calendar.period}s"
    if np.isnan(season.high[period]):
        return f"It is far above the {periods} before; there is no earlier year to compare."

    above = f"It is far above the same {periods} of earlier years"
    # The days of an unfinished period are too few to be set against whole ones.
    level = season.unsmoothed[min(period, assessment.data.whole_periods - 1)]
    if not len(cluster.flagged):
        return f"It has been far above the same {periods} of earlier years."
    if not level > season.high[period]:
        return f"{above}."

    # The weeks just before the start may hold some of the rise.
    first = assessment.since_start(cluster, period).start
    end = max(first - max(round(calendar.of_weeks(4)), 1), 0)
    earlier = season.unsmoothed[max(first - calendar.periods(YEARS), 0) : end]
    if level > np.fmax.reduce(earlier, initial=0):
        return f"{above}, and beyond their peaks."

    # A year ago, the periods that are now ahead were already known.
    shift = round(calendar.of_weeks(_SEASON_SHIFT_WEEKS))
    ahead = np.fmax.reduce(season.high_ahead[period + 1 : period + 1 + shift], initial=0)
    behind = np.fmax.reduce(season.high[max(period - shift, 0) : period], initial=0)
    if level > _AS_HIGH * max(ahead, behind):
        return f"{above}, but not beyond their highest peak."
    if ahead > behind:
        return (
            f"{above}, but not beyond their peaks, which came later: the season may only be early."
        )
    return f"{above}, but not beyond their peaks, which came earlier: the season may be late."


def _follows_a_gap(assessment: Assessment, cluster: Cluster, period: int) -> bool:
    """Whether the cluster is young, and most of the usual reports were missing just before it."""
    data = assessment.data
    during = assessment.since_start(cluster, period)
    longest_gap = 7 if data.calendar.period == "day" else 3
    if period - during.start >= longest_gap:
        return False
    before = slice(max(during.start - longest_gap, 0), during.start)
    places = cluster.places[:1] if cluster.area is None else cluster.places

    # Periods without any report expect nothing, so they are taken at the level of the first after.
    expected = assessment.expected(before, cluster.area)[:, places]
    at_start = assessment.expected(during, cluster.area)[:1, places]
    expected = np.where(np.isnan(data.cases[before, places]), at_start, expected)
    # The sums over the last period, the last two, and so on.
    usual = np.nansum(expected, axis=1)[::-1].cumsum()
    reported = np.nansum(data.cases[before, places], axis=1)[::-1].cumsum()
    return bool(((usual >= _BACKLOG_USUAL) & (reported < _BACKLOG_SHARE * usual)).any())


def _is_steady(assessment: Assessment, cluster: Cluster, period: int) -> bool:
    length = round(assessment.data.calendar.of_weeks(_STEADY_WEEKS))
    if period + 1 - assessment.since_start(cluster, period).start < length:
        return False
    cases, expected = assessment.counts(cluster, slice(period + 1 - length, period + 1))
    thirds = zip(np.array_split(cases, 3), np.array_split(expected, 3), strict=True)
    risks = [np.nansum(seen) / (np.nansum(usual) + 1e-9) for seen, usual in thirds]
    return bool(min(risks) > _LEAST_CHANGE and max(risks) < _STEADY_RATIO * min(risks))
