"""The usual level of each place and time of year, with its spread, from earlier periods alone.

    usual[t, i] = the whole's usual level × the place's share × its area's season × its recent level

A count far above it is learned from as an ordinary one, so that past outbreaks do not drag it.
"""

from typing import NamedTuple

import numpy as np

from pyro_stgp.cube.calendar import WEEKS, Calendar
from pyro_stgp.features.series import Neighbourhoods

FEWEST_WEEKS = 8  # periods before the first that can be judged
_GAP = 4  # weeks that are not learned from yet, or an outbreak would become its own usual level
_FEWEST_KNOWN = 4  # periods that a level or a spread is learned from
_RECENT = 7  # weeks, whose median is the whole's recent level
_YEARS = 5
CAP = 3.0  # standard deviations
# Weeks over which the past fades: for a place's share, its recent level, and the dispersion.
_SHARE_FADE, _RECENT_FADE, _SPREAD_FADE = 104, 13, 104
_SEASON_WIDTH = 3.0  # weeks
# Expected cases that count as much as each factor's prior, which is 1.
_SHARE_PRIOR, _SEASON_PRIOR = 1.0, 100.0
_DRIFT = 0.05  # the variance of the recent level, beside that of one week's
_OWN_SPREAD_PRIOR = 30.0  # periods
_WHOLE_SD = 0.25  # of the log of the whole's level, before any errors are seen


class Usual(NamedTuple):
    """Each is [T, I], or [T] for the whole, and NaN until there is enough to go by."""

    level: np.ndarray  # of a count, before anything of its week is known
    variance: np.ndarray  # given the week's `factor`
    doubt: np.ndarray  # the variance of the level's log, an error that lasts from week to week
    factor: np.ndarray  # [T, I], the week's level in the other places, over their usual one
    rise: np.ndarray  # [T], the level of all places over their usual one
    whole_score: np.ndarray  # [T], the log of that, in standard deviations


def usual_level(
    cases: np.ndarray,
    exposure: np.ndarray,
    people: np.ndarray,
    around: Neighbourhoods,
    whole: bool,
    calendar: Calendar = WEEKS,
) -> Usual:
    """`exposure` is the part of each week that its count holds: 0 for a week not to learn from.

    Unless they are `whole` numbers, the values have no counting noise.
    """
    weeks, places = cases.shape
    cases = np.where(exposure > 0, cases, 0).clip(min=0)
    gap = _whole_periods(calendar, _GAP)
    known = np.pad((exposure > 0).cumsum(0), ((gap, 0), (0, 0)))[:weeks] >= _FEWEST_KNOWN
    level, variance, doubt, factor = np.full((4, weeks, places), np.nan)
    # Logs for the whole: of its level for each unit of share, of that over the usual, and so on.
    rate, errors, whole_score = np.full((3, weeks), np.nan)
    capped, ordinary = cases.copy(), cases.copy()
    by_share, by_season = np.zeros((2, weeks, places))  # expected, given the week's rate
    sums, spread = np.zeros((4, places)), _Spread(places, whole, calendar.of_weeks(_SPREAD_FADE))
    fades = [calendar.of_weeks(fade) for fade in (_SHARE_FADE, _RECENT_FADE)]
    fade = np.exp(-1 / np.repeat(fades, 2))[:, None]
    for week in range(weeks):
        if (past := week - gap) >= 0 and not np.isnan(rate[past]):
            new = ordinary[past], np.exp(rate[past]) * exposure[past]
            # A week says no more than its scatter allows, or one great wave would settle all.
            worth = 1 / (1 + spread.weights[1] * by_season[past])
            sums = fade * sums + worth * (*new, ordinary[past] * known[past], by_season[past])
            spread.learn(capped[past], np.nan_to_num(level[past] * factor[past]) * exposure[past])
        share = (sums[0] + _SHARE_PRIOR) / (sums[1] + _SHARE_PRIOR * people.sum() / people)
        share /= share.sum()
        seasonal = share * _season(week, ordinary, by_share, around, calendar)
        steady = 1 / (_DRIFT + spread.weights[1])
        lately = seasonal * (sums[2] + steady) / (sums[3] + steady)
        level[week] = np.where(
            known[week], lately * np.exp(_whole_level(week, rate, calendar)), np.nan
        )
        own, judged = np.nan_to_num(level[week]) * exposure[week], ~np.isnan(level[week])
        if judged.any():
            counted = cases[week] * judged
            for _ in range(4):  # what is far above the week's level must not raise that
                mean = own * (counted.sum() + 1) / (own.sum() + 1)
                sd = np.sqrt(spread.variance(mean))
                most = np.where(judged, mean + CAP * sd + 1, np.inf)
                ordinary[week] = np.where(cases[week] > most, mean + sd, cases[week])
                counted = ordinary[week] * judged
            capped[week] = cases[week].clip(max=most)
            # A place is set against the others, whose level is believed only so far.
            unknown = _whole_sd(errors[: week + 1 - gap], calendar)
            others = (counted.sum() - counted + unknown**-2) / (own.sum() - own + unknown**-2)
            factor[week] = np.minimum(others, np.exp(CAP * unknown))
            mean, unsure = own * factor[week], 1 / (sums[0] + _SHARE_PRIOR)
            variance[week] = spread.variance(mean) + unsure * mean**2
            doubt[week] = unsure + sums[3] / (sums[3] + steady) ** 2
            if own.any():
                errors[week] = np.log((counted.sum() + 1) / (own.sum() + 1))
                whole_score[week] = errors[week] / np.sqrt(unknown**2 + 1 / (own.sum() + 1))
        if exposure[week].any():
            rate[week] = np.log((ordinary[week].sum() + 0.5) / (exposure[week] @ lately))
            scale = np.exp(rate[week]) * exposure[week] * known[week]
            by_share[week], by_season[week] = share * scale, seasonal * scale
    return Usual(level, variance, doubt, factor, np.exp(errors), whole_score)


