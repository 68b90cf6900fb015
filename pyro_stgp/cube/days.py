"""Days as whole numbers, counted from 1970-01-01."""

import numpy as np
import pandas as pd

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def show(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def weekday(day: int) -> str:
    return WEEKDAYS[(day + 3) % 7].capitalize()


def to_days(dates: np.ndarray) -> np.ndarray:
    return dates.astype("datetime64[D]").astype(int)


def to_index(first: int, count: int, step: int) -> pd.DatetimeIndex:
    return pd.date_range(show(first), periods=count, freq=f"{step}D", unit="ns")
