"""Where each place, each area and the whole stand, and where they are heading."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import holds_rates
from pyro_stgp.cube.hotspots import ThresholdRule, rule_of
from pyro_stgp.cube.places import texts
from pyro_stgp.report import trend

LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
NO_ALARM, NEW, CONTINUING = range(3)
_FIRST, _MOST_SHOWN = 4, 8  # horizons


@dataclass(frozen=True)
class Series:
    """N series, which are places or sums of them, with their forecasts of H periods."""

    reported: np.ndarray  # [N], so far for the last period; NaN if silent
    recent: np.ndarray  # [R, N], the last periods, with estimates for what is not in
    estimated: np.ndarray  # [N], whether the last of those is one
    mean: np.ndarray  # [H, N]
    quantiles: np.ndarray  # [LEVELS, H, N]
    least: float

    @property
    def last(self) -> np.ndarray:
        return self.recent[-1]

    @cached_property
    def level(self) -> np.ndarray:
        return _median(self.recent)

    @cached_property
    def trend(self) -> np.ndarray:
        last = np.where(np.isnan(self.last), self.level, self.last)
        return trend.trends(last, self.level, self.mean, self.quantiles[1:4], self.least)

    @property
    def start(self) -> np.ndarray:
        """[H, N]: what growth or a fall is from, and otherwise the recent level."""
        ends = np.fmax(self.last, self.level), np.fmin(self.last, self.level)
        return np.select(
            [self.trend == trend.GROWING, self.trend == trend.FALLING], ends, self.level
        )

    @property
    def extra(self) -> np.ndarray:
        """[H, N]: how far the forecast lies beyond both the last count and the recent level."""
        ends = np.fmin(self.last, self.level), np.fmax(self.last, self.level)
        return self.mean - self.mean.clip(*ends)


class Outlook:
    """A forecast in the cube's order. Areas and the whole need its draws; places do not."""

    def __init__(self, made: xr.Dataset, cube: xr.Dataset) -> None:
        made = made.sel(location=cube["location"].values)
        self.cube, self.made, self.calendar = cube, made, calendar_of(cube)
        later = made["horizon"].values > 0
        self.ahead, self.late = made.isel(horizon=later), made.isel(horizon=~later)
        self.horizons: list[int] = self.ahead["horizon"].values.tolist()
        self.ends, self.labelled = self.ahead["target_end_date"].values, "alarm" in made

    @cached_property
    def shown(self) -> list[int]:
        """The positions of the horizons that get a row or a button: the first, and a few more."""
        count = len(self.horizons)
        if count <= _MOST_SHOWN:
            return list(range(count))
        later = np.linspace(0, count, _MOST_SHOWN - _FIRST + 1).round().astype(int)[1:] - 1
        return sorted({*range(_FIRST), *later.tolist()})

    @cached_property
    def open(self) -> np.ndarray:
        """[L, I]: where a nowcast says more than the report does."""
        if not self.late.sizes["horizon"]:
            return np.zeros((0, self.cube.sizes["location"]), bool)
        ends = self.late["quantiles"].sel(quantile=[LEVELS[0], LEVELS[-1]])
        return ~(abs(ends - self.late["reported"]) <= 1e-5 * ends).all("quantile").values

    @cached_property
    def counts(self) -> np.ndarray:
        """[T, I], with nowcasts. A period still being reported would make any forecast a rise."""
        counts = self.cube["cases"].values.clip(min=0).astype(float)
        if late := len(self.open):
            counts[-late:] = np.where(self.open, self.late["mean"], self.late["reported"])
        return counts

    @cached_property
    def places(self) -> Series:
        reported, estimated = self.counts[-1], np.zeros(self.counts.shape[1], bool)
        if len(self.open):  # with some days unknown the cube has no count, though a part is in
            reported, estimated = self.late["reported"].values[-1].astype(float), self.open[-1]
        return Series(
            reported,
            self.counts[-trend.RECENT[self.calendar.period] :],
            estimated,
            self.ahead["mean"].values.astype(float),
            self.ahead["quantiles"].sel(quantile=LEVELS).values.swapaxes(0, 1).astype(float),
            trend.least_of(self.cube),
        )

    @cached_property
    def activity(self) -> np.ndarray:
        past = self.counts[-1 - self.calendar.periods(trend.ACTIVITY_YEARS) : -1]
        return trend.activities(self.places.last, past, self.places.least)

    @cached_property
    def alarms(self) -> np.ndarray:
        """[H, I], of NO_ALARM, NEW and CONTINUING."""
        if not self.labelled:
            return np.zeros(self.places.mean.shape, int)
        return self.ahead["alarm"].values * np.where(self.ahead["was_hotspot"], CONTINUING, NEW)

    @cached_property
    def doubtful(self) -> np.ndarray:
        """[H, I]: the alarms of a rise where the level is not forecast to grow."""
        rule = rule_of(self.cube)
        rises = rule is not None and not isinstance(rule, ThresholdRule)
        no_growth = (self.places.trend == trend.REBOUND) | (self.places.extra <= 0)
        return (self.alarms > 0) & no_growth & rises

    @cached_property
    def unheard(self) -> np.ndarray:
        """[I]: the places without any recent report, whose numbers are all guesses."""
        lately = self.cube["cases"].values[-len(self.places.recent) :]
        return np.isnan(lately).all(0) & np.isnan(self.places.reported)

    def priority(self, position: int, no_skill: bool = False) -> np.ndarray:
        """The places, by new alarms, continuing ones, growth, doubtful alarms, and the rest."""
        places, alarms = self.places, self.alarms[position] * (not no_skill)
        growing = places.trend[position] == trend.GROWING
        tier = np.select(
            [self.doubtful[position] & (alarms > 0), alarms > 0, growing], [4, alarms, 3], 5
        )
        extra = np.nan_to_num(places.extra[position])
        by = places.mean[position]
        if self.labelled and alarms.any():
            by = self.ahead["hotspot_probability"].values[position]
        # When most places are alarmed, their probabilities tell little.
        by = np.where((tier == 3) | ((alarms > 0).mean() > 0.5), extra, by)
        return np.lexsort((-by, tier, self.unheard))

    @cached_property
    def weights(self) -> np.ndarray:
        """Of each place in the whole. Rates do not add up, so theirs is an average."""
        size = self.cube.sizes["location"]
        if not holds_rates(self.cube):
            return np.ones(size)
        people = self.cube["population"].values if self.by_people else np.ones(size)
        return people / people.sum()

    @property
    def by_people(self) -> bool:
        return "population" in self.cube and bool((self.cube["population"] > 0).all())

    def together(self, values: np.ndarray) -> np.ndarray:
        """The whole [...] of the known among `values` [..., I]."""
        known = ~np.isnan(values) @ self.weights
        total = np.where(known > 0, np.nan_to_num(values) @ self.weights, np.nan)
        return total / known.clip(min=1e-12) if holds_rates(self.cube) else total

    @cached_property
    def filled(self) -> np.ndarray:
        """The places' recent counts without gaps, or a silence would pass for a fall."""
        places = self.places
        guess = np.where(np.isnan(places.level), places.mean[0], places.level)
        return np.where(np.isnan(places.recent), guess, places.recent)

    @cached_property
    def curve(self) -> np.ndarray:
        """The whole [T], which ends in what its trend starts from."""
        return self.together(np.vstack([self.counts[: -len(self.filled)], self.filled]))

    @cached_property
    def whole(self) -> Series:
        whole = self._sums([np.arange(len(self.weights))])
        if "total_quantiles" in self.ahead:  # as in the forecast's files
            stated = self.ahead["total_quantiles"].sel(quantile=LEVELS)
            whole.quantiles[..., 0] = stated.values.T
        return whole

    @cached_property
    def members(self) -> dict[str, np.ndarray]:
        """The places of each area, if there are areas to add up."""
        groups = pd.Series(texts(self.cube, "group"))
        found = groups.groupby(groups).indices
        return {} if holds_rates(self.cube) or not 1 < len(found) < len(groups) else found

    @cached_property
    def areas(self) -> Series:
        return self._sums(list(self.members.values()))

    def _sums(self, parts: list[np.ndarray]) -> Series:
        """Intervals come from joint draws. A single place keeps the numbers of its own row."""
        places, draws = self.places, self.ahead["case_samples"].values

        def summed(values: np.ndarray) -> np.ndarray:
            return np.stack([values[..., part] @ self.weights[part] for part in parts], -1)

        quantiles = np.quantile(summed(draws), LEVELS, axis=1)
        for column, part in enumerate(parts):
            if len(part) == 1:
                quantiles[..., column] = places.quantiles[..., part[0]]
        reported = summed(np.nan_to_num(places.reported))
        return Series(
            np.where(summed(~np.isnan(places.reported)) > 0, reported, np.nan),
            summed(self.filled),
            summed(places.estimated | np.isnan(places.reported)) > 0,
            summed(places.mean),
            quantiles,
            places.least,
        )


def _median(values: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of none it is NaN
        return np.nanmedian(values, 0)
