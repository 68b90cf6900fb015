"""The vintages of one series, stored as the cells that each of them changed.

A log names its cells by day and by `vintage_key`, not by position, and holds all that it needs.
So it stays true when the cube around it is cut or reordered.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pyro_stgp.cube.calendar import CALENDARS, DAYS
from pyro_stgp.cube.days import to_dates, to_days
from pyro_stgp.cube.reported import NEVER, ReportedCounts, differ
from pyro_stgp.errors import StgpError
from pyro_stgp.long_names import long_name
from pyro_stgp.storage import source_of

KEY = "vintage_key"
Version = tuple[int, ReportedCounts]  # the day of publication, and the series as it then stood
_SPAN, _BOUND = "_vintage_span", "vintage_bound"
_CELLS = {
    "day": "date of a changed value, in days from 1970-01-01",
    "key": f"`{KEY}` of its location",
    "value": "what it became",
}


@dataclass(frozen=True)
class ChangeLog:
    kind: ReportedCounts  # without rows: the step, the width and how the values are read
    dates: np.ndarray  # (vintage) rising
    spans: np.ndarray  # (vintage, 3) `first`, `last` and `awaited` of each version
    sizes: np.ndarray  # (vintage) how many of the cells below are its own
    day: np.ndarray
    key: np.ndarray
    value: np.ndarray

    @classmethod
    def record(cls, versions: Iterable[Version], log: "ChangeLog | None" = None) -> "ChangeLog":
        """A log of one version or more, after those of `log`. Of two on a day, the later counts."""
        parts: list[ChangeLog] = []
        before = None
        for date, now in _one_a_day(versions):
            if not parts and log is not None:
                parts, before = [log.up_to(date - 1)], log.on(date - 1)
            old = np.nan if before is None else before.between(now.first, now.last).values
            rows, key = np.divmod(np.flatnonzero(differ(old, now.values)), now.values.shape[1])
            numbers = date, (now.first, now.last, now.awaited), len(key)
            cells = now.days[rows].astype(np.int32), key.astype(np.int32)
            kind = replace(now, values=now.values[:0].copy(), ending=None)
            dates, spans, sizes = (np.array([number], np.int32) for number in numbers)
            parts.append(cls(kind, dates, spans, sizes, *cells, now.values[rows, key]))
            before = now
        columns = ("dates", "spans", "sizes", *_CELLS)
        joined = (np.concatenate([getattr(part, name) for part in parts]) for name in columns)
        return cls(parts[-1].kind, *joined)

    def replay(self, since: int = -NEVER) -> Iterator[Version]:
        """The versions from a day on. They share memory, so each is good until the next is made."""
        if not len(self.dates):
            return
        origin, step = int(self.spans[:, 0].min()), self.kind.step
        rows = max(0, step.between(origin, self.spans[:, 1].max()) + 1)
        grid = np.full((rows, self.kind.values.shape[1]), np.nan)
        for date, span, size, end in zip(
            self.dates.tolist(), self.spans.tolist(), self.sizes, self.sizes.cumsum(), strict=True
        ):
            own, (first, last, awaited) = slice(end - size, end), span
            grid[step.between(origin, self.day[own]), self.key[own]] = self.value[own]
            if date >= since:
                values = grid[step.between(origin, first) :][
                    : max(0, step.between(first, last) + 1)
                ]
                yield date, replace(self.kind, first=first, values=values, awaited=awaited)

    def on(self, date: int) -> ReportedCounts | None:
        """The newest version on or before a day, if there is one."""
        log = self.up_to(date)
        return next(log.replay(log.dates[-1]))[1] if len(log.dates) else None

    def up_to(self, date: int) -> "ChangeLog":
        """Without the vintages after a day."""
        kept = self.dates <= date
        cells = slice(self.sizes[kept].sum())
        versions = self.dates[kept], self.spans[kept], self.sizes[kept]
        return ChangeLog(self.kind, *versions, self.day[cells], self.key[cells], self.value[cells])

    def until(self, last: int) -> "ChangeLog":
        """With all of its vintages, but nothing about the dates after `last`."""
        if not (self.spans[:, 1] > last).any():
            return self
        spans = self.spans.copy()
        step, ends = self.kind.step, spans[:, 1]
        spans[:, 1] = step.shift(ends, step.between(ends, last).clip(max=0))
        spans[spans[:, 2] > last, 2] = NEVER
        return replace(self._where(self.day <= last), spans=spans)

    def select(self, keys: np.ndarray) -> "ChangeLog":
        """For some locations alone, whose keys become 0, 1 and so on."""
        moved = np.full(self.kind.values.shape[1], -1, np.int32)
        moved[keys] = np.arange(len(keys))
        log = self._where(moved[self.key] >= 0)
        return replace(log, kind=self.kind.select(keys), key=moved[log.key])

    def _where(self, kept: np.ndarray) -> "ChangeLog":
        sizes = [part.sum() for part in np.split(kept, self.sizes.cumsum())[:-1]]
        cells = {name: getattr(self, name)[kept] for name in _CELLS}
        return replace(self, sizes=np.array(sizes, np.int32), **cells)

    def variables(self, name: str) -> dict[str, xr.DataArray]:
        attrs = {
            "long_name": "first, last and first awaited day from 1970-01-01, and cells changed",
            "step": int(self.kind.step.days),
            "period": self.kind.calendar.period,
            "locations": self.kind.values.shape[1],
            "cumulative": int(self.kind.cumulative),
            "absent": self.kind.absent or "",
            "averaged": int(self.kind.averaged),
            "newcomers": " ".join(map(str, self.kind.newcomers)),
        }
        along, spans = f"{name}_vintage", np.column_stack([self.spans, self.sizes])
        dates = along, to_dates(self.dates), {"long_name": long_name(along)}
        stored = {
            name + _SPAN: xr.DataArray(
                spans, dims=(along, _BOUND), coords={along: dates}, attrs=attrs
            )
        }
        for part, title in _CELLS.items():
            stored[f"{along}_{part}"] = xr.DataArray(
                getattr(self, part), dims=f"{along}_change", attrs={"long_name": title}
            )
        return stored


def logs_of(cube: xr.Dataset) -> dict[str, ChangeLog]:
    """A cube's logs by the name of their series; none if it has no vintages."""
    logs = {}
    for name in _logged(cube):
        spans, along = cube[name + _SPAN], f"{name}_vintage"
        if not _is_whole(cube, name):
            raise StgpError(
                f"{source_of(cube, 'cube')}: its vintages of {name} are damaged; cut a cube with "
                "sel or isel on `location` and `time`, or with as_of, or prepare it afresh"
            )
        spans = spans.transpose(along, _BOUND)
        attrs, dates = spans.attrs, to_days(cube[along].values).astype(np.int32)
        empty = np.empty((0, int(attrs["locations"])))
        calendar = CALENDARS[attrs.get("period", "week")]
        step = DAYS if attrs["step"] == 1 else calendar
        kind = ReportedCounts(0, step, empty, bool(attrs["cumulative"]), attrs["absent"] or None)
        kind = replace(kind, summed_to=calendar)
        newcomers = tuple(map(int, attrs.get("newcomers", "").split()))
        kind = replace(kind, averaged=bool(attrs.get("averaged")), newcomers=newcomers)
        cells = (cube[f"{along}_{part}"].values for part in _CELLS)
        logs[name] = ChangeLog(kind, dates, spans.values[:, :3], spans.values[:, 3], *cells)
    return logs


