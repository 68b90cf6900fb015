"""The colours and dates of figures and the report."""

import numpy as np
import pandas as pd

from pyro_stgp.cube.calendar import MONTHS, Calendar
from pyro_stgp.phrases import counted

# Okabe and Ito's palette, which people with any colour blindness can tell apart.
BLUE, RED, ORANGE = "#0072B2", "#D55E00", "#E69F00"
PALETTE = BLUE, RED, "#009E73", ORANGE, "#CC79A7", "#56B4E9"
INK, GREY, BLANK = "#1c2430", "#6b7480", "#d5d8dc"


def day_name(date: np.datetime64 | pd.Timestamp, short: bool = False) -> str:
    day = pd.Timestamp(date)
    return f"{day.day} {day:{'%b' if short else '%B'} %Y}"


def period_name(calendar: Calendar, end: np.datetime64 | pd.Timestamp, short: bool = False) -> str:
    """Such as "week ending 27 April 2014" or "June 2019". A `short` one suits a table."""
    if calendar == MONTHS:
        return f"{pd.Timestamp(end):{'%b' if short else '%B'} %Y}"
    return day_name(end, short) if short else f"week ending {day_name(end)}"


def period_title(calendar: Calendar, end: np.datetime64 | pd.Timestamp) -> str:
    name = period_name(calendar, end)
    return name[0].upper() + name[1:]


def in_passing(calendar: Calendar, end: np.datetime64 | pd.Timestamp) -> str:
    """Within a sentence on a dated page: "the week to 27 April", or "June 2019"."""
    if calendar == MONTHS:
        return period_name(calendar, end)
    return f"the week to {day_in_passing(end)}"


def day_in_passing(date: str | np.datetime64 | pd.Timestamp) -> str:
    """Such as "27 April"."""
    day = pd.Timestamp(date)
    return f"{day.day} {day:%B}"


def horizon_name(calendar: Calendar, horizon: int) -> str:
    if horizon > 0:
        return f"{counted(horizon, calendar.period)} ahead"
    return "nowcast" + f" {counted(-horizon, calendar.period)} later" * bool(horizon < 0)
