"""What a user can ask of the signals, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from pyro_stgp.cube.contract import DateLike
from pyro_stgp.cube.days import day_number, show
from pyro_stgp.errors import StgpError
from pyro_stgp.signals.observations import DaySpan

Span = tuple[DateLike, DateLike]


@dataclass(frozen=True)
class Settings:
    """The arguments of `detect`."""

    periods: int = 1
    recurrence: float | None = None
    exclude: Sequence[Span] = ()
    days: int | None = None
    alert_at: int | None = None

    def __post_init__(self) -> None:
        _check_whole("periods", self.periods)
        for name, value in (("days", self.days), ("alert_at", self.alert_at)):
            if value is not None:
                _check_whole(name, value)
        if self.days is not None and self.periods != 1:
            raise StgpError("both periods and days are given; give one of them")
        if self.recurrence is not None and not _is_from_one_up(self.recurrence):
            unit = "periods" if self.days is None else "days"
            raise StgpError(f"recurrence is {self.recurrence!r}; give a number of {unit} from 1 up")
        self.excluded_days()

    def excluded_days(self) -> list[DaySpan]:
        if any(isinstance(span, str) or len(span) != 2 for span in self.exclude):
            raise StgpError(f"exclude is {self.exclude!r}; give a list of first and last dates")
        spans = [(day_number(a, "exclude"), day_number(b, "exclude")) for a, b in self.exclude]
        for first, last in spans:
            if first > last:
                raise StgpError(
                    f"exclude {show(first)}:{show(last)}: ends before it begins; give the earlier "
                    f"date first, as in {show(last)}:{show(first)}"
                )
        return spans


def _check_whole(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise StgpError(f"{name} is {value!r}; give a whole number from 1 up")


def _is_from_one_up(value: object) -> bool:
    return isinstance(value, Real) and 1 <= float(value) < np.inf
