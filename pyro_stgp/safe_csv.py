"""CSV files that are safe to open in a spreadsheet."""

import re

import pandas as pd

from pyro_stgp.storage import PathLike, atomic, check_suffix

# A spreadsheet runs text that starts like this as a formula. Numbers such as -1 are left alone.
_FORMULA = r"^(?![+-]\d+(?:\.\d+)?$)(?='*[=+\-@\t\r])"


def defused(table: pd.DataFrame) -> pd.DataFrame:
    """With an apostrophe before any text that would run as a formula."""
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        values = pd.Series([v for v in table[name].unique() if isinstance(v, str)], dtype=object)
        if risky := {v: "'" + v for v in values[values.str.contains(_FORMULA)]}:
            safe[name] = table[name].astype(object).replace(risky)
    return safe


def restored(text: str) -> str:
    """A text from such a file, as it was before `defused`."""
    return text[1:] if text.startswith("'") and re.match(_FORMULA, text[1:]) else text


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    check_suffix(path, "CSV")
    with atomic(path) as scratch:
        defused(table).to_csv(scratch, index=False, lineterminator="\n")
