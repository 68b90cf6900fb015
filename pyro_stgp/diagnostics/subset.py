"""Which weeks and locations to keep draws for. All of the US would take over 2 GB."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from pyro_stgp.cube.calendar import MONTHS, Calendar, calendar_of
from pyro_stgp.cube.contract import DateLike
from pyro_stgp.errors import StgpError

Locations = int | Sequence[str] | None
Weeks = int | Sequence[DateLike] | None

USUAL_CELLS = 8000  # weeks x locations
FEWEST_DRAWS = 100  # Pareto k is estimated from a fifth of them
MOST_VALUES = 100_000_000  # draws x weeks x locations, at about 45 bytes each


def whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise StgpError(f"{name} is {value!r}; give a whole number from {least} up")
    return int(value)


def choose(
    known: xr.Dataset, weeks: Weeks, locations: Locations, draws: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Positions, in order. A number means the latest weeks, or locations picked at random."""
    draws, seed = whole("draws", draws, FEWEST_DRAWS), whole("seed", seed, 0)
    time, ids = known.get_index("time"), known.get_index("location")
    shuffled = np.random.default_rng(seed).permutation(len(ids))
    columns = shuffled if locations is None else _locations(locations, ids, shuffled)
    calendar = calendar_of(known)
    usual = max(calendar.periods(1), USUAL_CELLS // len(columns))  # so that every season is in
    rows = _weeks(usual if weeks is None else weeks, time, calendar)
    if locations is None:
        columns = columns[: max(USUAL_CELLS // len(rows), 1)]
    if draws * len(rows) * len(columns) > MOST_VALUES:
        raise StgpError(
            f"{draws:,} draws of {len(rows):,} {calendar.period}s by {len(columns):,} locations "
            f"are more than {MOST_VALUES:,} values; ask for fewer draws, {calendar.period}s or "
            "locations"
        )
    return np.unique(rows), np.unique(columns)


def _locations(wanted: int | Sequence[str], ids: pd.Index, shuffled: np.ndarray) -> np.ndarray:
    if np.ndim(wanted) == 0 and not isinstance(wanted, str):
        return shuffled[: whole("locations", wanted, 1)]
    names = np.atleast_1d(np.asarray(wanted)).astype(str).ravel()
    found = ids.get_indexer(names)
    if not len(found) or (found < 0).any():
        problem = f"the model has no location {names[found < 0][0]}" if len(found) else "no ids"
        raise StgpError(f"locations: {problem}; give a number, or ids such as {ids[0]!r}")
    return found


def _weeks(wanted: int | Sequence[DateLike], time: pd.Index, calendar: Calendar) -> np.ndarray:
    if isinstance(wanted, int | float | np.number):
        return np.arange(len(time))[-whole("weeks", wanted, 1) :]
    dates = np.atleast_1d(np.asarray(wanted)).ravel()
    found = time.get_indexer(pd.to_datetime(dates, errors="coerce"))
    if not len(found) or (found < 0).any():
        problem = "no dates"
        if len(found):
            problem = f"no fitted {calendar.period} ends on {dates[found < 0][0]}"
        days = "last days of months" if calendar == MONTHS else f"{time[0]:%A}s"
        raise StgpError(
            f"weeks: {problem}; give a number, or {days} from {time[0]:%F} to {time[-1]:%F}"
        )
    return found
