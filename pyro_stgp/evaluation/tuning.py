"""Cross-validation of options over folds that follow one another in time."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from pyro_stgp.cube import contract as cubes
from pyro_stgp.cube.contract import DateLike
from pyro_stgp.errors import StgpError
from pyro_stgp.evaluation.backtests import Entry, compare, study_config
from pyro_stgp.evaluation.baselines import LAST_WEEK
from pyro_stgp.evaluation.runner import Runner
from pyro_stgp.evaluation.scores import CASE_SCORES, HOTSPOT_SCORES, score
from pyro_stgp.features.history import History, open_history
from pyro_stgp.storage import PathLike, source_of

FOLDS = 5
MOST_CANDIDATES = 1000
COMBINED = "combined"
_HIGHER_IS_BETTER = ("precision", "recall", "f1", "ap", "onset_ap")
_NOMINAL = {"cover50": 0.5, "cover95": 0.95}


def tune(
    cube: xr.Dataset,
    grid: Mapping[str, Iterable[Any]],
    weeks: int | None = None,
    horizon: int = 1,
    preset: str = "default",
    *,
    history: History = (),
    until: DateLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    keep: PathLike | None = None,
    device: str = "auto",
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Backtest every combination of some options' values, in five folds that follow in time.

    Parameters
    ----------
    cube : xarray.Dataset
        If it has vintages, each origin sees only what was published by then.
    grid : dict
        The values to try for each option, such as ``{"delta": [0.1, 1]}``.
    weeks : int, optional
        The last so many weeks make the folds; by default, the later half. Each fold starts with
        a fresh fit to the weeks before it.
    horizon, preset, history, until, workers, scheduler, keep, device, progress
        As in `backtest`.
    **options
        Options of the model that are the same for all, as in `fit`.

    Returns
    -------
    xarray.Dataset
        A backtest with a model for each combination, for `score`.

    Examples
    --------
    >>> cube, quick = stgp.simulate(12, 10), {"epochs": 1, "latent_field": False}
    >>> tuned = stgp.tune(cube, {"delta": [0.1, 1]}, progress=False, **quick)
    >>> tuned["model"].values.tolist()
    ['delta=0.1', 'delta=1', 'last-week']
    """
    entries, cube = candidates(grid, preset, options), cubes.until(cubes.check_cube(cube), until)
    weeks = max(cube.sizes["time"] // 2, FOLDS) if weeks is None else weeks
    runner = Runner(workers, scheduler, keep, device, progress, open_history(history))
    return compare(cube, entries, weeks, horizon, runner, FOLDS)


def candidates(
    grid: Mapping[str, Iterable[Any]], preset: str, options: Mapping[str, Any]
) -> dict[str, Entry]:
    """Each combination, under a name that spells it as `--set` does: `delta=0.1 hidden=64,64`."""
    choices = {}
    for name, values in grid.items():
        if name == "preset":
            raise StgpError("the preset cannot be tuned; tune each preset's options in turn")
        if name in options:
            raise StgpError(f"option {name} is both set and tuned; give it once")
        listed = isinstance(values, Iterable) and not isinstance(values, str)
        choices[name] = list(values) if listed else []
    if not choices or not all(choices.values()):
        raise StgpError("give one or more values for each option to tune, such as delta 0 0.1 1")
    if (size := math.prod(map(len, choices.values()))) > MOST_CANDIDATES:
        raise StgpError(f"that makes {size:,} combinations; try at most {MOST_CANDIDATES:,}")
    entries = {}
    for values in itertools.product(*choices.values()):
        config = study_config(preset, {**options, **dict(zip(choices, values, strict=True))})
        entries[" ".join(f"{k}={_spelled(getattr(config, k))}" for k in choices)] = Entry(config)
    return entries


def criterion(cube: xr.Dataset, name: str | None) -> str:
    """The score to rank by: the one that is named, or else one that covers every output."""
    labelled = "hotspot" in cube
    if name is None:
        return COMBINED if labelled else "wis"
    if name not in (known := (COMBINED, *HOTSPOT_SCORES) * labelled + CASE_SCORES):
        raise StgpError(
            f"{source_of(cube, 'cube')}: cannot be scored by {name}; choose from {', '.join(known)}"
        )
    return name


def ranking(tuned: xr.Dataset, name: str) -> pd.DataFrame:
    """Candidates, best first, by one score over all folds: its mean over the horizons."""
    ours = tuned["model"].values[tuned["baseline"].values == 0]
    scores, by_fold = (_with_combined(score(tuned, by)) for by in (None, "fold"))
    whole = scores.groupby("model").mean().loc[ours]
    folds = by_fold.groupby(["model", "fold"])[name].mean().unstack()
    if name == COMBINED:  # it cannot tell alarm policies apart, so F1 breaks its ties
        whole = whole.sort_values("f1", ascending=False, kind="stable")
    table = whole[[name]].join(folds.add_prefix("fold_"))
    if name in _NOMINAL:
        loss = (table[name] - _NOMINAL[name]).abs()
    else:
        loss = -table[name] if name in _HIGHER_IS_BETTER else table[name]
    return table.loc[loss.sort_values(kind="stable").index].rename_axis("model").reset_index()


def _with_combined(scores: pd.DataFrame) -> pd.DataFrame:
    """Add the mean of WIS and the Brier score, each over last week's where that is above 0."""
    rows = scores.set_index(scores.filter(["model", "horizon", "fold"]).columns.tolist())
    parts = rows.filter(["wis", "brier"])
    naive = parts.loc[LAST_WEEK].reindex(parts.index.droplevel("model"))
    ratios = parts / naive.where(naive > 0).to_numpy()
    return scores.assign(**{COMBINED: ratios.mean(axis="columns").to_numpy()})


def _spelled(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    return str(value).lower().removesuffix(".0")
