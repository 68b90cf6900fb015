"""The colours and dates of figures and the report."""

import numpy as np
import pandas as pd

# Okabe and Ito's palette, which people with any colour blindness can tell apart.
BLUE, RED, ORANGE = "#0072B2", "#D55E00", "#E69F00"
PALETTE = BLUE, RED, "#009E73", ORANGE, "#CC79A7", "#56B4E9"
INK, GREY, BLANK = "#1c2430", "#6b7480", "#d5d8dc"


def day_name(date: np.datetime64 | pd.Timestamp, short: bool = False) -> str:
    day = pd.Timestamp(date)
    return f"{day.day} {day:{'%b' if short else '%B'} %Y}"
