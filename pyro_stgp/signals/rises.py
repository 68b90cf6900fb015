"""Rises everywhere: a whole area is above the same season of earlier years.

Each place is judged against the level in the others, so no local cluster can show this.
"""

from dataclasses import dataclass

import numpy as np

from pyro_stgp.signals.cluster import Cluster, longest_silence, periods_to_close, rise_id
from pyro_stgp.signals.filtering import LASTING_WEEKS, Posterior, learning_lag
from pyro_stgp.signals.geography import Area
from pyro_stgp.signals.negative_binomial import normal_scores
from pyro_stgp.signals.observations import Observations
from pyro_stgp.signals.recurrence import Tests
from pyro_stgp.signals.seasons import Season

_STAY = 1.0  # the score from which a rise goes on
_RECENT_WEEKS = 8  # that stand in for earlier years, where there are none
_LONGEST_LEAD_WEEKS = 4  # by which a rise may have begun before its first signal


@dataclass(frozen=True)
class Rises:
    """The rises of one area."""

    season: Season
    usual: np.ndarray  # [T], the season's usual level, or without one that before the rise
    clusters: dict[int, Cluster]  # by period, where a rise is open
    became_usual: np.ndarray  # [T], whether the period was part of a rise that lasted a year


def area_rises(
    data: Observations,
    posterior: Posterior,
    area: Area,
    season: Season,
    tests: Tests,
    wanted_recurrence: float,
) -> Rises:
    calendar = data.calendar
    threshold = tests.thresholds(data, wanted_recurrence)
    year = round(calendar.of_weeks(LASTING_WEEKS))

    # Without an earlier year, the last weeks have to do.
    no_year = np.isnan(season.high)
    recent = _recent_high(season, data)
    high = np.where(no_year, recent, season.high)
    usual = np.where(no_year, recent, season.usual)
    score = _scores(season, high, data)

    clusters: dict[int, Cluster] = {}
    became_usual = np.zeros(len(data.days), bool)
    first = _next_above(score, threshold, 0)
    while first is not None:
        # A rise must not become its own baseline, so the last weeks are those before it.
        later = np.arange(len(high)) >= first
        frozen = later & no_year
        held_score = _scores(season, np.where(frozen, high[first], high), data)
        end = min(_end(held_score, first, data), first + year)
        during = slice(first, end)
        usual[during] = np.where(no_year[during], usual[first], usual[during])

        name = rise_id(data.days[first], area.group)
        start = int(data.days[_start(score, first, max(clusters, default=-1) + 1, data)])
        highest = np.fmax.accumulate(held_score[during])
        members = area.places
        for t in range(first, end):
            above = _above_usual(data, posterior, area, t, usual[t])
            members = above if len(above) else members
            flagged = above if held_score[t] > _STAY else above[:0]
            rarity = tests.recurrence(highest[t - first])
            clusters[t] = Cluster(name, start, members, flagged, rarity, area=area.number)

        if end == first + year:
            became_usual[during] = True
            next_year = slice(end, end + year + 1)
            high[next_year] = np.fmax(high, season.last_year)[next_year]
            score = _scores(season, high, data)
        first = _next_above(score, threshold, end)
    return Rises(season, usual, clusters, became_usual)


def expected_by_season(
    data: Observations, posterior: Posterior, area: Area, usual: np.ndarray, rows: slice
) -> np.ndarray:
    """The counts [row, place in the area] that its `usual` level [row] would give."""
    share = posterior.share[rows, area.places]
    exposed = share / share.sum(axis=1, keepdims=True) * data.exposure[rows, area.places]
    return np.where(posterior.judged[rows, area.places], usual[:, None] * exposed, np.nan)


def _scores(season: Season, high: np.ndarray, data: Observations) -> np.ndarray:
    mean = np.where(season.exposure > 0, high * season.exposure, np.nan)
    return normal_scores(season.cases, mean, season.variance(mean), data.steps)


def _recent_high(season: Season, data: Observations) -> np.ndarray:
    """The highest level [T] in some weeks that lie far enough back to be learned from."""
    lag = learning_lag(data.calendar)
    width = max(round(data.calendar.of_weeks(_RECENT_WEEKS)), 4)
    padded = np.concatenate([np.full(lag + width - 1, np.nan), season.level])
    windows = np.lib.stride_tricks.sliding_window_view(padded, width)[: len(season.level)]
    return np.fmax.reduce(windows, axis=1)


def _next_above(score: np.ndarray, threshold: np.ndarray, first: int) -> int | None:
    above = np.flatnonzero(score[first:] > threshold[first:])
    return first + int(above[0]) if len(above) else None


def _end(score: np.ndarray, first: int, data: Observations) -> int:
    """The period in which a rise is over, or the number of periods if it is not."""
    back = silent = 0
    for t in range(first + 1, data.whole_periods):
        if np.isnan(score[t]):
            silent += 1
        else:
            silent = 0
            back = 0 if score[t] > _STAY else back + 1
        if back >= periods_to_close(data.calendar) or silent > longest_silence(data.calendar):
            return t
    return len(score)


def _start(score: np.ndarray, first: int, earliest: int, data: Observations) -> int:
    """The period since which the score had been raised when the rise became a signal."""
    earliest = max(earliest, first - round(data.calendar.of_weeks(_LONGEST_LEAD_WEEKS)))
    start = first
    while start > earliest and score[start - 1] > _STAY:
        start -= 1
    return start


def _above_usual(
    data: Observations, posterior: Posterior, area: Area, t: int, usual: float
) -> np.ndarray:
    """The places with more cases than the usual level gives them, the largest excess first."""
    expected = expected_by_season(data, posterior, area, np.array([usual]), slice(t, t + 1))[0]
    excess = data.cases[t, area.places] - expected
    order = np.argsort(-excess, kind="stable")
    return area.places[order[excess[order] > 0]]
