"""The nowcast to beat: a chain ladder, with intervals from its own past errors."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pyro_stgp.cube.contract import holds_rates
from pyro_stgp.evaluation.baselines import Week, last_week
from pyro_stgp.features.revisions import Triangle
from pyro_stgp.features.units import rate_unit

_PAIRS = 6  # of vintages that the factors come from, since delays drift
_PRIOR_REVISIONS = 200.0  # cases of a place's own, at which its factor counts as much as all's
_DISPERSION = 0.2  # of a large revision, as a share of it


def chain_ladder(
    cube: xr.Dataset, horizons: Sequence[int], levels: Sequence[float]
) -> dict[int, Week]:
    """Nowcasts of the cube's last weeks. A silent place repeats its last completed week."""
    unit = rate_unit(cube) or 1
    cases = cube["cases"].values.astype(float).clip(min=0) * unit
    spread = np.zeros((len(cases), len(levels), 1))
    if (triangle := Triangle.of(cube, unit)) is not None:
        added = _to_come(triangle, len(triangle.changes))[: len(cases)]
        errors = _error_quantiles(triangle, levels)[: len(cases)]
        cases[::-1][: len(added)] += added
        spread = np.zeros((len(cases), len(levels), cases.shape[1]))
        spread[::-1][: len(added)] = errors[..., None] * _scale(added)[:, None]
    completed, last = cube[["cases"]].copy(data={"cases": cases}), len(cases) - 1
    weeks = {}
    for horizon in horizons:
        (week,) = last_week(completed, [last], horizon, levels)
        quantiles = week["quantiles"] + spread[last + horizon]
        quantiles = (quantiles if holds_rates(cube) else quantiles.round()).clip(min=0)
        weeks[horizon] = {"mean": week["mean"] / unit, "quantiles": quantiles / unit}
    return weeks


def _to_come(triangle: Triangle, start: int, steps: int | None = None) -> np.ndarray:
    """What `steps` more vintages (all) add [week, I] to vintage `start`, by the pairs before it."""
    pairs = slice(max(start - _PAIRS, 0), start)
    known = ~np.isnan(triangle.changes[pairs])
    changes, counts = (
        np.where(known, values[pairs], 0).sum(0) for values in (triangle.changes, triangle.counts)
    )
    common = changes.sum(1, keepdims=True) / counts.sum(1, keepdims=True).clip(min=1)
    # A place's own factors count for more, the more cases they have moved in a week.
    moved = abs(common) * counts * triangle.per_week
    own = moved / (moved + _PRIOR_REVISIONS)
    rates = (own * changes / counts.clip(min=1) + (1 - own) * common).clip(min=-1)
    added = np.nan_to_num(triangle.counts[start]) * triangle.compounded(rates, steps)
    return _whole_weeks(triangle, added)


def _error_quantiles(triangle: Triangle, levels: Sequence[float]) -> np.ndarray:
    """Of the ladder's past errors over `_scale`, mirrored, for each age: [week, level]."""
    errors = []
    for start in range(1, len(triangle.changes)):
        came, steps = triangle.added(start)
        expected = _to_come(triangle, start, steps)
        errors.append((_whole_weeks(triangle, came) - expected) / _scale(expected))
    weeks = len(_whole_weeks(triangle, triangle.counts[-1]))
    found = np.zeros((weeks, len(levels)))
    for age, past in enumerate(np.hstack(errors) if errors else ()):
        if len(past := past[~np.isnan(past)]):
            found[age] = np.quantile(np.concatenate([past, -past]), levels)
    return found


def _whole_weeks(triangle: Triangle, rows: np.ndarray) -> np.ndarray:
    return triangle.by_week(rows)[bool(triangle.unfinished) :]


def _scale(added: np.ndarray) -> np.ndarray:
    return np.sqrt(1 + abs(added) + (_DISPERSION * added) ** 2)
