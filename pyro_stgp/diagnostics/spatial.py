"""Correlation between neighbours that the model has left in its residuals."""

import numpy as np
import scipy.sparse as sp
import xarray as xr

from pyro_stgp.config import Config
from pyro_stgp.cube.contract import adjacency
from pyro_stgp.diagnostics.finding import Finding, Z, refit, verdict

MOST_CORRELATION = 0.1


def neighbour_correlation(
    residuals: np.ndarray, graph: sp.csr_array
) -> tuple[float, float, np.ndarray]:
    """Moran's I of (time, location) within weeks: over all of them, its z, and week by week.

    The variance is taken over the ends of the same pairs, so that I lies within ±1 and gaps and
    islands change nothing. z allows each pair its own variance.
    """
    i, j = sp.triu(graph).nonzero()
    sums = []
    for week in residuals - np.nanmean(residuals):
        products = week[i] * week[j]
        squares = (week[i] ** 2 + week[j] ** 2) / 2
        sums.append([np.nansum(products), np.nansum(squares), np.nansum(products**2)])
    shared, variance, noise = np.array(sums).T
    with np.errstate(invalid="ignore"):  # NaN where no pair is known
        return shared.sum() / variance.sum(), shared.sum() / noise.sum() ** 0.5, shared / variance


def check_spatial(fitted: xr.Dataset, config: Config) -> Finding:
    graph, evidence = adjacency(fitted), xr.Dataset(coords={"time": fitted["time"].values})
    lines, faults = [], []
    for name, words in (("cases", "cases"), ("hotspot", "hotspots")):
        if name not in fitted:
            continue
        moran, z, weekly = neighbour_correlation(fitted[f"{name}_residual"].values, graph)
        if np.isnan(moran):
            continue
        evidence[f"{name}_moran"] = "time", weekly
        lines.append(f"{moran:.2f} for {words}")
        # One-sided: a field that fits closely leaves neighbours' residuals opposed.
        if moran > MOST_CORRELATION and z > Z:
            faults.append(f"For {words}, the model errs the same way in neighbouring places.")
    if not lines:
        return Finding("spatial", "in-sample", "skipped", "No two neighbours report together.")
    summary = f"The correlation of neighbours' residuals (Moran's I) is {' and '.join(lines)}."
    cure = refit(config, "more inducing_points", "latent_field")
    advice = f"Intervals for totals over several places may be too narrow: {cure}."
    return verdict("spatial", "in-sample", summary, faults, advice, evidence)
