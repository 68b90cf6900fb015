"""The seasonal normal of each place, and departures from it. A row knows no later period.

    log(1 + count) = a level that wanders + harmonics of the year

The harmonics are fitted to the steps from one period to the next, so that a change of level, such
as a new case definition, is no season. Stored models read these features by name.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from pyro_stgp.cube.calendar import Calendar, calendar_of
from pyro_stgp.cube.days import to_days
from pyro_stgp.features.series import Named, Neighbourhoods, counts, covariate, lag

_ORDERS = np.repeat(np.arange(1, 7), 2)  # of each wave: a cosine and a sine for six harmonics
# In years: over which the past fades; that are not learned from yet, or the present wave would be
# its own season; of no season at all, for each order; and the most that a related series lends.
_FADE, _GAP, _DOUBT, _LENT = 12.0, 0.25, 0.15, 4.0
FARTHEST = 2.0  # years, beyond which all horizons are alike but for their season
_SPANS = {"quarter": 0.2, "year": 0.8, "years": 3.0, "decade": _FADE}


class Season(NamedTuple):
    """As it was known on each of T days."""

    days: np.ndarray  # [T], the periods' middles
    weights: np.ndarray  # [T, wave, I]
    years: np.ndarray  # [T], that they rest on

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        known: np.ndarray,
        ends: np.ndarray,
        calendar: Calendar,
        lent: Sequence["Season"] = (),
    ) -> "Season":
        """From values [T, I] of the periods that end on the days `ends`."""
        days, per_year = ends - calendar.days / 2, calendar.per_year
        seen = known & lag(known, 1) & (np.arange(len(days)) > 0)[:, None]
        steps = (waves(days) - waves(days - calendar.days)) * seen.any(1, keepdims=True)

        def total(x: np.ndarray) -> np.ndarray:
            return lag(fading_sum(x, _FADE * per_year), calendar.periods(_GAP))

        gram, years = total(steps[..., None] * steps[:, None]), total(seen.any(1) / per_year)
        pull = total(steps[..., None] * ((values - lag(values, 1)) * seen)[:, None])
        a_year = 2 * per_year * np.sin(np.pi * _ORDERS / per_year) ** 2  # the gram's diagonal
        borrowed = np.zeros(len(days))
        for other in lent:
            row = np.searchsorted(other.days, days, "right") - 1
            worth = other.years[row].clip(max=_LENT) * (row >= 0) / len(lent)
            pull += (worth[:, None] * a_year * other.weights[row].mean(-1))[..., None]
            borrowed += worth
        gram += np.eye(len(a_year)) * (a_year * (_DOUBT * _ORDERS + borrowed[:, None]))[:, None]
        return cls(days, (np.linalg.inv(gram) @ pull).astype(np.float32), years + borrowed)

    @classmethod
    def of_cases(cls, cube: xr.Dataset) -> "Season":
        logged, known = np.log1p(counts(cube, "cases")), ~np.isnan(cube["cases"].values)
        return cls.of(logged, known, to_days(cube["time"].values), calendar_of(cube))

    @property
    def now(self) -> np.ndarray:
        return (waves(self.days)[:, None] @ self.weights)[:, 0]


class Normals:
    """What a forecast far ahead reads: of each origin, and of its target periods."""

    def __init__(self, cube: xr.Dataset, guessed: np.ndarray, lent: Sequence[Season] = ()) -> None:
        """`guessed` marks the counts that were unknown. Related series lend their seasons."""
        logged, known, calendar = np.log1p(counts(cube, "cases")), ~guessed, calendar_of(cube)
        season = Season.of(logged, known, to_days(cube["time"].values), calendar, lent)
        around = Neighbourhoods(cube, False)
        self.logged, self.known, self.around, self.calendar = logged, known, around, calendar
        self.season, weights = season, season.weights
        means = around(weights.reshape(-1, weights.shape[-1]))
        self.weights = {"own": weights} | {
            name: means[name].reshape(weights.shape) for name in ("neighbours", "area")
        }
        # A place's own past is noisy, so its neighbours have a say in its normal.
        self.pooled = season._replace(weights=(weights + self.weights["neighbours"]) / 2)
        self.plain = logged - self.pooled.now  # without the season
        self.level = self._mean(self.plain, _FADE)
        self.departure = self.plain - self.level

    def of_origins(self, level: np.ndarray) -> Named:
        """Each is [T, I], or [T, 1] where all locations share it. `level` is the recent one."""
        periods, now = self.calendar.periods, self.pooled.now
        yield "overall.seasons", np.log1p(self.season.years)[:, None]
        yield "own.season_now", now
        yield "own.season_size", _size(self.pooled.weights)
        yield "overall.season_size", _size(self.pooled.weights.mean(-1, keepdims=True))
        for name, years in (("month", 1 / 12), ("quarter", 0.25), ("half", 0.5)):
            earlier = waves(self.season.days - 365.25 * years)[:, None] @ self.pooled.weights
            yield f"own.season_{name}_ago", earlier[:, 0] - now
        for name, years in _SPANS.items():
            yield f"own.plain_{name}", self._mean(self.plain, years) + now - level
        # What has been used up of the susceptible goes by cases, not by their logs.
        normal = np.exp(self.level + now)
        burden = {
            name: np.log(self._mean(np.exp(self.logged), years) / self._mean(normal, years))
            for name, years in _SPANS.items()
        }
        for name in ("quarter", "year", "years"):
            yield f"own.burden_{name}", burden[name] - burden["decade"]
            yield f"overall.burden_{name}", self._overall(burden[name] - burden["decade"])
        yield "own.burden_decade", burden["decade"]

        means, overall = self.around(self.departure), self._overall(self.departure)
        for place, pooled in (
            *((k, means[k]) for k in ("neighbours", "area")),
            ("overall", overall),
        ):
            yield f"{place}.departure", pooled
            for name in ("quarter", "year", "years"):
                yield f"{place}.departure_{name}", fading(pooled, _SPANS[name], self.calendar)
            for months in (1, 2):
                yield f"{place}.departure_step_{months}", pooled - lag(pooled, periods(months / 12))

        # How far departures have gone, how long they have lasted, and how well the season has told.
        yield "own.departure_spread", _log_sd(self._mean(self.departure**2, _FADE))
        whole = self._overall(self.plain)
        for months in (1, 3, 6, 12, 24):
            back = periods(months / 12)
            for place, series in (("own", self.plain - whole), ("overall", whole)):
                square = self._overall((series - lag(series, back)) ** 2)
                yield f"overall.{place}_moves_{months}", _log_sd(fading(square, 5, self.calendar))
        told, came = (x - lag(x, periods(0.25)) for x in (now, self.logged))
        both, told, came = (
            fading(self._overall(x), 5, self.calendar) for x in (told * came, told**2, came**2)
        )
        yield "overall.season_slope", (both + 0.02) / (told + 0.04)
        yield "overall.season_fit", both / np.sqrt((told + 0.01) * (came + 0.01))

    def of_targets(
        self, level: np.ndarray, rows: np.ndarray, horizons: Sequence[int] | np.ndarray
    ) -> np.ndarray:
        """[row, I, H, K]. Horizons are [H], or each row's own."""
        ahead = np.broadcast_to(horizons, (len(rows), np.shape(horizons)[-1]))
        origin = self.season.days[rows, None]
        days = origin + self.calendar.days * ahead
        there, pooled = waves(days), self.pooled.weights[rows]
        change = there - waves(origin)
        weights = [x[rows] for x in self.weights.values()] + [pooled.mean(-1, keepdims=True)]
        columns = [change @ x for x in weights]
        columns.append(there @ pooled + (self.level - level)[rows, None])
        columns += [there @ pooled, (waves(days + 30) - waves(days - 30)) @ pooled]
        # The spread of departures at that time of year, by Fejér's kernel, which is never negative.
        square, kernel = self._overall(self.departure**2), 2 * (1 - _ORDERS / 7)
        past = np.column_stack([np.ones(len(square)), waves(self.season.days) * kernel])
        near = np.concatenate([np.ones_like(there[..., :1]), there], -1)
        total, count, mean = (
            fading_sum(x, _FADE * self.calendar.per_year)[rows, :, None]
            for x in (past * square, past, square)
        )
        mean, a_year = mean / count[:, :1] + 0.01, self.calendar.per_year
        columns.append(np.log((near @ total + a_year * mean) / (near @ count + a_year) / mean) / 2)
        years = np.minimum(ahead[..., None] / self.calendar.per_year, FARTHEST)
        columns += [np.log(years), years, np.exp(-4 * years)]
        return np.stack(np.broadcast_arrays(*columns), -1, dtype=np.float32).swapaxes(1, 2)

    def _mean(self, values: np.ndarray, years: float) -> np.ndarray:
        """The fading mean of the known values."""
        weight, periods = self.known + np.float32(1e-4), years * self.calendar.per_year
        return fading_sum(values * weight, periods) / fading_sum(weight, periods)

    def _overall(self, values: np.ndarray) -> np.ndarray:
        return values.mean(1, keepdims=True)


