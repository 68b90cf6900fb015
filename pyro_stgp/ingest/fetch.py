"""Download public data sets into a folder that serves as their cache."""

import json
import logging
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import pooch
import requests

from pyro_stgp.errors import DiskError, StgpError
from pyro_stgp.phrases import clipped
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
_GITHUB = "https://raw.githubusercontent.com"
_FLUSIGHT = f"{_GITHUB}/cdcepi/FluSight-forecast-hub/main"
_STATES = (
    "al,ak,az,ar,ca,co,ct,de,dc,fl,ga,hi,id,il,in,ia,ks,ky,la,me,md,ma,mi,mn,ms,mo,mt,ne,nv,nh,nj,"
    "nm,ny_minus_jfk,nc,nd,oh,ok,or,pa,ri,sc,sd,tn,tx,ut,vt,va,wa,wv,wi,wy,pr"
)
# From the first week of Delphi's laboratory results, until the hub's own series has a whole season.
# Without a key, it takes 60 requests an hour, each with at most two lists or ranges.
_DELPHI = f"https://api.delphi.cmu.edu/epidata/{{}}/?epiweeks=201640-202326&regions={_STATES}"
HISTORY = ("illness", "tests")  # years that are over, so they are never downloaded again


def _hub(repository: str, cases: str) -> dict[str, str]:
    return {
        "cases": f"{repository}/target-data/{cases}",
        "regions": f"{_CENSUS}/geo/tiger/GENZ2019/shp/cb_2019_us_state_20m.zip",  # no hub has a map
        "population": f"{_FLUSIGHT}/auxiliary-data/locations.csv",
        "tasks": f"{repository}/hub-config/tasks.json",
        "admin": f"{repository}/hub-config/admin.json",
        "schema": f"{repository}/hub-config/model-metadata-schema.json",
    }


FLUSIGHT = _hub(_FLUSIGHT, "target-hospital-admissions.csv") | {
    "visits": f"{_FLUSIGHT}/target-data/target-ed-visits-prop.csv",
    "illness": _DELPHI.format("fluview"),
    "tests": _DELPHI.format("fluview_clinical"),
}
# By what each file is: for most, the flag of `stgp prepare` that takes it.
DATA_SETS = {
    "us-covid": US_COVID,
    "flusight": FLUSIGHT,
    "covid-hub": _hub(f"{_GITHUB}/CDCgov/covid19-forecast-hub/main", "time-series.parquet"),
    "rsv-hub": _hub(f"{_GITHUB}/CDCgov/rsv-forecast-hub/main", "time-series.parquet"),
}
_PAUSES = (1, 4)  # seconds before each further try
_log = logging.getLogger(__name__)


def paths_in(folder: PathLike, addresses: Mapping[str, str]) -> dict[str, Path]:
    """Where each file is kept. A query's answer is named after its endpoint."""
    parts = {role: urlsplit(url) for role, url in addresses.items()}
    return {
        role: Path(folder, Path(url.path).name + ".json" * bool(url.query))
        for role, url in parts.items()
    }


def fetch(
    addresses: Mapping[str, str], folder: PathLike, *, refresh: bool = False, progress: bool = True
) -> dict[str, Path]:
    """Download the files that the folder lacks. Each is there in whole or not at all."""
    paths = paths_in(folder, addresses)
    for role, path in paths.items():
        if path.is_file() and (role in HISTORY or not refresh):
            continue
        _log.info("Downloading %s", addresses[role].partition("?")[0])
        try:
            with atomic(path) as scratch:
                _download(addresses[role], scratch, progress)
                if role in HISTORY:
                    epidata(scratch, addresses[role])
        except StgpError as error:
            if role not in HISTORY or isinstance(error, DiskError):
                raise
            # That must not hold up a submission.
            _log.warning("Warning: %s is missing, so there is no history. %s", path, error)
    return paths


def epidata(path: Path, source: PathLike) -> list[dict[str, Any]]:
    """The rows of an answer of Delphi's, whose status is 200 also when it has none or too many."""
    try:
        answer = json.loads(path.read_bytes())
        if answer["result"] == 1 and answer["epidata"]:
            return answer["epidata"]
        problem = f"says {clipped(answer['message'])!r}"
    except (ValueError, KeyError, TypeError):
        problem = "is no answer of Delphi's"
    raise StgpError(f"{source}: {problem}; fetch it again later")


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