def with_logs(cube: xr.Dataset, logs: Mapping[str, ChangeLog]) -> xr.Dataset:
    """The cube with these logs in place of its own. Without keys, its locations are numbered."""
    keys = cube.get(KEY)
    if keys is None:
        attrs = {"long_name": "the number by which the vintages know the location"}
        keys = xr.DataArray(np.arange(cube.sizes["location"], dtype=np.int32), dims="location")
        keys = keys.assign_attrs(attrs)
    stored = {KEY: keys} if logs else {}
    for name, log in logs.items():
        stored |= log.variables(name) if len(log.dates) else {}
    return without_logs(cube).assign(stored)


def without_logs(cube: xr.Dataset) -> xr.Dataset:
    dims = [f"{name}_vintage{end}" for name in _logged(cube) for end in ("", "_change")]
    return cube.drop_dims(dims, errors="ignore").drop_vars(KEY, errors="ignore")


def _is_whole(cube: xr.Dataset, name: str) -> bool:
    """Whether a log has escaped what `where`, `reindex` or a cut of its own dimensions does."""
    spans, parts = cube[name + _SPAN], [f"{name}_vintage_{part}" for part in _CELLS]
    if spans.ndim != 2 or "step" not in spans.attrs or spans.dtype.kind != "i":
        return False
    if KEY not in cube or cube[KEY].dtype.kind != "i" or cube[KEY].dims != ("location",):
        return False
    size = spans.isel({_BOUND: -1}).values.sum()
    return all(part in cube and cube[part].shape == (size,) for part in parts)


def _logged(cube: xr.Dataset) -> list[str]:
    return [name.removesuffix(_SPAN) for name in map(str, cube.data_vars) if name.endswith(_SPAN)]


def _one_a_day(versions: Iterable[Version]) -> Iterator[Version]:
    held = None
    for version in versions:
        if held is not None and held[0] != version[0]:
            yield held
        held = version
    if held is not None:
        yield held
