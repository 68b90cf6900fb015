"""A cluster: some places with an excess, in one period."""

from dataclasses import dataclass

import numpy as np

from pyro_stgp.cube.calendar import Calendar
from pyro_stgp.cube.days import show

EVERYWHERE = "_all"  # how the id of a rise everywhere ends


@dataclass(frozen=True)
class Cluster:
    id: str  # the date of its first signal, and its peak or its area then
    start: int  # the last day of the period in which its excess began
    places: np.ndarray  # positions of its members, the most unusual first
    flagged: np.ndarray  # those of them that are in excess in this very period
    recurrence: float  # of the highest score that it has had
    area: int | None = None  # for a rise everywhere, the position in `Geography.areas`
    by_alert: bool = False  # whether only the user's own threshold has made it a signal


def local_id(day: int, peak: str) -> str:
    name = f"{show(day)}_{peak}"
    return f"{name}_place" if is_rise(name) else name


def rise_id(day: int, group: str) -> str:
    return f"{show(day)}_{group}{EVERYWHERE}" if group else f"{show(day)}{EVERYWHERE}"


def is_rise(cluster_id: str) -> bool:
    return cluster_id.endswith(EVERYWHERE)


def group_of(rise: str) -> str:
    """The group in the id of a rise; empty for the whole map."""
    return rise.removesuffix(EVERYWHERE).partition("_")[2]


def is_on_whole_map(cluster_id: str) -> bool:
    return is_rise(cluster_id) and not group_of(cluster_id)


def periods_to_close(calendar: Calendar) -> int:
    """So many periods in a row must be back to usual. One alone may be a holiday, or chance."""
    return 7 if calendar.period == "day" else 2


def longest_silence(calendar: Calendar) -> int:
    """The periods for which a cluster stays open while its counts are unknown: a quarter."""
    return calendar.periods(0.25)
