"""Download public data sets into a folder that serves as their cache."""

import logging
import time
from collections.abc import Mapping
from pathlib import Path

import pooch
import requests

from pyro_stgp.errors import StgpError
from pyro_stgp.storage import PathLike, atomic

_CENSUS = "https://www2.census.gov"
US_COVID = {
    "cases": "https://raw.githubusercontent.com/nytimes/covid-19-data/master/us-counties.csv",
    "regions": f"{_CENSUS}/geo/docs/maps-data/data/gazetteer/2019_Gazetteer/"
    "2019_Gaz_counties_national.zip",
    "population": f"{_CENSUS}/programs-surveys/popest/datasets/2010-2019/counties/totals/"
    "co-est2019-alldata.csv",
    "adjacency": f"{_CENSUS}/geo/docs/reference/county_adjacency.txt",
    "outlines": f"{_CENSUS}/geo/tiger/GENZ2019/shp/cb_2019_us_county_20m.zip",
    "covariates": "https://www.gstatic.com/covid19/mobility/Global_Mobility_Report.csv",
}
DATA_SETS = {"us-covid": US_COVID}
_PAUSES = (1, 4)  # seconds before each further try
_log = logging.getLogger(__name__)


def paths_in(folder: PathLike, addresses: Mapping[str, str]) -> dict[str, Path]:
    """Where each file is kept, by the argument of `prepare` that takes it."""
    return {role: Path(folder) / url.rpartition("/")[2] for role, url in addresses.items()}


def fetch(
    addresses: Mapping[str, str], folder: PathLike, *, refresh: bool = False, progress: bool = True
) -> dict[str, Path]:
    """Download the files that the folder lacks. Each is there in whole or not at all."""
    paths = paths_in(folder, addresses)
    for role, path in paths.items():
        if refresh or not path.is_file():
            _log.info("Downloading %s", addresses[role])
            with atomic(path) as scratch:
                _download(addresses[role], scratch, progress)
    return paths


def _download(url: str, path: Path, progress: bool) -> None:
    downloader = pooch.HTTPDownloader(progressbar=progress, timeout=60, chunk_size=1 << 16)
    by_hand = f"or save the file yourself in {path.parent}"
    for pause in (*_PAUSES, None):
        try:
            downloader(url, str(path), None)
            break
        except requests.RequestException as error:
            status = None if error.response is None else error.response.status_code
            if status is not None and status < 500 and status != 429:
                raise StgpError(
                    f"{url}: the server answered {status}; look for the file on its publisher's "
                    f"site and save it in {path.parent}"
                ) from error
            if pause is None:
                reason = f"the server answered {status}" if status else "no whole answer came"
                raise StgpError(
                    f"{url}: {reason} in {len(_PAUSES) + 1} tries; check the network and run "
                    f"this again, {by_hand}"
                ) from error
            time.sleep(pause)
    with path.open("rb") as file:
        start = file.read(200).lstrip().lower()
    if not start or start.startswith((b"<!doctype html", b"<html")):
        raise StgpError(f"{url}: gave a web page or nothing, not data; try later, {by_hand}")
