"""The main job from end to end, on a simulated epidemic."""

import logging
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from pyro_stgp.cube.contract import save_cube
from pyro_stgp.evaluation.backtests import backtest
from pyro_stgp.evaluation.results import readable, save_backtest
from pyro_stgp.evaluation.scores import score
from pyro_stgp.forecaster import fit
from pyro_stgp.ingest.preparation import prepare
from pyro_stgp.prediction.forecasts import save_forecast
from pyro_stgp.report import figures
from pyro_stgp.report.page import write_report
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.simulation.epidemic import as_tables, simulate
from pyro_stgp.storage import PathLike

log = logging.getLogger(__name__)
_HORIZON, _TESTED_WEEKS = 2, 6


def run_demo(folder: PathLike, locations: int = 300, weeks: int = 40, **options: Any) -> Path:
    """Write every step's files into `folder`, and return the report's path."""
    out, truth = Path(folder), simulate(locations, weeks)
    log.info("1/5 Simulating %d made-up regions for %d weeks, as CSV files.", locations, weeks)
    cases, regions, adjacency = (out / f"{name}.csv" for name in ("cases", "regions", "adjacency"))
    for table, path in zip(as_tables(truth), (cases, regions, adjacency), strict=True):
        write_csv(table, path)

    log.info("2/5 Preparing a weekly cube from them.")
    cube = prepare(cases, regions, adjacency, cumulative=False, start=truth["time"].values[0])
    cube.attrs.update(title=truth.attrs["title"], source=truth.attrs["source"])
    save_cube(cube, out / "cube.nc")

    log.info("3/5 Fitting the model, and forecasting %d weeks.", _HORIZON)
    model = fit(cube, horizons=range(1, _HORIZON + 1), **options)
    model.save(out / "model.nc")
    forecast = model.forecast(cube, _HORIZON)
    save_forecast(forecast, out / "forecasts.csv")

    log.info("4/5 Backtesting the last %d weeks.", _TESTED_WEEKS)
    past = backtest(cube, _TESTED_WEEKS, **options)
    save_backtest(past, out / "backtest")
    scores = score(past)[["model", "precision", "recall", "f1", "mae", "cover95"]]
    log.info("Scores on the simulated data, one week ahead:\n%s", readable(scores))

    log.info("5/5 Drawing the figures and the report.")
    figures.save(_overview(cube, forecast, past), out / "figures.png", dpi=100)
    write_report(model, cube, out / "report.html", backtest=past)
    return out / "report.html"


def _overview(cube: xr.Dataset, forecast: xr.Dataset, past: xr.Dataset) -> Figure:
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    axes = figure.subplots(2, 2).ravel()
    likeliest = forecast["hotspot_probability"].isel(horizon=0).idxmax().item()
    figures.hotspot_map(cube, ax=axes[0])
    figures.probability_map(cube, forecast, ax=axes[1])
    figures.case_forecast(cube, forecast, likeliest, ax=axes[2])
    figures.precision_recall(past, ax=axes[3])
    return figure
