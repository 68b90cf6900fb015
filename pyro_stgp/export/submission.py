"""A hub's model-output file, made as its own configuration asks."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from pyro_stgp.cube.contract import holds_rates
from pyro_stgp.errors import StgpError
from pyro_stgp.export.hub_checks import END_DATES, check_name, check_rows, is_required
from pyro_stgp.export.hub_rounds import HubRound
from pyro_stgp.export.hub_tasks import allowed
from pyro_stgp.forecaster import Forecaster
from pyro_stgp.phrases import some
from pyro_stgp.safe_csv import write_csv
from pyro_stgp.storage import PathLike, atomic

log = logging.getLogger(__name__)
_KINDS = ("quantile", "mean", "median", "sample")
_DRAWS_OF_A_SUM = 2000
_DIGITS = 6


def write_submission(
    model: Forecaster,
    cube: xr.Dataset,
    round_: HubRound,
    path: PathLike,
    *,
    horizon: int | None = None,
    output_types: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Forecast what the round asks for, check it, and write it as CSV or Parquet."""
    hub, task = round_.hub, round_.task
    check_name(hub, round_.name, path)
    scale, kinds = round_.scale(cube), _kinds(round_, output_types, model.config.one_fit)
    horizons, places = round_.horizons(model, cube, horizon), round_.locations(cube)
    levels = (
        sorted(allowed(task.outputs["quantile"]["output_type_id"])) if "quantile" in kinds else []
    )
    rules = task.outputs["sample"]["output_type_id_params"] if "sample" in kinds else {}
    paths = rules.get("min_samples_per_task", 0)
    summed = any(len(parts) > 1 for parts in places.values())

    ahead = [h + round_.lead for h in horizons]
    forecast = model.forecast(
        cube,
        [h for h in ahead if h > 0],
        nowcast=max(1 - ahead[0], 0),
        quantiles=sorted({0.5, *levels}),
        samples=max(paths, _DRAWS_OF_A_SUM * summed),
    ).sel(horizon=ahead)
    made = _at(forecast, places)
    tasks = _tasks(round_, horizons, list(places))
    parts = []
    for kind in kinds:
        values, ids = _output(kind, made, levels, paths)
        part = tasks.loc[tasks.index.repeat(len(ids))].assign(output_type=kind)
        part["output_type_id"] = np.tile(np.array(ids, object), len(tasks))
        if kind == "sample":
            # A path keeps its id along every column that is not in the compound set.
            compound = rules.get("compound_taskid_set") or list(task.ids)
            part["output_type_id"] += paths * part.groupby(compound, dropna=False).ngroup().values
        limits = task.outputs[kind]["value"]
        whole = limits["type"] == "integer" or (kind != "mean" and not holds_rates(cube))
        parts.append(part.assign(value=_rounded(scale * values.ravel(), limits, whole)))
    table = pd.concat(parts, ignore_index=True)
    check_rows(hub, task, table, path)
    _write(table, hub.types, path)
    return table


def _kinds(round_: HubRound, wanted: Sequence[str] | None, has_paths: bool) -> list[str]:
    outputs, source = round_.task.outputs, round_.hub.source
    known = [kind for kind in _KINDS if kind in outputs]
    if "sample" in known and "output_type_id_params" not in outputs["sample"]:
        known.remove("sample")  # the first versions of the format did not say how to draw them
    if "sample" in known and "sample" in (wanted or known) and not has_paths:
        rules = outputs["sample"]["output_type_id_params"]
        if "horizon" not in (rules.get("compound_taskid_set") or ["horizon"]):
            problem = "asks for paths, and this model has a separate fit for each horizon"
            if wanted or is_required(outputs["sample"]):
                raise StgpError(f"{source}: {problem}; fit a new one with the default preset")
            log.warning("Samples are left out: the hub %s.", problem)
            known.remove("sample")
    if odd := [kind for kind in wanted or () if kind not in known]:
        raise StgpError(f"{source}: this target has no {odd[0]} to give; choose from {some(known)}")
    kinds = [kind for kind in known if kind in (wanted or known)]
    for kind in (k for k, output in outputs.items() if is_required(output) and k not in kinds):
        cure = "add it to --output-types" if kind in known else "stgp cannot make that"
        raise StgpError(f"{source}: requires the output type {kind}; {cure}")
    return kinds


def _at(forecast: xr.Dataset, places: dict[str, list[str]]) -> xr.Dataset:
    """The forecast of the hub's locations. A total comes from joint draws of its parts."""
    names = [name for name in ("mean", "quantiles", "case_samples") if name in forecast]
    own = forecast[names].reset_coords(drop=True).astype(float)
    made = own.reindex(location=list(places)).copy(deep=True)
    for id_, parts in places.items():
        if parts != [id_]:
            total = own.sel(location=parts).sum("location")
            if len(parts) > 1:
                total["quantiles"] = total["case_samples"].quantile(
                    own["quantile"].values, "sample"
                )
            for name in names:
                made[name].loc[{"location": id_}] = total[name]
    return made.transpose("location", "horizon", ...)


def _output(
    kind: str, made: xr.Dataset, levels: list[float], paths: int
) -> tuple[np.ndarray, list[Any]]:
    """Values on [location, horizon, id], and the ids."""
    if kind == "quantile":
        return made["quantiles"].sel(quantile=levels, method="nearest").values, levels
    if kind == "sample":
        return made["case_samples"].values[..., :paths], list(range(1, paths + 1))
    return (made["mean"] if kind == "mean" else made["quantiles"].sel(quantile=0.5)).values, [None]


def _tasks(round_: HubRound, horizons: list[int], locations: list[str]) -> pd.DataFrame:
    """A row for each location and horizon, with the hub's columns in its order."""
    task = round_.task
    table = pd.MultiIndex.from_product(
        [locations, horizons], names=["location", "horizon"]
    ).to_frame(index=False)
    for column in task.ids:
        if column in END_DATES:
            table[column] = table["horizon"].map(round_.end_date) if task.values(column) else None
        elif column == task.date_column:
            table[column] = round_.date
        elif column in task.keys:
            table[column] = task.keys[column]
        elif column not in table:
            if len(values := task.values(column)) > 1:
                raise StgpError(
                    f"{round_.hub.source}: divides the target by {column} ({some(values)}), and a "
                    "cube has one series; give a copy that lists only the cube's value"
                )
            table[column] = values[0] if values else None
    return table[list(task.ids)]


def _rounded(values: np.ndarray, limits: dict[str, Any], whole: bool) -> np.ndarray:
    # An upper tail may pass what a share can be.
    values = values.clip(max=limits.get("maximum", np.inf))
    return values.round() if whole else np.char.mod(f"%.{_DIGITS}g", values).astype(float)


def _write(table: pd.DataFrame, types: dict[str, pa.DataType], path: PathLike) -> None:
    # Through text, so that both formats spell a level or a count alike.
    texts = table.astype(object).map(_text, na_action="ignore")
    if Path(path).suffix == ".csv":
        write_csv(texts, path)
        return
    columns = {c: pa.array(texts[c], pa.string(), from_pandas=True).cast(types[c]) for c in texts}
    with atomic(path) as scratch:
        pq.write_table(pa.table(columns), scratch)


def _text(value: object) -> str:
    return np.format_float_positional(value, trim="-") if isinstance(value, float) else str(value)
