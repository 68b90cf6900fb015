"""What the user settled about their files, and the account of what was done with them."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pyro_stgp.errors import StgpError

WARNING = "Warning: "
ROLES = (
    *("date", "year", "week", "id", "cases", "deaths", "hotspot", "as_of"),
    *("region_id", "name", "group", "lon", "lat", "population", "from", "to"),
)
CHOICES = {
    "date_order": ("day-first", "month-first"),
    "week_system": ("iso", "mmwr"),
    "week_dates": ("start", "end"),
    "decimal": ("point", "comma"),
    "absent": ("zero", "missing"),
    "duplicates": ("sum", "max", "last"),
}


@dataclass
class Reading:
    """One run of `prepare`. A setting left as None is worked out from each file, or asked for."""

    columns: Mapping[str, str] = field(default_factory=dict)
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
    account: list[str] = field(default_factory=list, init=False)
    found: set[str] = field(default_factory=set, init=False)  # roles of `columns` seen in a file

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise StgpError(f"{name} is {getattr(self, name)!r}; use {' or '.join(choices)}")
        if unknown := sorted(set(self.columns) - set(ROLES)):
            raise StgpError(f"--column {unknown[0]}: no such role; use {', '.join(ROLES)}")
        if isinstance(self.missing, str):
            self.missing = [self.missing]
        try:
            codecs.encode("", self.encoding or "utf-8").decode(self.encoding or "utf-8")
        except (LookupError, TypeError, AttributeError):
            raise StgpError(f"--encoding {self.encoding}: unknown; try cp1252 or cp1250") from None

    def note(self, text: str) -> None:
        if text not in self.account:
            self.account.append(text)

    def warn(self, text: str) -> None:
        self.note(WARNING + text)

    def check_columns_found(self) -> None:
        for role in sorted(set(self.columns) - self.found):
            raise StgpError(
                f"--column {role}={self.columns[role]}: no file has that column in that role; "
                "check its spelling"
            )
