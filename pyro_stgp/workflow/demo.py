"""Some weeks of the weekly run, on a simulated disease whose reports come late."""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from pyro_stgp.cube.contract import is_simulated, open_cube
from pyro_stgp.cube.vintages import snapshots
from pyro_stgp.errors import StgpError
from pyro_stgp.prediction.forecasts import open_forecast
from pyro_stgp.report import figures
from pyro_stgp.report.attention import leads
from pyro_stgp.report.outlook import Outlook
from pyro_stgp.report.unit import Unit
from pyro_stgp.report.unusual import told_clusters
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.simulation.reporting import with_late_reports
from pyro_stgp.simulation.seasonal import seasonal
from pyro_stgp.storage import PathLike, atomic, kind_of
from pyro_stgp.workflow.editions import CUBE, FORECAST, MODEL, REPORT
from pyro_stgp.workflow.job_file import JobFile
from pyro_stgp.workflow.job_text import write_job
from pyro_stgp.workflow.signals import read_clusters
from pyro_stgp.workflow.weekly import run_job

log = logging.getLogger(__name__)
_HORIZON, _ARCHIVED = 4, 6  # vintages from before the first run
_COPIED = (REPORT, CUBE, MODEL, "forecasts.csv")
_JOB, _PICTURE = "job.toml", "figures.png"


def run_demo(
    folder: PathLike, locations: int = 64, weeks: int = 170, runs: int = 4, **options: Any
) -> Path:
    """Write the inputs, the job file and its editions into `folder`; return the report's path."""
    out, truth = Path(folder), seasonal(locations, weeks)
    data = {name: f"{name}.csv" for name in ("cases", "regions")}
    _make_room(out, [*data.values(), *_COPIED, _JOB, _PICTURE, JobFile.output])
    log.info("Simulating %d made-up regions, with outbreaks and late reports.", locations)
    paths = {name: os.path.relpath(out / file) for name, file in data.items()}
    settings = {"title": truth.attrs["title"], "disease": "Winter fever", "horizon": _HORIZON}
    settings["model"] = options
    reading = {"incident": True, "absent": "missing", "rule": ["sd=2", "min_cases=20"]}
    write_job(out / _JOB, settings | {"data": paths | reading})
    regions = truth[["name", "group", "lon", "lat", "population", "geometry"]].to_dataframe()
    write_csv(regions.reset_index(names="id"), paths["regions"])

    late = with_late_reports(truth, vintages=_ARCHIVED + runs, delay=0.5)
    published = list(_vintages(late))
    for number in range(1, runs + 1):
        write_csv(pd.concat(published[: len(published) - runs + number]), paths["cases"])
        log.info("%d/%d A new %s has come: stgp run %s", number, runs, data["cases"], out / _JOB)
        with _quietly():
            edition = run_job(out / _JOB).edition.folder
    for name in _COPIED:
        with atomic(out / name) as scratch:
            shutil.copyfile(edition / name, scratch)
    cube, forecast = open_cube(out / CUBE), open_forecast(edition / FORECAST)
    clusters = read_clusters(edition)
    for lead in leads(cube, told_clusters(clusters, cube), Outlook(forecast, cube)):
        log.info("%s, %s: %s.", lead.name, lead.kind, lead.reason)
    totals = forecast["mean"].sel(horizon=[1, _HORIZON]).sum("location").values
    first, last = map(Unit().number, totals)
    log.info("Forecast: %s cases next week, and %s in week %d.", first, last, _HORIZON)
    figures.save(_overview(cube, forecast), out / _PICTURE, dpi=100)
    return out / REPORT


def _make_room(out: Path, names: list[str]) -> None:
    """Only an earlier demo is written over."""
    if not (taken := [name for name in names if (out / name).exists()]):
        return
    if (out / _JOB).exists():
        ours = JobFile.read(out / _JOB).title.startswith("Simulated")
    else:
        ours = kind_of(out / CUBE) == "cube" and is_simulated(open_cube(out / CUBE))
        ours &= JobFile.output not in taken
    if not ours:
        raise StgpError(f"{out / taken[0]}: is not the demo's; give an empty folder with -o")
    shutil.rmtree(out / JobFile.output, ignore_errors=True)


def _vintages(cube: xr.Dataset) -> Iterator[pd.DataFrame]:
    """The rows that each vintage adds or changes."""
    days, ids = cube["time"].values, cube["location"].values
    before = np.full(cube["cases"].shape, -1.0)
    for date, values in snapshots(cube):
        now = np.where(days[:, None] < date, values, -1)
        day, place = np.nonzero(~np.isclose(now, before, rtol=0, equal_nan=True))
        counts, before = pd.array(now[day, place], "Int64"), now
        yield pd.DataFrame(
            {"as_of": date, "week_end": days[day], "id": ids[place], "cases": counts}
        )


@contextmanager
def _quietly() -> Iterator[None]:
    """A run's warnings are on its report, and would bury the demo's few lines."""
    package = logging.getLogger("pyro_stgp")
    level = package.level
    package.setLevel(logging.ERROR)
    try:
        yield
    finally:
        package.setLevel(level)


def _overview(cube: xr.Dataset, forecast: xr.Dataset) -> Figure:
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    axes = figure.subplots(2, 2).ravel()
    likeliest = forecast["hotspot_probability"].sel(horizon=1).idxmax().item()
    figures.hotspot_map(cube, ax=axes[0])
    figures.probability_map(cube, forecast, ax=axes[1])
    figures.case_forecast(cube, forecast, likeliest, ax=axes[2])
    figures.delay_curves(cube, ax=axes[3])
    return figure
