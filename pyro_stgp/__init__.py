"""Forecast disease hotspots and cases by region with a spatio-temporal Gaussian process."""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"  # pyproject.toml reads it from here
# Imported on first use: torch takes seconds to load, and `stgp --help` needs none of it.
_HOMES = {
    "append": "pyro_stgp.ingest.appending",
    "as_of": "pyro_stgp.cube.vintages",
    "prepare": "pyro_stgp.ingest.preparation",
    "Forecaster": "pyro_stgp.forecaster",
    "FocusKernel": "pyro_stgp.model.kernel",
    "backtest": "pyro_stgp.evaluation.backtests",
    "open_backtest": "pyro_stgp.evaluation.results",
    "score": "pyro_stgp.evaluation.scores",
    "tune": "pyro_stgp.evaluation.tuning",
    "detect": "pyro_stgp.signals.detection",
    "diagnose": "pyro_stgp.diagnostics.diagnosis",
    "to_arviz": "pyro_stgp.diagnostics.groups",
    "fit": "pyro_stgp.forecaster",
    "load": "pyro_stgp.forecaster",
    "open_forecast": "pyro_stgp.prediction.forecasts",
    "save_forecast": "pyro_stgp.prediction.forecasts",
    "season": "pyro_stgp.prediction.seasons",
    "StgpError": "pyro_stgp.errors",
    "open_cube": "pyro_stgp.cube.contract",
    "save_cube": "pyro_stgp.cube.contract",
    "simulate": "pyro_stgp.simulation.epidemic",
    "write_report": "pyro_stgp.report.page",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
