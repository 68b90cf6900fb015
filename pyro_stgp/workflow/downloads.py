"""What each edition's download brought to the cube, so that it can be taken back."""

import re
from typing import NamedTuple

import xarray as xr

from pyro_stgp.cube.contract import open_cube
from pyro_stgp.cube.days import day_number, to_days
from pyro_stgp.cube.reported import NEVER
from pyro_stgp.cube.retraction import Scope
from pyro_stgp.cube.vintages import vintage_dates
from pyro_stgp.workflow.editions import CUBE, Edition

_SPAN = re.compile(r": (?:daily|weekly|monthly) cases\b.*, (\S+) to (\S+), read as ")


class Download(NamedTuple):
    edition: int
    vintages: list[int]  # their days; none for a first file without a date
    first: int
    last: int
    dated_by: str  # "column", "flag" or "content"
    adds: bool

    @classmethod
    def of(cls, edition: int, cube: xr.Dataset, old: xr.Dataset | None) -> "Download":
        """By the cube's account, which the editions of every release have."""
        account = cube.attrs["history"].rpartition("\n\n")[2]
        days = to_days(vintage_dates(cube)).tolist()
        dated_by = "content" if ": is dated " in account else "flag"
        if re.search(r"vintages? of cases, published", account):
            held = 0 if old is None else max(1, len(vintage_dates(old)))
            dated_by, days = "column", days[held:] or days[-1:]
        else:
            days = days[-1:]
        found = _SPAN.search(account)
        first, last = (day_number(day, "") for day in found.groups()) if found else Scope()[:2]
        return cls(edition, days, first, last, dated_by, "are added to the cube's" in account)

    def scope(self) -> Scope:
        """With a day of its own, it may be a register, which states quiet dates after its last."""
        return Scope(self.first, self.last if self.dated_by == "content" else NEVER, self.adds)


def downloads_of(earlier: list[Edition], cube: xr.Dataset) -> list[Download]:
    """Those in the newest edition's `cube`. The ones of release 0.2 are told by their own cubes."""
    listed = [Download(**each) for each in earlier[-1].record.downloads]
    found: list[Download] = []
    old, digests = None, None
    for edition in earlier:
        record, path = edition.record, edition.folder / CUBE
        if listed and record.number >= listed[0].edition:
            found *= record.appended
            break
        if record.digests["cases"] != digests and record.number not in earlier[-1].record.retracted:
            new = open_cube(path) if path.is_file() else None
            if new is not None:
                download = Download.of(record.number, new, old if record.appended else None)
                if record.appended and old is None:  # the cube before it has been deleted
                    download = download._replace(vintages=download.vintages[-1:])
                found = [*found * record.appended, download]
            old = new
        digests = record.digests["cases"]
    first = to_days(vintage_dates(cube))[:1].tolist()
    return [each._replace(vintages=each.vintages or first) for each in found + listed]