def covariate_departures(cube: xr.Dataset, name: str) -> Named:
    """From its own season, over the last weeks and months, in its standard deviations so far."""
    values, calendar = covariate(cube, name), calendar_of(cube)
    values = values - values[:1]
    plain = values - Season.of(values, values == values, to_days(cube["time"].values), calendar).now
    departure = plain - fading(plain, _FADE, calendar)
    departure /= np.sqrt(fading((departure**2).mean(1, keepdims=True), _FADE, calendar)) + 1e-20
    for months in (1, 3, 9):
        lately = fading(departure, 0.8 * months / 12, calendar)
        yield f"other.{name}.departure_{months}", lately
        yield f"other.{name}.overall_departure_{months}", lately.mean(1, keepdims=True)


def waves(days: np.ndarray) -> np.ndarray:
    """[..., wave]."""
    angle = 2 * np.pi / 365.25 * days[..., None] * _ORDERS
    return np.cos(angle - np.arange(len(_ORDERS)) % 2 * np.pi / 2).astype(np.float32)


def fading_sum(values: np.ndarray, periods: float) -> np.ndarray:
    fade = np.array([1, -math.exp(-1 / periods)], np.float32)
    return lfilter(np.ones(1, np.float32), fade, values, axis=0)


def fading(values: np.ndarray, years: float, calendar: Calendar) -> np.ndarray:
    periods = years * calendar.per_year
    return fading_sum(values, periods) / fading_sum(np.ones_like(values[:, :1]), periods)


def _size(weights: np.ndarray) -> np.ndarray:
    return np.sqrt((weights**2).sum(1) / 2)


def _log_sd(variance: np.ndarray) -> np.ndarray:
    return np.log(variance + 0.01) / 2
