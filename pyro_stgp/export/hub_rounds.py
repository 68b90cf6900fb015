"""The part of a hub's task that a cube and a model can answer: which round, weeks and places."""

import logging
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.contract import DateLike, holds_rates
from pyro_stgp.cube.days import day_number, show
from pyro_stgp.cube.places import texts
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.errors import StgpError
from pyro_stgp.export.hub_checks import END_DATES
from pyro_stgp.export.hub_tasks import Hub, Task, required
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.phrases import counted, some
from pyro_stgp.storage import source_of

log = logging.getLogger(__name__)
# What a whole is in each unit, by the words that hubs and cubes use for it.
_WHOLES = {r"percent|%": 100.0, r"proportion|fraction|share": 1.0, r"per 100[, ]?000|^1e-5$": 1e5}


@dataclass(frozen=True)
class HubRound:
    hub: Hub
    task: Task
    date: str  # the hub's horizon 0 is the week that ends then
    lead: int  # weeks from the cube's origin to that date

    @classmethod
    def of(
        cls, hub: Hub, target: str | None, cube: xr.Dataset, date: DateLike | None
    ) -> "HubRound":
        """By default, the hub's first round after the cube's last whole week."""
        tasks, origin = hub.of_target(target), cube.get_index("time")[-1]
        known = sorted({day for task in tasks for day in task.dates})
        usual = origin + pd.Timedelta(weeks=1)
        day = f"{usual:%F}" if date is None else show(day_number(date, "--reference-date"))
        lead, rest = divmod((pd.Timestamp(day) - origin).days, 7)
        if day not in known:
            if all((pd.Timestamp(other) - origin).days % 7 for other in known):
                raise StgpError(
                    f"{source_of(cube, 'cube')}: its weeks end on {origin:%A}, and the hub's on "
                    f"{pd.Timestamp(known[0]):%A}; prepare it with the hub's weeks"
                )
            nearest = min(known, key=lambda other: abs(pd.Timestamp(other) - pd.Timestamp(day)))
            raise StgpError(
                f"{hub.source}: has no round of {target!r} on {day}, and the nearest is on "
                f"{nearest}; get its newest tasks.json and data, or give --reference-date"
            )
        if lead < 0 or rest:
            raise StgpError(
                f"the reference date is {day}; give a {origin:%A} from {origin:%F} on, the last "
                "day that the forecast has seen"
            )
        ids = {*texts(cube, "location")}
        offered = (task for task in tasks if day in task.dates)
        return cls(hub, max(offered, key=lambda t: len(ids & {*t.values("location")})), day, lead)

    @property
    def name(self) -> str:
        return self.task.round_name or self.date

    def end_date(self, horizon: int) -> str:
        return f"{pd.Timestamp(self.date) + pd.Timedelta(weeks=horizon):%F}"

    def horizons(self, model: Forecaster, cube: xr.Dataset, most: int | None) -> list[int]:
        """The hub's horizons that can be given. `most` limits the weeks after the origin."""
        task, config = self.task, model.config
        ends = [task.values(column) for column in END_DATES if task.values(column)]
        unlearned = len(vintage_dates(cube)) and Triangle.of(cube) is None
        nowcasts = config.nowcasting and (config.states_completeness or not unlearned)
        kept: list[int] = []
        lacking: dict[str, list[int]] = {}
        for horizon in sorted(task.values("horizon")):
            ahead = horizon + self.lead
            if any(self.end_date(horizon) not in dates for dates in ends):
                continue
            if most and ahead > most:
                cure = "leave out --horizon"
            elif ahead > 0 and ahead not in config.horizons:
                cure = f"fit with --horizon {max(task.values('horizon')) + self.lead}"
            elif ahead < 1 and not nowcasts:
                cure = "nowcasts need a model with nowcasting=true, and a second vintage"
            else:
                kept.append(horizon)
                continue
            lacking.setdefault(cure, []).append(horizon)
        for cure, left in lacking.items():
            if not kept or set(left) & set(required(task.ids["horizon"])):
                raise StgpError(f"{self.hub.source}: asks for horizon {some(left)}; {cure}")
            log.warning("The hub's horizon %s is left out; %s.", some(left), cure)
        if not kept:
            raise StgpError(
                f"{self.hub.source}: has no target week for {self.date}; get a newer one"
            )
        return kept

    def locations(self, cube: xr.Dataset) -> dict[str, list[str]]:
        """Each of the hub's locations that can be given, with the cube's that add up to it."""
        asked, ids = self.task.values("location"), texts(cube, "location")
        found = {id_: [id_] for id_ in set(asked) & set(ids)}
        if not found and cube.attrs.get("total_location") not in asked:
            raise StgpError(
                f"{source_of(cube, 'cube')}: has the locations {some(ids, 3)}, and the hub has "
                f"{some(asked, 3)}; prepare it with the hub's ids, or give it those with --recode"
            )
        if not holds_rates(cube):
            if (total := cube.attrs.get("total_location")) in asked:
                found[total] = ids
            elif total := _total_among(asked, set(found)):
                log.info("The hub's %s is taken as the sum of its other locations.", total)
                found[total] = [id_ for id_ in asked if id_ != total]
        if absent := [id_ for id_ in asked if id_ not in found]:
            size = counted(len(absent), "location")
            log.warning("The cube lacks %s of the hub, left out: %s.", size, some(absent))
        if extra := [id_ for id_ in ids if id_ not in found]:
            size = counted(len(extra), "location")
            log.warning("The hub lacks %s of the cube, left out: %s.", size, some(extra))
        return {id_: found[id_] for id_ in asked if id_ in found}

    def scale(self, cube: xr.Dataset) -> float:
        """What turns the cube's unit into the target's."""
        units, name = str(self.task.about.get("target_units", "count")), source_of(cube, "cube")
        theirs, target = _whole(units), self.task.names[0]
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
