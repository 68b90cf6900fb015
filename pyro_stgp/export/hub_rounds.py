"""The part of a hub's task that a cube and a model can answer: which round, periods and places."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.contract import DateLike, holds_rates
from pyro_stgp.cube.days import day_number, show
from pyro_stgp.cube.places import texts
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.errors import StgpError
from pyro_stgp.export.hub_calendar import HubCalendar
from pyro_stgp.export.hub_changes import Thresholds
from pyro_stgp.export.hub_tasks import CHANGE, PEAK_SIZE, PEAK_TIME, Hub, Task, required
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.phrases import counted, some
from pyro_stgp.storage import source_of

log = logging.getLogger(__name__)
# What a whole is in each unit, by the words that hubs and cubes use for it.
_WHOLES = {r"percent|%": 100.0, r"proportion|fraction|share": 1.0, r"per 100[, ]?000|^1e-5$": 1e5}
_SILENCE = 8  # periods without a count, after which a forecast of the place would be a guess


@dataclass(frozen=True)
class Choices:
    """What the user settles, for all targets of one cube. Each is a flag of `stgp export`."""

    reference_date: DateLike | None = None
    horizon: int | None = None  # the most periods after the origin, but for peaks
    output_types: Sequence[str] | None = None
    task_ids: Sequence[str] = ()
    thresholds: Sequence[str] = ()


@dataclass(frozen=True)
class HubRound:
    """One target in one round."""

    hub: Hub
    task: Task
    date: str
    dates: HubCalendar
    choices: Choices = field(default_factory=Choices)

    @classmethod
    def of(cls, hub: Hub, target: str | None, cube: xr.Dataset, choices: Choices) -> "HubRound":
        """By default, the round that is due after the cube's last whole period."""
        ids, date = {*texts(cube, "location")}, choices.reference_date
        day = None if date is None else show(day_number(date, "--reference-date"))
        stated = dict(text.partition("=")[::2] for text in choices.task_ids)

        def fit(task: Task) -> tuple[int, int]:
            strata = sum(value in map(str, task.values(name)) for name, value in stated.items())
            return strata, len(ids & {*task.values("location")})

        tasks, origin = hub.of_target(target), f"{cube.get_index('time')[-1]:%F}"
        for task in sorted(tasks, key=fit, reverse=True):
            dates = HubCalendar.of(hub, task, cube)
            found = [d for d in sorted(task.dates) if (d == day if day else dates.is_due(d))]
            if found and found[0] < origin:
                raise StgpError(
                    f"the reference date is {day}; give one of the hub's from {origin} on, the "
                    "last day that the forecast has seen"
                )
            if found:
                return cls(hub, task, found[0], dates, choices)
        wanted = pd.Timestamp(day or show(dates.calendar.shift(dates.origin, 1)))
        known = sorted({each for task in tasks for each in task.dates})
        nearest = min(known, key=lambda other: abs(pd.Timestamp(other) - wanted))
        raise StgpError(
            f"{hub.source}: has no round of {target!r} "
            f"{f'on {day}' if day else f'for data up to {origin}'}, and the nearest is on "
            f"{nearest}; get its newest tasks.json and data, or give --reference-date"
        )

    @property
    def name(self) -> str:
        return self.task.round_name or self.date

    @property
    def lead(self) -> int:
        """Periods from the cube's origin to the hub's horizon 0."""
        return self.dates.lead(self.date)

    @property
    def is_peak(self) -> bool:
        return self.task.kind in (PEAK_TIME, PEAK_SIZE)

    def thresholds(self) -> Thresholds:
        return Thresholds.of(self.task.names[0], self.choices.thresholds)

    def season(self) -> list[str]:
        """A date for each period in which the peak may fall. Only the peak's pmf lists them."""
        timed = [t for t in self.hub.tasks if t.kind == PEAK_TIME and self.date in t.dates]
        words = set(re.split(r"[\W_]+", self.task.names[0]))
        timed.sort(key=lambda task: len(words ^ set(re.split(r"[\W_]+", task.names[0]))))
        if not timed:
            raise StgpError(
                f"{self.hub.source}: has no target for the peak's time, so the season of "
                f"{self.task.names[0]!r} is unknown; leave that target out"
            )
        season, calendar, origin = sorted(timed[0].classes), self.dates.calendar, self.dates.origin
        if not 0 <= self._ahead(season[-1]) <= calendar.periods(1):
            raise StgpError(
                f"{self.hub.source}: asks for the peak from {season[0]} to {season[-1]}, and the "
                f"data end on {show(origin)}; get that season's tasks.json, or leave out "
                f"{self.task.names[0]!r}"
            )
        return season

    def reach(self) -> int:
        """Periods from the cube's origin to the season's end."""
        return self._ahead(self.season()[-1])

    def _ahead(self, date: str) -> int:
        calendar, origin = self.dates.calendar, self.dates.origin
        return int(calendar.between(origin, calendar.end(np.datetime64(date), origin)))

    def horizons(self, model: Forecaster, cube: xr.Dataset) -> list[int]:
        """The hub's horizons that can be given; none for a peak, which needs them all."""
        task, learned, most = self.task, model.config.learned_horizons, self.choices.horizon
        if self.is_peak:
            if not model.config.one_fit or self.reach() > learned[-1]:
                raise StgpError(
                    f"{self.hub.source}: {task.names[0]!r} needs paths to the season's end, "
                    f"{self.season()[-1]}; fit with --horizon {max(self.reach(), 1)}"
                    + " and the default preset"
                    * (not model.config.one_fit)
                )
            return []
        nowcasts, stated = can_nowcast(model, cube), self.thresholds().rates
        kept: list[int] = []
        lacking: dict[str, list[int]] = {}
        for horizon in sorted(task.values("horizon")):
            ahead = horizon + self.lead
            # A change is from horizon -1, so that has none.
            if self.dates.end_date(ahead) is None or (task.kind == CHANGE and horizon < 0):
                continue
            if most and ahead > most:
                cure = "leave out --horizon"
            elif ahead > 0 and ahead not in learned:
                cure = f"fit with --horizon {max(task.values('horizon')) + self.lead}"
            elif ahead < 1 and not nowcasts:
                cure = "nowcasts need a model with nowcasting=true, and a second vintage"
            elif task.kind == CHANGE and horizon not in stated:
                cure = "give each one's rates per 100,000, such as --threshold 0=0.3,1.7"
            else:
                kept.append(horizon)
                continue
            lacking.setdefault(cure, []).append(horizon)
        for cure, left in lacking.items():
            if not kept or set(left) & set(required(task.ids["horizon"])):
                raise StgpError(f"{self.hub.source}: asks for horizon {some(left)}; {cure}")
            log.warning(
                "%s: the hub's horizon %s is left out; %s.", task.names[0], some(left), cure
            )
        if not kept:
            raise StgpError(
                f"{self.hub.source}: has no target {self.dates.calendar.period} for {self.date}; "
                "get a newer one"
            )
        return kept

    def strata(self) -> dict[str, object]:
        """The cube's value in each further column, such as its age group."""
        task, source = self.task, self.hub.source
        stated = dict(text.partition("=")[::2] for text in self.choices.task_ids)
        if odd := [name for name in stated if name not in task.strata]:
            cure = f"choose from {some(task.strata)}" if task.strata else "leave out --task-id"
            raise StgpError(f"{source}: does not divide {task.names[0]!r} by {odd[0]}; {cure}")
        found = {}
        for column in task.strata:
            values = {str(value): value for value in task.values(column)}
            first = next(iter(values))
            if (chosen := stated.get(column, first if len(values) == 1 else None)) not in values:
                raise StgpError(
                    f"{source}: divides the target by {column} ({some(values, 10)}); say which "
                    f"of them the cube holds, as in --task-id {column}={first}"
                )
            found[column] = values[chosen]
        return found

    def locations(self, cube: xr.Dataset) -> dict[str, list[str]]:
        """Each of the hub's locations that can be given, with the cube's that add up to it."""
        asked, ids = self.task.values("location"), texts(cube, "location")
        name, total = source_of(cube, "cube"), cube.attrs.get("total_location")
        if not set(asked) & {*ids, total}:
            raise StgpError(
                f"{name}: has the locations {some(ids, 3)}, and the hub has "
                f"{some(asked, 3)}; prepare it with the hub's ids, or give it those with --recode"
            )
        known, active = cube["cases"].notnull().values, (cube["cases"].values > 0).mean(0)
        if np.median(active) > 0.5:  # then a place that never has a case has absent rows, read as 0
            known = known & (active > 0)
        ever, lately = (np.array(ids)[x.any(0)].tolist() for x in (known, known[-_SILENCE:]))
        found, shared = {id_: [id_] for id_ in lately}, set(asked) & set(ids)
        if total in asked and not holds_rates(cube):
            found[total] = ever
        elif (total := _total_among(asked, shared)) and holds_rates(cube):
            log.warning(
                "Rates are not summed. For the hub's %s, prepare the cube with a row for it in "
                "the regions, at any point.",
                total,
            )
        elif total and shared <= set(ever):
            log.info("The hub's %s is taken as the sum of its other locations.", total)
            found[total] = [id_ for id_ in asked if id_ != total]
        span = counted(min(_SILENCE, len(known)), self.dates.calendar.period)
        for problem, left in (
            (f"Nothing is known for the last {span} of {{}}", sorted(shared - set(found))),
            ("The cube lacks {} of the hub", [i for i in asked if i not in {*found, *ids}]),
            ("The hub lacks {} of the cube", [i for i in ids if i not in shared]),
        ):
            if left:
                log.warning(
                    "%s, left out: %s.", problem.format(counted(len(left), "location")), some(left)
                )
        if not (places := {id_: found[id_] for id_ in asked if found.get(id_)}):
            raise StgpError(
                f"{name}: has no count in its last {span} for any of the hub's locations; add "
                "newer data"
            )
        return places

    @property
    def ceiling(self) -> float:
        """The most that a share can be in the target's unit; infinite for any other target."""
        return _whole(str(self.task.about.get("target_units", "count"))) or np.inf

    def scale(self, cube: xr.Dataset) -> float:
        """What turns the cube's unit into the target's."""
        units, name = str(self.task.about.get("target_units", "count")), source_of(cube, "cube")
        theirs, target = _whole(units), self.task.names[0]
        if self.task.kind == PEAK_TIME or (self.task.kind == CHANGE and not holds_rates(cube)):
            return 1.0
        if self.task.kind == CHANGE:
            theirs, units = None, "change in a count"
        if holds_rates(cube) != bool(theirs or re.search(r"\b(rates?|per)\b", units, re.I)):
            raise StgpError(
                f"{name}: holds {'rates' if holds_rates(cube) else 'counts'}, and {target!r} is a "
                f"{units}; choose another --target, or prepare the hub's own target data"
            )
        if not holds_rates(cube):
            return 1.0
        ours, top = _whole(cube["cases"].attrs.get("units", "")), np.nanmax(cube["cases"].values)
        if ours and theirs:
            if ours != theirs:
                log.info(
                    "The cube's values are multiplied by %g, to make a %s.", theirs / ours, units
                )
            return theirs / ours
        if theirs and top > theirs:
            raise StgpError(
                f"{name}: has values up to {top:g}, and {target!r} is a {units}, at most "
                f"{theirs:g}; prepare it from values in that unit"
            )
        log.warning("The cube's values, up to %g, are taken to be a %s.", top, units)
        return 1.0


def can_nowcast(model: Forecaster, cube: xr.Dataset) -> bool:
    unlearned = len(vintage_dates(cube)) and Triangle.of(cube) is None
    return model.config.nowcasting and (model.config.states_completeness or not unlearned)


def _whole(units: str) -> float | None:
    return next((n for words, n in _WHOLES.items() if re.search(words, units, re.I)), None)


def _total_among(asked: list[str], found: set[str]) -> str | None:
    """A hub does not mark its total. It is the one id that the cube lacks, if that stands apart.

    So it must be spelled like no other, and come first or be the only one that is no number.
    """
    if len(absent := [id_ for id_ in asked if id_ not in found]) != 1 or len(found) < 2:
        return None

    def spelling(id_: str) -> tuple[bool, ...]:
        return id_.isdigit(), id_.isupper(), id_.isalpha()

    others = {spelling(id_) for id_ in found}
    apart = absent[0] == asked[0] or all(id_.isdigit() for id_ in found)
    return absent[0] if apart and spelling(absent[0]) not in others else None
