"""What US files take for granted: FIPS codes, renamed counties and New York City."""

import re

import numpy as np

from pyro_stgp.ingest.files.headers import FIPS
from pyro_stgp.ingest.files.table import Cells, Table

_RENAMED = {"46113": "46102", "02270": "02158", "12025": "12086"}
SAME_COUNTY = _RENAMED | {new: old for old, new in _RENAMED.items()}
_MANHATTAN = "36061"
# Each of these publishes running totals, under headers that don't say so.
_PUBLISHERS = {
    "New York Times": {"date", "county", "state", "fips", "cases"},
    "JHU CSSE": {"uid", "admin2", "provincestate", "combinedkey"},
    "USAFacts": {"countyfips", "countyname", "statefips"},
}


def publisher(table: Table) -> str | None:
    return next((name for name, keys in _PUBLISHERS.items() if keys <= set(table.keys)), None)


def are_counties(ids: np.ndarray, title: str, lon: np.ndarray, lat: np.ndarray) -> bool:
    """Whether ids are county FIPS codes: by their column's name, or by their form and place."""
    if not all(re.fullmatch(r"\d{4,5}", text) for text in ids):
        return False
    # Nearly all county codes are odd, which tells them from postcodes and serial numbers.
    odd = np.mean([int(text) % 2 for text in ids]) > 2 / 3
    return title in FIPS or bool(odd and np.median(lon) < -64 and np.median(lat) > 17)


def census_codes(table: Table) -> Cells | None:
    """FIPS codes from the separate state and county codes of Census tables and maps."""
    for names in (("state", "county"), ("statefp", "countyfp")):
        if set(names) <= set(table.keys):
            parts = [table.cells(table.keys.index(name)) for name in names]
            if all(text.isdecimal() for part in parts for text in part.texts):
                pairs = zip(*(part.values() for part in parts), strict=True)
                return Cells.of([state.zfill(2) + county.zfill(3) for state, county in pairs])
    return None


def with_new_york_city(table: Table, ids: Cells) -> Cells:
    """Give Manhattan's code to the rows for the whole city, which have none."""
    column = table.find("name")
    if column is None:
        return ids
    names = table.cells(column)
    city = np.array([text.casefold() == "new york city" for text in names.texts])[names.codes]
    city &= np.array([not text[:1].isdigit() for text in ids.texts])[ids.codes]
    if not city.any():
        return ids
    table.warn(
        f"New York City has no FIPS code and is kept whole under {_MANHATTAN} (Manhattan), so the "
        "other four boroughs have no counts of their own."
    )
    return Cells(np.where(city, len(ids.texts), ids.codes), np.append(ids.texts, _MANHATTAN))
