"""All that differs between ArviZ 0.23 and 1.x. ArviZ is slow to import, so that waits for use."""

import warnings
from typing import Any

import numpy as np
import xarray as xr


def _arviz() -> tuple[Any, bool]:
    """The module, and whether it is from before 1.0."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 once a day
        import arviz

    return arviz, arviz.__version__.startswith("0.")


def container(tree: xr.DataTree) -> Any:
    """`InferenceData` for ArviZ 0.23, and the tree itself for 1.x."""
    arviz, old = _arviz()
    return arviz.InferenceData.from_datatree(tree) if old else tree


def psis(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normalised log weights [row, draw] that leave each row out, and its Pareto k."""
    arviz, old = _arviz()
    with np.errstate(all="ignore"):  # the tail's fit tries shapes that overflow, and drops them
        if old:
            return arviz.psislw(-log_likelihood)
        rows = xr.DataArray(log_likelihood, dims=("row", "draw"))
        weights, k = rows.azstats.psislw(dim="draw")
    return weights.transpose("row", "draw").values, k.values
