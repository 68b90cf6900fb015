"""Download public data sets into a folder that serves as their cache."""

import json
import logging
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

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
_FLUSIGHT = "https://raw.githubusercontent.com/cdcepi/FluSight-forecast-hub/main"
FLUSIGHT = {
    "cases": f"{_FLUSIGHT}/target-data/target-hospital-admissions.csv",
    "regions": f"{_CENSUS}/geo/tiger/GENZ2019/shp/cb_2019_us_state_20m.zip",  # the hub has no map
    "population": f"{_FLUSIGHT}/auxiliary-data/locations.csv",
    "tasks": f"{_FLUSIGHT}/hub-config/tasks.json",
}


class DataSet(NamedTuple):
    addresses: Mapping[str, str]  # by the flag of `stgp prepare` that takes each, or "tasks"
    flags: str
    remark: str


DATA_SETS = {
    "us-covid": DataSet(
        US_COVID,
        "-o us.nc",
        "The New York Times file ends on 2022-05-13, so it serves studies of the past only.",
    ),
    "flusight": DataSet(
        FLUSIGHT,
        "--incident -o flusight.nc",
        "The hub adds admissions each week; --refresh gets them. `stgp export --hub` takes "
        "tasks.json.",
    ),
}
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
    downloader = pooch.HTTPDownloader(
        progressbar=progress, timeout=60, chunk_size=1 << 16, hooks={"response": _insist_on_length}
    )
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
    if not _is_whole(path):
        raise StgpError(f"{url}: gave a file that is cut short; run this again, {by_hand}")


def _insist_on_length(response: requests.Response, **_: object) -> None:
    response.raw.enforce_content_length = True  # urllib3 1.26 takes a cut-off answer for a whole


def _is_whole(path: Path) -> bool:
    """As far as its format shows, for a server that does not say how long its answer is."""
    if path.suffix == ".json":
        try:
            json.loads(path.read_bytes())
        except ValueError:
            return False
    return path.suffix != ".zip" or zipfile.is_zipfile(path)
