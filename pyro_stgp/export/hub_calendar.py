"""Which period each of a hub's horizons stands for, by the hub's own dates."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import WEEKS, Calendar, calendar_of
from pyro_stgp.cube.days import show, to_days, weekday
from pyro_stgp.errors import StgpError
from pyro_stgp.export.hub_tasks import Hub, Task
from pyro_stgp.storage import source_of

log = logging.getLogger(__name__)
_TABLE = "forecasting_weeks.csv"  # RespiCast's: each round's horizons, with their end dates
_SHIFTS = range(-5, 4)


@dataclass(frozen=True)
class HubCalendar:
    calendar: Calendar
    origin: int  # the cube's last whole period
    shift: int  # periods from the one that holds a round's date to its horizon 0
    names: dict[int, str]  # the hub's date for each target period, by the period's last day
    sure: bool = True

    @classmethod
    def of(cls, hub: Hub, task: Task, cube: xr.Dataset) -> "HubCalendar":
        calendar, origin = calendar_of(cube), int(to_days(cube["time"].values)[-1])
        if (unit := task.about.get("time_unit") or calendar.period) != calendar.period:
            raise StgpError(
                f"{source_of(cube, 'cube')}: has {calendar.period}s, and the horizons of "
                f"{task.names[0]!r} are {unit}s; choose another --target, or prepare the hub's own "
                "target data"
            )
        if not task.values("horizon"):  # a peak goes with the round of the other targets
            others = (t for t in hub.tasks if t.values("horizon") and {*t.dates} & {*task.dates})
            task = next(others, task)
        rounds, ends = _days(hub, task.dates), _days(hub, task.ends or task.dates)
        ours = calendar.end(ends, origin)
        if calendar == WEEKS and (ours != ends).all():
            raise StgpError(
                f"{source_of(cube, 'cube')}: its weeks end on {weekday(origin)}, and the hub's on "
                f"{weekday(ends[0])}; prepare it with the hub's weeks"
            )
        names = dict(zip(ours.tolist(), task.ends, strict=False))
        holding = calendar.end(rounds, origin)
        # The hubverse's rule, where rounds and targets are dated alike.
        if (holding == rounds).all() or np.isin(rounds, ends).any():
            return cls(calendar, origin, 0, names)
        if (shift := _stated_shift(hub, task, calendar, origin)) is not None:
            return cls(calendar, origin, shift, names)

        def misfit(shift: int) -> int:
            implied = calendar.shift(holding[:, None], shift + np.array(task.values("horizon")))
            return len(np.setxor1d(implied, ours))

        least = min(map(misfit, _SHIFTS))
        best = [shift for shift in _SHIFTS if misfit(shift) == least]
        # Nowcasts tend to be added later, so a list starts with horizon 0 of the first round.
        first = int(calendar.between(holding.min(), ours.min()))
        return cls(calendar, origin, min(best, key=lambda s: abs(s - first)), names, len(best) == 1)

    def lead(self, date: str) -> int:
        """Periods from the cube's origin to horizon 0 of that round."""
        holding = self.calendar.end(np.datetime64(date), self.origin)
        return int(self.calendar.between(self.origin, holding)) + self.shift

    def is_due(self, date: str) -> bool:
        """Whether this is the first round after the origin whose horizon 1 is not yet in."""
        day, lead = int(to_days(np.array(date, "M8[D]"))), self.lead(date)
        soon = day <= self.calendar.shift(self.origin, 1)
        return day > self.origin and (lead == 0 or (lead > 0 and bool(soon)))

    def end_date(self, ahead: int) -> str | None:
        """The hub's date for a period so far from the origin, unless it has none."""
        day = int(self.calendar.shift(self.origin, ahead))
        return self.names.get(day) if self.names else show(day)

    def warn_if_unsure(self, hub: Hub, date: str) -> None:
        if not self.sure:
            log.warning(
                "%s leaves its calendar open, so horizon 1 of %s is taken to end on %s. To settle "
                "it, put the hub's %s beside it.",
                hub.source,
                date,
                show(self.calendar.shift(self.origin, self.lead(date) + 1)),
                _TABLE,
            )


def _days(hub: Hub, dates: list[str]) -> np.ndarray:
    try:
        return to_days(np.array(dates, "M8[D]"))
    except ValueError as error:
        raise StgpError(f"{hub.source}: has a faulty date ({error}); download it again") from error


def _stated_shift(hub: Hub, task: Task, calendar: Calendar, origin: int) -> int | None:
    folder = Path(hub.source).absolute().parent
    paths = (folder / _TABLE, folder.parent / "supporting-files" / _TABLE)
    if (path := next((path for path in paths if path.is_file()), None)) is None:
        return None
    try:
        table = pd.read_csv(path)
        rounds, ends = (
            calendar.end(to_days(table[column].to_numpy("M8[D]")), origin)
            for column in (task.date_column, "target_end_date")
        )
        (shift,) = set(calendar.between(rounds, ends) - table["horizon"].to_numpy(int))
    except (OSError, KeyError, ValueError) as error:
        raise StgpError(
            f"{path}: is no table of {task.date_column}, horizon and target_end_date with one "
            "calendar for all rounds; download it again, or keep only this season's rows"
        ) from error
    return int(shift)
