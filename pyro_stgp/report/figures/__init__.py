"""Matplotlib figures. Each takes xarray datasets and an optional `ax`, and returns the axes."""

from pyro_stgp.report.figures.canvas import save
from pyro_stgp.report.figures.clusters import cluster
from pyro_stgp.report.figures.curves import precision_recall, reliability
from pyro_stgp.report.figures.delays import delay_curves
from pyro_stgp.report.figures.kernels import component_map, focus_map, influence_map
from pyro_stgp.report.figures.maps import covariate_map, hotspot_map, interval_map, probability_map
from pyro_stgp.report.figures.series import (
    case_forecast,
    case_history,
    case_nowcast,
    probability_history,
)

__all__ = [
    "case_forecast",
    "case_history",
    "case_nowcast",
    "cluster",
    "component_map",
    "covariate_map",
    "delay_curves",
    "focus_map",
    "hotspot_map",
    "influence_map",
    "interval_map",
    "precision_recall",
    "probability_history",
    "probability_map",
    "reliability",
    "save",
]