class _Spread:
    """variance = own · (a · mean + b · mean²), by the fading moments of past errors."""

    def __init__(self, places: int, whole: bool, memory: float) -> None:
        self.fade = np.exp(-1 / memory)
        self.least = np.array([1.0 if whole else 0.02, 0.0])
        self.moments, self.targets = 10 * np.eye(2), 10 * np.array([1.2, 0.03])
        self.weights, self.own = self.targets / 10, np.zeros((2, places))

    def variance(self, mean: np.ndarray) -> np.ndarray:
        own = (self.own[0] + _OWN_SPREAD_PRIOR) / (self.own[1] + _OWN_SPREAD_PRIOR)
        return np.maximum(
            own * (self.weights[0] * mean + self.weights[1] * mean**2), self.least[0] * mean
        )

    def learn(self, cases: np.ndarray, mean: np.ndarray) -> None:
        fade, terms = self.fade, np.stack([mean, mean**2])
        usual, square = self.weights @ terms + 1e-6, (cases - mean) ** 2
        weight = mean / (mean + 0.5)  # a squared error says little where cases are rare
        self.own = fade * self.own + weight * np.stack([square / usual, np.ones_like(mean)])
        self.moments = fade * self.moments + (terms * weight / usual**2) @ terms.T
        self.targets = fade * self.targets + (terms * weight / usual**2) @ square
        found = np.linalg.solve(self.moments + 1e-6 * np.eye(2), self.targets).clip(min=self.least)
        for k in (1, 0):  # where one is at its bound, the other takes the rest
            rest = self.targets[k] - self.moments[k, 1 - k] * found[1 - k]
            found[k] = max(rest / self.moments[k, k], self.least[k])
        self.weights = found


def _whole_periods(calendar: Calendar, weeks: int) -> int:
    """Two or more, since even a short outbreak may fall on both sides of a month's end."""
    return max(round(calendar.of_weeks(weeks)), 2)


def _season(
    week: int, cases: np.ndarray, base: np.ndarray, around: Neighbourhoods, calendar: Calendar
) -> np.ndarray:
    """How an area's share has differed at this time in earlier years."""
    year, width = calendar.per_year, calendar.of_weeks(_SEASON_WIDTH)
    ago = np.arange(int(year / 2), min(week, int(_YEARS * year)) + 1)
    weight = np.exp(-(((ago + year / 2) % year - year / 2) ** 2) / (2 * width**2))
    rows, weight = week - ago[weight > 0.05], weight[weight > 0.05]
    sums = np.stack([weight @ (cases[rows] * (base[rows] > 0)), weight @ base[rows]])
    seen, expected = around.sums(around.neighbours(sums))[1]
    return (seen + _SEASON_PRIOR) / (expected + _SEASON_PRIOR)


def _whole_level(week: int, rate: np.ndarray, calendar: Calendar) -> float:
    """The recent level, and the median of how it went on from this time in earlier years.

    One pandemic year, or one new case definition, thus moves nothing for long.
    """
    gap, last = (_whole_periods(calendar, weeks) for weeks in (_GAP, _RECENT))
    side = round(calendar.of_weeks(1))  # a week is smoothed with those beside it, and a month not

    def recent(now: int) -> float:
        year = rate[max(now - calendar.periods(1), 0) : max(now + 1 - gap, 0)]
        known = [x for x in year if x == x]
        return float(np.median(known[-last:])) if len(known) >= _FEWEST_KNOWN else np.nan

    then = [week - calendar.periods(years) for years in range(1, _YEARS + 1)]
    changes = [
        (rate[t - side] + 2 * rate[t] + rate[t + side]) / 4 - recent(t)
        for t in then
        if t >= FEWEST_WEEKS
    ]
    changes = [change for change in changes if change == change]
    return recent(week) + (float(np.median(changes + [0] * (len(changes) < 3))) if changes else 0)


def _whole_sd(errors: np.ndarray, calendar: Calendar) -> float:
    """A robust deviation of the last two years' errors, which starts from a guess."""
    for years in (2, 1, 0):  # errors from before the season was known say little of later ones
        later = errors[calendar.periods(years) + FEWEST_WEEKS :]
        if len(known := abs(later[~np.isnan(later)][-calendar.periods(2) :])) >= _FEWEST_KNOWN:
            break
    found = np.quantile(known, 0.8) / 1.28 if len(known) else 0
    return float(np.sqrt((len(known) * found**2 + 4 * _WHOLE_SD**2) / (len(known) + 4)))
