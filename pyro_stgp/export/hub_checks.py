"""Whether a submission's name and rows are what the hub asks for."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyro_stgp.errors import StgpError
from pyro_stgp.export.hub_tasks import END_DATES, Hub, Task, allowed, required
from pyro_stgp.phrases import some
from pyro_stgp.storage import PathLike

MODEL_ID = r"[A-Za-z0-9_+]+-[A-Za-z0-9_+]+"


def check_name(hub: Hub, round_id: str, path: PathLike) -> None:
    file, suffixes = Path(path).absolute(), [f for f in hub.formats if f in ("csv", "parquet")]
    if file.suffix[1:] not in suffixes:
        cure = f"end it in .{suffixes[0]}" if suffixes else "convert it yourself"
        raise StgpError(f"{path}: the hub takes {' or '.join(hub.formats)} files; {cure}")
    if not (named := re.fullmatch(rf"{re.escape(round_id)}-({MODEL_ID})", file.stem)):
        other = re.fullmatch(rf"(\d{{4}}-\d\d-\d\d)-({MODEL_ID})", file.stem)
        if other:
            raise StgpError(
                f"{path}: is named for the round {other[1]}, and the forecast is for {round_id}; "
                f"name it {round_id}-{other[2]}{file.suffix}, or add the data up to that round"
            )
        raise StgpError(
            f"{path}: the hub wants the name {round_id}-TEAM-MODEL{file.suffix}; rename it, with "
            "only letters, digits, _ and + in TEAM and MODEL"
        )
    if file.parent.parent.name == "model-output" and file.parent.name != named[1]:
        raise StgpError(f"{path}: is in another model's folder; put it in model-output/{named[1]}")


def check_rows(hub: Hub, task: Task, table: pd.DataFrame, path: PathLike) -> None:
    if problems := list(_problems(task, table)):
        raise StgpError(
            f"{path}: not written, as the hub would refuse it: {'; '.join(problems)}. Check the "
            f"cube and --target against {hub.source}"
        )


def _problems(task: Task, table: pd.DataFrame) -> Iterator[str]:
    for column, values in task.ids.items():
        if column in END_DATES:  # these follow from the horizons, so none is required by itself
            values = {"optional": allowed(values)}
        elif column == task.date_column:
            values = {"optional": task.dates}
        elif column in task.keys or column in task.strata:  # other cubes may give the rest
            values = {"optional": allowed(values)}
        yield from _odd_values(column, table[column], values)
    wanted = [kind for kind, output in task.outputs.items() if is_required(output)]
    kinds = {"required": wanted, "optional": list(task.outputs)}
    yield from _odd_values("output_type", table["output_type"], kinds)
    if table.duplicated([*task.ids, "output_type", "output_type_id"]).any():
        yield "a row is repeated"
    for kind, output in task.outputs.items():
        if len(rows := table[table["output_type"] == kind]):
            yield from _output_problems(kind, output, rows, list(task.ids))


def is_required(output: dict[str, Any]) -> bool:
    """Older hubs have no `is_required`, and say so by requiring an id."""
    older = output.get("output_type_id", {}).get("required")
    return bool(
        output.get("is_required", output.get("output_type_id_params", {}).get("is_required", older))
    )


def _odd_values(column: str, found: pd.Series, values: dict[str, Any]) -> Iterator[str]:
    given = set(found.dropna())
    if odd := given - set(allowed(values)):
        yield f"it has no {column} {some(sorted(odd))}"
    if lacking := [value for value in required(values) if value not in given]:
        yield f"it requires the {column} {some(lacking)}"


def _output_problems(
    kind: str, output: dict[str, Any], rows: pd.DataFrame, columns: list[str]
) -> Iterator[str]:
    values, limits = rows["value"].to_numpy(float), output["value"]
    low, high = limits.get("minimum", -np.inf), limits.get("maximum", np.inf)
    if (outside := ~(np.isfinite(values) & (low <= values) & (values <= high))).any():
        first = rows[outside].iloc[0]
        yield (
            f"a {kind} of location {first['location']} is {first['value']:g}, not from {low:g} "
            f"to {high:g}"
        )
    elif limits["type"] == "integer" and (values % 1).any():
        yield f"each {kind} must be a whole number"
    ids = rows["output_type_id"]
    if kind == "quantile":
        yield from _odd_values("quantile level", ids, output["output_type_id"])
        rising = rows.sort_values("output_type_id").groupby(columns, dropna=False)["value"]
        if (rising.diff() < 0).any():
            yield "quantiles fall as their level rises"
    if kind == "pmf":
        yield from _odd_values("category", ids, output["output_type_id"])
        if not np.allclose(rows.groupby(columns, dropna=False)["value"].sum(), 1, 0, 1e-8):
            yield "probabilities do not add up to 1"
    if kind == "sample":
        rules, sizes = output["output_type_id_params"], rows.groupby(columns, dropna=False).size()
        fewest, most = rules["min_samples_per_task"], rules["max_samples_per_task"]
        if not sizes.between(fewest, most).all():
            yield f"it takes {fewest} to {most} samples for each task"
        if ids.astype(str).str.len().max() > rules.get("max_length", np.inf):
            yield f"a sample's id has over {rules['max_length']} characters"
