"""What the user settled about their files, and the account of what was done with them."""

import codecs
import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pyro_stgp.cube.account import WARNING
from pyro_stgp.errors import StgpError

if TYPE_CHECKING:
    from pyro_stgp.cube.calendar import Calendar

ROLES = (
    *("date", "year", "month", "week", "id", "cases", "deaths", "hotspot", "as_of"),
    *("region_id", "name", "group", "lon", "lat", "population", "from", "to"),
)
CHOICES = {
    "period": ("week", "month"),
    "date_order": ("day-first", "month-first"),
    "week_system": ("iso", "mmwr"),
    "week_dates": ("start", "end"),
    "decimal": ("point", "comma"),
    "absent": ("zero", "missing"),
    "duplicates": ("sum", "max", "last"),
}


class Undecided(StgpError):
    """An error that further flags would cure, if it names any."""

    def __init__(self, message: str, flags: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.flags = flags


@dataclass
class Reading:
    """One run of `prepare`. A setting left as None is worked out from each file, or asked for."""

    columns: Mapping[str, str] = field(default_factory=dict)
    period: str | None = None  # once the cases are read, theirs
    date_order: str | None = None
    week_system: str | None = None
    week_dates: str | None = None
    decimal: str | None = None
    absent: str | None = None
    duplicates: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    crs: str | None = None
    missing: Sequence[str] = ()
    rates: bool = False
    line_list: bool = False
    added: bool | None = None
    year: int | None = None
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    cumulative: bool | None = field(default=None, init=False)
    start: int | None = field(default=None, init=False)  # days, like the next three
    end: int | None = field(default=None, init=False)
    as_of: int | None = field(default=None, init=False)
    ending: int = field(default=2, init=False)  # any on which a week of daily counts ends
    daily: bool = field(default=False, init=False)  # whether the counts so far are days'
    recode: dict[str, str] = field(default_factory=dict, init=False)  # new codes, by loose old ones
    totals: set[str] = field(default_factory=set, init=False)  # ids that are sums of locations
    retracted: list[int] = field(default_factory=list, init=False)  # vintages that are not read
    account: list[str] = field(default_factory=list, init=False)
    found: set[str] = field(default_factory=set, init=False)  # roles of `columns` seen in a file

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise StgpError(f"{name} is {getattr(self, name)!r}; use {' or '.join(choices)}")
        if unknown := sorted(set(self.columns) - set(ROLES)):
            raise StgpError(f"--column {unknown[0]}: no such role; use {', '.join(ROLES)}")
        several = isinstance(self.missing, list | tuple | set)
        self.missing = list(map(str, self.missing if several else [self.missing]))
        self.where = _conditions(self.where)
        if self.year is not None:
            if not str(self.year).isdecimal() or not 1900 <= int(self.year) < 2200:
                raise StgpError(f"--year {self.year}: give a year from 1900 to 2199")
            self.year = int(self.year)
        if self.rates and (self.line_list or self.added):
            flag = "--line-list" if self.line_list else "--added"
            raise StgpError(f"{flag} gives counts, not rates; leave out one of the two")
        try:
            codecs.encode("", self.encoding or "utf-8").decode(self.encoding or "utf-8")
        except (LookupError, TypeError, AttributeError):
            raise StgpError(f"--encoding {self.encoding}: unknown; try cp1252 or cp1250") from None

    @property
    def calendar(self) -> "Calendar":
        from pyro_stgp.cube.calendar import CALENDARS  # `stgp --help` must not wait for NumPy

        return CALENDARS[self.period or "week"]

    def note(self, text: str) -> None:
        if text not in self.account:
            self.account.append(text)

    def warn(self, text: str) -> None:
        self.note(WARNING + text)

    def scratch(self) -> "Reading":
        """The same settings with an empty account, for work whose findings may go unused."""
        other = copy.copy(self)
        other.account, other.found, other.totals = [], set(self.found), set(self.totals)
        return other

    def adopt(self, scratch: "Reading") -> None:
        """Take over what was found in dating a table with a `scratch` of these settings."""
        self.columns, self.period = scratch.columns, scratch.period
        self.found |= scratch.found
        for text in scratch.account:
            self.note(text)

    def check_columns_found(self) -> None:
        if self.year is not None and "--year" not in self.found:
            raise StgpError(
                f"--year {self.year}: no file has weeks or months without their year; leave it "
                "out, and choose dates with --start and --end"
            )
        for role in sorted(set(self.columns) - self.found):
            raise StgpError(
                f"--column {role}={self.columns[role]}: no file has that column in that role; "
                "check its spelling"
            )


def _conditions(where: Any) -> dict[str, list[str]]:
    """The values to keep by column, from a mapping or from texts such as disease=flu."""
    if isinstance(where, Mapping):
        listed = {k: v if isinstance(v, list | tuple | set) else [v] for k, v in where.items()}
        return {str(column): list(map(str, values)) for column, values in listed.items()}
    conditions: dict[str, list[str]] = {}
    for text in where if isinstance(where, list | tuple) else [where]:
        column, sign, value = str(text).partition("=")
        if not sign:
            raise StgpError(f"--where {text}: give a column and a value, such as disease=flu")
        conditions.setdefault(column, []).append(value)
    return conditions
