"""What has been reported of each week, what is lacking, and the cube with that filled in."""

from functools import cached_property

import numpy as np
import xarray as xr

from pyro_stgp.config import Config
from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.cube.contract import last_day
from pyro_stgp.cube.days import to_dates, to_days
from pyro_stgp.cube.hotspots import DailyRule, Rule, ThresholdRule, rule_of
from pyro_stgp.errors import StgpError
from pyro_stgp.features.ladder import Ladder, Outlook
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.features.series import Neighbourhoods, days_of, fading_mean, lag, people_of
from pyro_stgp.features.silences import filled
from pyro_stgp.storage import source_of

LEAST_SHARE = 0.02  # of a week; a smaller part says nothing of the whole
_LEAST_COMPLETE = 0.7
_STATED_CONCENTRATION = 30.0  # a stated share of one half is then right to within about a third
_REPLAYED = 8  # past weeks on which a usual share is tried
_LEAD = 5  # weeks of days that the hotspot rule looks back on


class Reports:
    """Arrays are [week, location], with one more week than the cube if that has begun.

    A week is *silent* where `so_far` is NaN, *partial* where `share` is below 1, and *late* where
    `outlook` expects revisions. Otherwise it is final.
    """

    def __init__(
        self, cube: xr.Dataset, config: Config, grouped: bool, triangle: Triangle | None
    ) -> None:
        self.cube, self.grouped, self.weeks = cube, grouped, cube.sizes["time"]
        self.so_far = cube["cases"].values.astype(float).clip(min=0)
        self.days: np.ndarray | None = None  # [week, 7, I]
        if "daily_cases" in cube:
            ends = to_days(cube["time"].values)
            begun = last_day(cube) > ends[-1]
            days = days_of(cube, ends[0] - 6, ends[-1] + 7 * begun)
            self.days = days.reshape(-1, 7, days.shape[-1])
            if begun:
                self.so_far = np.vstack([self.so_far, np.full(self.so_far.shape[1], np.nan)])
        if triangle is not None and triangle.unknown.any():
            self._forget(triangle)
        self.share = np.ones(self.so_far.shape)
        self._unseen = np.zeros((len(self.so_far), 7, 1))  # the part of each day that is lacking
        if self.days is not None and np.isnan(self.so_far).any():
            self._unseen = (np.isnan(self.days) & np.isnan(self.so_far)[:, None]).astype(np.float32)
            self.so_far = np.where(
                np.isnan(self.so_far), np.nansum(self.days, 1).clip(min=0), self.so_far
            )
        self._state(config)
        if self._unseen.any():
            self.share = self.share - (self._unseen * self.usual).sum(1)
            self.share[self.share > 1 - 1e-4] = 1
            self.so_far[self.share < LEAST_SHARE] = np.nan
        self.stated = config.states_completeness
        self.triangle = triangle

    @cached_property
    def outlook(self) -> list[np.ndarray] | None:
        """`Outlook` and the habits of the last few weeks, oldest first."""
        if self.triangle is None:
            return None
        weekly = *map(self.triangle.by_week, self._outlook_by_row), Ladder(self.triangle).habits()
        return [x[: len(self.so_far)][::-1].copy() for x in weekly]

    @cached_property
    def usual(self) -> np.ndarray:
        """Each day's share [week, 7, I] of its week, going by the whole weeks before."""
        if self.days is None:
            return np.full((len(self.so_far), 7, 1), 1 / 7)
        days = self._whole_days
        damping = np.sqrt(days.sum(1, keepdims=True) + 10)  # so that no one week sets the pattern
        own = lag(fading_mean(days / damping, 4), 1)
        own[0] = 0
        common = own.sum(2, keepdims=True) + 1e-3
        own += 0.5 * (0.98 * common / common.sum(1, keepdims=True) + 0.02 / 7)
        return own / own.sum(1, keepdims=True)

    def concentration(self, week: int) -> np.ndarray:
        """How steady [I] the reported part of a week is: κ of a beta distribution."""
        errors, weights = np.zeros((2, *self.share[week].shape))
        for past in range(max(week - _REPLAYED, 1), week) if self.days is not None else ():
            days, seen = self._whole_days[past], 1 - self._unseen[week]
            total, share = days.sum(0), (self.usual[past] * seen).sum(0).clip(0.01, 0.99)
            # The correlation of a beta-binomial, by its second moment.
            error = ((days * seen).sum(0) - share * total) ** 2 / (
                share * (1 - share) * total + 1e-9
            )
            weight = 0.85 ** (week - past) * (total - 1).clip(min=0) / (total + 10)
            errors += weight * ((error - 1) / (total - 1).clip(min=1)).clip(max=1.5)
            weights += weight
        common = (errors.sum() + 0.1) / (weights.sum() + 1)
        correlation = (errors + 0.5 * common) / (weights + 0.5) if self.days is not None else errors
        correlation = correlation + self.stated / (1 + _STATED_CONCENTRATION)
        return 1 / correlation.clip(0.004, 0.7) - 1

    def first_guess(self, added: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cube's weeks with what is `added` and lacking, and the log-scale error of gaps."""
        so_far, share = (self.so_far + added)[: self.weeks].clip(min=0), self.share[: self.weeks]
        own = np.where(share >= 0.5, so_far / share.clip(min=0.5), np.nan)
        if not np.isnan(own).any():
            return own, np.zeros(own.shape)
        cases, spread = filled(own, Neighbourhoods(self.cube, self.grouped), people_of(self.cube))
        begun = np.isnan(own) & ~np.isnan(so_far)
        return np.where(begun, so_far + (1 - share) * cases, cases), spread

    def incomplete(self, cases: np.ndarray) -> np.ndarray:
        """Where too little of the final `cases` is reported for them to be learned from."""
        return ~(self.so_far[: self.weeks] + 1 >= _LEAST_COMPLETE * (cases + 1))

    def completed(self, cases: np.ndarray) -> xr.Dataset:
        """The first weeks of the cube with these counts, and with days and labels to match."""
        cube = self.cube.isel(time=slice(len(cases)))
        if len(cases) > self.weeks:  # the unfinished one
            cube = cube.reindex(time=calendar_of(cube).range(cube["time"].values[0], len(cases)))
        changed = cases != cube["cases"].values.clip(min=0)
        if not changed.any():
            return cube
        cube = cube.assign(cases=cube["cases"].copy(data=cases))
        days = None
        if self.days is not None:
            start = int(to_days(self.cube["time"].values)[0]) - 6
            lead = np.nan_to_num(days_of(self.cube, start - 7 * _LEAD, start - 1))
            within = self.spread_over_days(slice(len(cases)), cases)
            days = np.vstack([lead, within.reshape(-1, cases.shape[1])])
            dates = to_dates(start - 7 * _LEAD + np.arange(len(days)))
            cube = cube.drop_dims("day").assign_coords(day=dates)
            cube["daily_cases"] = ("day", "location"), days
        if rule := self.rule:
            labels = cube["hotspot"].values.astype(np.float32)
            redone = changed | lag(changed, 1) | np.isnan(labels)
            where = redone.any(0)
            counts = days if isinstance(rule, DailyRule) and days is not None else cases
            fired = rule.weeks(counts[:, where])[-len(labels) :]
            if isinstance(rule, ThresholdRule):  # the first years have none
                fired = np.where(np.isinf(rule.floor(cases[:, where])), np.nan, fired)
            labels[:, where] = np.where(redone[:, where], fired, labels[:, where])
            cube["hotspot"] = cube["hotspot"].copy(data=labels)
        return cube

    @cached_property
    def rule(self) -> Rule | None:
        """The hotspot rule, if the cube has the counts that it needs."""
        rule = rule_of(self.cube) if "hotspot" in self.cube else None
        return None if isinstance(rule, DailyRule) and self.days is None else rule

    def spread_over_days(self, weeks: slice, cases: np.ndarray) -> np.ndarray:
        """Days [week, 7, I] that have gained what `cases` have over the reports."""
        assert self.days is not None
        lacking = self._lacking[weeks]
        gained = (cases - np.nan_to_num(self.so_far[weeks]))[:, None]
        days = np.where(np.isnan(self.so_far[weeks, None]), 0, np.nan_to_num(self.days[weeks]))
        return np.maximum(days + gained * lacking, days.clip(max=0)).astype(np.float32)

    def fires(self, week: int, cases: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Whether the daily rule fires [S, I] with `draws` [S, I] for a week, after `cases`."""
        rule, first = self.rule, max(week - _LEAD, 0)
        assert isinstance(rule, DailyRule) and self.days is not None
        past = self.spread_over_days(slice(first, week), cases[first:week]).reshape(
            -1, draws.shape[1]
        )
        known = np.nan_to_num(self.days[week])
        fired = np.zeros(draws.shape, bool)
        # Unseen days take the shapes of past weeks, as the rule is keener on rough ones.
        for draw, total in enumerate(draws):
            shape = self._whole_days[max(week - 1 - draw % _REPLAYED, 0)] + self.usual[week]
            shape = self._lacking[week] * np.where(
                self._unseen[week] > 0, shape / self.usual[week], 1
            )
            days = known + (total - np.nan_to_num(self.so_far[week])) * shape / shape.sum(0)
            fired[draw] = rule.fires(np.vstack([past[-30:], days]))[-7:].any(0)
        return fired

    @cached_property
    def _outlook_by_row(self) -> Outlook:
        assert self.triangle is not None
        return Ladder(self.triangle).newest()

    @cached_property
    def _whole_days(self) -> np.ndarray:
        """The days of the weeks that have them all, and otherwise 0."""
        assert self.days is not None
        whole = (self._unseen == 0).all(1, keepdims=True)
        return np.where(whole, np.nan_to_num(self.days).clip(min=0), 0).astype(np.float32)

    @cached_property
    def _lacking(self) -> np.ndarray:
        """Each day's share [week, 7, I] of what its week still lacks."""
        unseen = np.where(np.isnan(self.so_far[:, None]), 1, self._unseen)
        size = np.nan_to_num(self.so_far / self.share.clip(min=LEAST_SHARE))[:, None] + 1
        lacking = self.usual * (unseen * size + 1e-6)
        if self.triangle is not None:
            days = lacking.reshape(-1, lacking.shape[-1])[::-1][-self.triangle.unfinished % 7 :]
            late = self._outlook_by_row.activity[: len(days), :, 1:].sum(-1)
            days[: len(late)] += late
        return lacking / lacking.sum(1, keepdims=True)

    def _forget(self, triangle: Triangle) -> None:
        """A 0 that only says that nothing has come in yet is no count."""
        weeks = triangle.by_week(triangle.unknown)[: len(self.so_far)] > 0
        self.so_far[::-1][: len(weeks)][weeks] = np.nan
        if self.days is not None:
            days = self.days.reshape(-1, self.days.shape[-1])[::-1][-triangle.unfinished % 7 :]
            days[: len(triangle.unknown)][triangle.unknown[: len(days)]] = np.nan

    def _state(self, config: Config) -> None:
        """Take in the completeness that the user has stated, which runs back from the newest."""
        if config.day_completeness and self.days is None:
            raise StgpError(
                f"{source_of(self.cube, 'cube')}: has no daily counts for day_completeness to "
                "describe; set week_completeness instead"
            )
        if not config.states_completeness:
            return
        seen = np.ones(7 * len(self.so_far))
        end = 7 * self.weeks
        if config.day_completeness:
            end += last_day(self.cube) - int(to_days(self.cube["time"].values)[-1])
        shares = (config.day_completeness or np.repeat(config.week_completeness, 7).tolist())[:end]
        seen[end - len(shares) :] = [*shares[::-1], *shares[:1] * (len(seen) - end)]
        self._unseen = 1 - (1 - self._unseen) * seen.reshape(-1, 7, 1)
