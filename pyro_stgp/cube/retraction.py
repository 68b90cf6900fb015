"""A cube as it would be had some of its vintages never come."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from pyro_stgp.cube.changes import ChangeLog, Version, logs_of
from pyro_stgp.cube.days import day_number
from pyro_stgp.cube.derivation import COUNTS
from pyro_stgp.cube.reported import NEVER, differ
from pyro_stgp.cube.vintages import from_logs

RETRACTED = "retracted"  # an attribute: the vintages that a table may still hold, and are not read


def retracted_days(cube: xr.Dataset) -> list[int]:
    return [day_number(date, RETRACTED) for date in cube.attrs.get(RETRACTED, "").split()]


class Scope(NamedTuple):
    """What a vintage stated, which its log cannot tell, as that keeps only the changes."""

    first: int = -NEVER
    last: int = NEVER
    adds: bool = False  # whether it added to the counts before it


def without_vintages(
    cube: xr.Dataset, days: list[int], scopes: Mapping[int, Scope], moved: Mapping[int, int]
) -> xr.Dataset:
    """Without the vintages of some `days`. It must have others, which may be `moved`."""
    logs = {}
    for name, log in logs_of(cube).items():
        versions = _versions(log, days, scopes if name in COUNTS else {})
        dated = ((moved.get(day, day), version) for day, version in versions)
        logs[name] = (
            log.up_to(-NEVER) if np.isin(log.dates, days).all() else ChangeLog.record(dated)
        )
    return from_logs(cube, logs, NEVER)


def _versions(log: ChangeLog, days: list[int], scopes: Mapping[int, Scope]) -> Iterator[Version]:
    origin, end = int(log.spans[:, 0].min()), int(log.spans[:, 1].max())
    before = sound = replace(log.kind, first=origin).between(origin, end).values
    dates, last = log.kind.step.range(origin, len(before))[:, None], origin
    for day, version in log.replay():
        now, scope = version.between(origin, end).values.copy(), scopes.get(day, Scope())
        if day not in days:
            if scope.adds:
                sound = np.nan_to_num(sound) + now - np.nan_to_num(before)
            else:
                stated = differ(before, now) | (dates >= scope.first) & (dates <= scope.last)
                sound = np.where(stated, now, sound)
            last = max(last, version.last if day < min(days) else min(version.last, scope.last))
            yield day, replace(version, first=origin, values=sound).between(version.first, last)
        before = now
