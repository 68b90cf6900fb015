"""A fitted model as ArviZ groups.

What the model says of every week and location is on (time, location). Outcomes are on
`cases_row` and `hotspot_row`, which hold only the known ones, since ArviZ takes no gaps.
"""

import logging
from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from pyro_stgp.config import UNTRAINED_CASES
from pyro_stgp.cube.calendar import calendar_of
from pyro_stgp.diagnostics import adapter
from pyro_stgp.diagnostics.program import EXPECTED, GRID, Program
from pyro_stgp.diagnostics.programs import program_of
from pyro_stgp.diagnostics.subset import Locations, Weeks, choose
from pyro_stgp.errors import StgpError
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.inference.seeding import seeded
from pyro_stgp.storage import stamp

log = logging.getLogger(__name__)
DRAWS = 400
_PRIOR_SHARE = 4  # the prior is only looked at, and gets one draw in so many
_TIE_BREAK = 1e-9
_DESCRIPTIONS = {
    "f": "the latent field",
    "expected_cases": "expected new cases, given the field",
    "hotspot_probability": "probability of a hotspot, given the field",
    "mean": "expected new cases from the covariates alone",
    "cases": "new cases in the {}",
    "hotspot": "1 if the {} is a hotspot",
    "was_hotspot": "1 if the forecast's origin {} is a hotspot",
}
Arrays = dict[str, np.ndarray]


