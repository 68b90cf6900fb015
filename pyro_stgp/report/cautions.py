"""What bears on this period's numbers, for the reader; and everything else, for the operator."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from pyro_stgp.cube.account import kept_warnings
from pyro_stgp.cube.calendar import WEEKS, calendar_of
from pyro_stgp.cube.contract import holds_rates, last_day
from pyro_stgp.cube.days import to_days
from pyro_stgp.cube.inspection import data_warnings
from pyro_stgp.phrases import counted, some
from pyro_stgp.report.attention import short_names
from pyro_stgp.report.outlook import Outlook
from pyro_stgp.report.style import in_passing, period_name

SETTLED = 0.95  # the completeness from which a period's total is as good as final
_TOO_LOW, _FEW_HOTSPOTS = "it may be incomplete", "too few to learn from"
# How the warnings that bear on the last period are known, and what a reader is told of each.
# {places} is the list with which the warning ends.
_FOR_READERS = {
    "accepted by hand": "The newest data looked faulty, and were let through by hand.",
    _TOO_LOW: "This {period} may be incomplete: it has under half the {unit} of each of the four "
    "before.",
    "few or no reports": "Few reports came in this time, as on a holiday, so the latest numbers "
    "are estimates.",
    "has no cases, after": "A sudden 0 may be a late report in {places}",
    "threshold, so only cases": "There are no alarms yet, for want of earlier years.",
    "of 0 means unknown": "For want of earlier years, a hotspot may be missed in {places}",
    "an outbreak or a backlog": "A sudden jump may be an outbreak or a backlog in {places}",
}


class Cautions(NamedTuple):
    notices: list[str]  # at the top of the page
    notes: list[str]  # at its end, and in the log
    incomplete: np.ndarray  # the ends of the periods that either calls so


def cautions(outlook: Outlook, learned: np.datetime64, given: Sequence[str] = ()) -> Cautions:
    """`learned` is the model's last period, and `given` are the caller's warnings."""
    cube, made, calendar = outlook.cube, outlook.made, outlook.calendar
    checked = data_warnings(cube, with_account=False)
    notes = [*given, *checked, *_days(made, cube), *made.attrs.get("warnings", "").splitlines()]
    notes += kept_warnings(cube)
    if behind := int(calendar.between(learned, cube["time"].values[-1])):
        notes.append(
            f"The model has learned up to {period_name(calendar, learned, True)}, "
            f"{counted(behind, calendar.period)} before the data end; `stgp update` adds the rest."
        )
    words = {"period": calendar.period, "unit": cube.attrs.get("unit") or "cases"}
    notices = [*_late(made, cube), *_silent(outlook)] + [
        text.format(**words, places=_places(found[0], cube))
        for mark, text in _FOR_READERS.items()
        if (found := [note for note in notes if mark in note])
    ]
    if outlook.alarms[0].any() and any(_FEW_HOTSPOTS in text for text in checked):
        notices.append("There have been too few hotspots to learn from: do not rely on the alarms.")
    return Cautions(notices, list(dict.fromkeys(notes)), incomplete(made, cube, checked))


def completeness(made: xr.Dataset) -> xr.DataArray:
    """The share of each nowcast period's final total that is in, among places that reported."""
    late = made.isel(horizon=made["horizon"].values < 1)
    reported = late["reported"] if late.sizes["horizon"] else late["mean"]
    final = late["mean"].where(reported.notnull()).sum("location")
    return (reported.sum("location") / final.where(final > 0)).fillna(1)


def incomplete(made: xr.Dataset, cube: xr.Dataset, checked: list[str] | None = None) -> np.ndarray:
    """The periods that are not to be scored yet. `checked` are the cube's `data_warnings`."""
    shares = completeness(made)
    checked = data_warnings(cube, with_account=False) if checked is None else checked
    late = shares["target_end_date"].values[shares < SETTLED]
    low = any(_TOO_LOW in text for text in checked)
    return np.union1d(late, cube["time"].values[-1:]) if low else late


def _late(made: xr.Dataset, cube: xr.Dataset) -> Iterator[str]:
    shares, calendar = completeness(made), calendar_of(cube)
    if len(low := shares[shares < SETTLED]):
        newest = in_passing(calendar, low["target_end_date"].values[-1])
        yield (
            f"Reports are still coming in: about {low.values[-1]:.0%} are in for {newest}. "
            "Numbers with ≈ allow for that."
        )


def _silent(outlook: Outlook) -> Iterator[str]:
    """A place that has long been silent is no news."""
    places, cube = outlook.places, outlook.cube
    silent = np.flatnonzero(np.isnan(places.reported) & ~outlook.unheard)
    if len(silent):
        largest = silent[np.argsort(-places.mean[0, silent], kind="stable")]
        yield f"No report yet from {some(np.array(short_names(cube), object)[largest], 2)}."


def _places(warning: str, cube: xr.Dataset) -> str:
    """Those that a warning ends with, without the ids after their names."""
    listed = warning.partition(": ")[2]
    for id in cube["location"].values.astype(str):
        listed = listed.replace(f" ({id})", "")
    return listed


def _days(made: xr.Dataset, cube: xr.Dataset) -> Iterator[str]:
    if "daily_cases" not in cube or holds_rates(cube) or calendar_of(cube) != WEEKS:
        return
    origin, days = to_days(cube["time"].values)[-1], to_days(cube["day"].values)
    if later := last_day(cube) - origin:
        use = "sharpen the forecasts" if "reported" in made else "are left out"
        yield f"The data end {counted(later, 'day')} into an unfinished week. Those days {use}."
    recent = (days >= WEEKS.start(origin)) & (days <= origin + later)
    unknown = cube["daily_cases"].isnull().values[recent]
    if (partial := unknown.any(0) & ~unknown.all(0)).any():
        names = np.array(short_names(cube), object)[partial]
        yield (
            f"Some of the last {len(unknown)} days have no report in "
            f"{counted(len(names), 'location')}: {some(names, 10)}."
        )
