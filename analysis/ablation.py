"""Does each part of the model earn its place? Scores without it, and the change from the whole."""

from dataclasses import replace
from typing import Any

import xarray as xr
from study import Study, flags, main, timed_scores

from pyro_stgp.cube.contract import covariate_names, open_cube, until
from pyro_stgp.errors import StgpError
from pyro_stgp.evaluation.backtests import Entry, study_config
from pyro_stgp.evaluation.scores import differences

CHANGES: dict[str, dict[str, Any]] = {
    "without the prior": {"prior": "none"},
    "without f": {"latent_field": False},
    "stationary kernel": {"spatial_kernel": "stationary"},
    "delta = 0": {"delta": 0},
    "without daily features": {"daily_features": False},
    # Gaussian cases need a fit for each horizon, so read that row against the one before it.
    "a fit for each horizon": {"one_fit": False},
    "Gaussian cases": {"one_fit": False, "case_likelihood": "gaussian"},
}
SCORES = ["f1", "ap", "onset_ap", "brier", "mae", "wis", "cover95", "cpu_seconds"]


def with_mobility(study: Study) -> xr.Dataset:
    """The first cube, plus the covariates that only the second has."""
    path, cube = study.args.mobility, study.cube
    second = until(open_cube(path), cube["time"].values[-1])
    added = [name for name in covariate_names(second) if name not in cube]
    if not added or not all(
        cube.indexes[k].isin(second.indexes[k]).all() for k in ("time", "location")
    ):
        raise StgpError(
            f"{path}: must have the weeks and locations of {study.args.cube}, and a covariate "
            "more; prepare it with the same command and the mobility file"
        )
    print(f"Mobility is {', '.join(added)}.")
    return cube.assign(second[added].reset_coords(drop=True))


def ablation(study: Study) -> None:
    full = study_config(study.preset, study.options)
    richer = with_mobility(study) if study.args.mobility else None
    entries = {"full": Entry(full)}
    for name, change in CHANGES.items():
        needs = {"delta = 0": "hotspot", "without daily features": "daily_cases"}.get(name, "cases")
        if needs in study.cube and (config := replace(full, **change)) != full:
            entries[name] = Entry(config)
        else:
            print(f"Left out, as it does not apply to this cube and these options: {name}.")
    result = study.run(entries)
    if richer is not None:
        more = study.run({"with mobility": Entry(full)}, richer).drop_sel(model="last-week")
        result = xr.concat(
            [result, more], "model", data_vars="minimal", coords="minimal", compat="equals"
        ).sel(model=[*entries, "with mobility", "last-week"])
    study.write("ablation", timed_scores(result).filter(["model", "horizon", *SCORES]))
    changes = differences(result, against=["full"])
    shown = "model != 'last-week' and score in ('f1', 'ap', 'wis')"
    study.write("ablation_differences", changes.query(shown))


if __name__ == "__main__":
    parser = flags(__doc__, preset="default")
    parser.add_argument("--mobility", metavar="CUBE", help="the same cube, with mobility added")
    main(parser, ablation)