def to_arviz(
    model: Forecaster,
    cube: xr.Dataset,
    horizon: int = 1,
    *,
    weeks: Weeks = None,
    locations: Locations = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> Any:
    """Draw from a fitted model, for ArviZ.

    Parameters
    ----------
    model : Forecaster
        From `fit` or `load`.
    cube : xarray.Dataset
        The cube that it was fitted to.
    horizon : int
        The one to draw from.
    weeks : int or list of dates, optional
        The latest so many weeks or months, or these.
    locations : int or list of str, optional
        So many at random, or these ids. Left out, `weeks` and `locations` are chosen to make
        about 8,000 location-weeks.
    draws : int
        100 or more. The prior gets a quarter as many.
    seed : int
        Fixes the draws and the random locations.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        The first with ArviZ 0.23, and the second with ArviZ 1.x. Its group `predictions` holds
        the forecast's draws at every horizon, and at all locations unless some are chosen.

    Examples
    --------
    >>> cube = stgp.simulate(12, 10)
    >>> model = stgp.fit(cube, horizons=[1], epochs=1, progress=False)
    >>> stgp.to_arviz(model, cube, weeks=2, locations=3, draws=100).posterior["f"].shape
    (1, 100, 2, 3)
    """
    program = program_of(model, cube, horizon)
    if not model.config.delta:
        log.warning(UNTRAINED_CASES)
    tree = groups(program, horizon, weeks, locations, draws, seed)
    add_predictions(tree, model, cube, everywhere=locations is None)
    return adapter.container(tree)


def add_predictions(
    tree: xr.DataTree, model: Forecaster, cube: xr.Dataset, everywhere: bool
) -> None:
    """The issued draws of the weeks after the cube, in its own unit."""
    kept = tree["posterior"]
    made = model.forecast(cube, model.config.horizons, alarm="f1", samples=kept.sizes["draw"])
    names = {"case_samples": "cases", "hotspot_samples": "hotspot", "sample": "draw"}
    made = made[[name for name in names if name in made.data_vars]]
    made = made.rename({k: v for k, v in names.items() if k in made or k in made.dims})
    made = made.assign_coords(draw=kept["draw"].values, location=model.locations.astype(object))
    made = made if everywhere else made.sel(location=kept["location"].values)
    made = made.expand_dims(chain=[0]).transpose("chain", "draw", "horizon", "location")
    tree["predictions"] = made.drop_attrs(deep=False).drop_encoding()


def groups(
    program: Program, horizon: int, weeks: Weeks, locations: Locations, draws: int, seed: int
) -> xr.DataTree:
    rows, columns = choose(program.known, weeks, locations, draws, seed)
    period, program = calendar_of(program.known).period, program.of_weeks(rows)
    known = program.known.isel(location=columns).drop_dims("edge", errors="ignore")
    seen = [name for name in program.outcomes if known[name].notnull().any()]
    if not seen:
        raise StgpError(
            f"the chosen {period}s and locations have no reports; choose others, or more"
        )
    with seeded(program.device, seed, horizon):
        posterior = _draw(program, columns, draws, prior=False)
        prior = _draw(program, columns, draws // _PRIOR_SHARE, prior=True)
    rng = np.random.default_rng(seed)
    # ArviZ refuses a row whose draws are all equal, as they are wherever f has no effect.
    likelihood = {name: posterior[f"log_{name}"] for name in seen}
    for values in likelihood.values():
        values -= _TIE_BREAK * (1 + abs(values)) * rng.random(values.shape)

    unknown = [EXPECTED[name] for name in EXPECTED if name not in program.outcomes]

    def on_grid(drawn: Arrays) -> xr.Dataset:
        names = [
            name for name in ("f", *EXPECTED.values()) if name in drawn and name not in unknown
        ]
        variables = {name: (("draw", *GRID), drawn[name]) for name in names}
        return xr.Dataset(variables, {name: known[name] for name in GRID})

    constant = known.drop_vars(program.outcomes).assign(mean=(GRID, posterior["mean"][0]))
    parts = {
        "posterior": on_grid(posterior),
        "prior": on_grid(prior),
        "posterior_predictive": _in_rows(known, {name: posterior[name] for name in seen}),
        "prior_predictive": _in_rows(known, {name: prior[name] for name in seen}),
        "log_likelihood": _in_rows(known, likelihood),
        "observed_data": _in_rows(known, {name: known[name].values for name in seen}),
        "constant_data": constant,
    }
    counted = ("posterior_predictive", "prior_predictive", "observed_data")
    for group, part in parts.items():
        for name in map(str, part.data_vars):
            if group in counted and _are_counts(parts, counted, name):
                part[name] = part[name].astype(np.int64 if name == "cases" else np.int8)
            if name in _DESCRIPTIONS and group != "log_likelihood":
                part[name].attrs["long_name"] = _DESCRIPTIONS[name].format(period)
        if "draw" in part.dims:
            numbered = part.assign_coords(draw=np.arange(part.sizes["draw"]))
            parts[group] = numbered.expand_dims(chain=[0])
    config = program.stgp.config
    about = {"model": config.model_name, "horizon": horizon, "config": config.to_json()}
    about["period"] = period
    root = stamp(xr.Dataset(attrs={**about, "inference_library": "pyro"}), "diagnostics")
    return xr.DataTree.from_dict({"/": root, **parts})


def _draw(program: Program, columns: np.ndarray, draws: int, prior: bool) -> Arrays:
    """Arrays [draw, time, location], from the same draws of u in every batch of locations."""
    u = program.draw_u(draws, prior)
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    for batch in program.batches(columns, draws):
        made = program.given_u(u, draws, batch, score=not prior)
        made["mean"] = made["mean"].reshape(-1, *made["mean"].shape[-2:])[:1]
        for name, values in made.items():
            parts[name].append((values if "log_" in name else values.float()).cpu().numpy())
    return {name: np.concatenate(parts.pop(name), -1) for name in list(parts)}


def _in_rows(known: xr.Dataset, arrays: Arrays) -> xr.Dataset:
    data = xr.Dataset()
    for name, values in arrays.items():
        (t, i), row = np.nonzero(known[name].notnull().values), f"{name}_row"
        coords = {
            row: np.arange(len(t)),
            f"{name}_time": (row, known["time"].values[t]),
            f"{name}_location": (row, known["location"].values[i]),
        }
        data[name] = xr.DataArray(values[..., t, i], coords, ("draw", row)[3 - values.ndim :])
    return data


def _are_counts(parts: dict[str, xr.Dataset], groups: tuple[str, ...], name: str) -> bool:
    """ArviZ picks its plots by dtype, so an outcome is integer in all groups or in none."""
    arrays = (parts[group][name].values for group in groups)
    return all(((x == x.round()) & (abs(x) < 2.0**62)).all() for x in arrays)
