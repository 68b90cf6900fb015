"""Days as whole numbers, counted from 1970-01-01."""

import numpy as np
import pandas as pd

from pyro_stgp.errors import StgpError

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def show(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def weekday(day: int) -> str:
    return WEEKDAYS[(day + 3) % 7].capitalize()


def to_days(dates: np.ndarray) -> np.ndarray:
    return dates.astype("datetime64[D]").astype(int)


def to_dates(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[ns]")


def day_number(date: "str | np.datetime64 | pd.Timestamp", what: str) -> int:
    try:
        # pandas would take a number for nanoseconds, and guess the order of 01/02/2021.
        stamp = pd.to_datetime(str(date), format="ISO8601")
        return int(np.datetime64(stamp.date().isoformat(), "D").astype(int))
    except (ValueError, TypeError):
        raise StgpError(f"{what} {date}: is not a date; write it as YYYY-MM-DD") from None
