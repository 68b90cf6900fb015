"""What a hub asks for, from its tasks.json."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from pyro_stgp.errors import StgpError
from pyro_stgp.phrases import some
from pyro_stgp.storage import PathLike

_TYPES = {
    "character": pa.string(),
    "double": pa.float64(),
    "integer": pa.int32(),
    "logical": pa.bool_(),
    "Date": pa.date32(),
}
_ROUND_DATES = ("reference_date", "origin_date", "forecast_date")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def allowed(values: dict[str, Any]) -> list[Any]:
    """The required values of a column, and then its optional ones."""
    return [*required(values), *(v for v in values.get("optional") or () if v != "NA")]


def required(values: dict[str, Any]) -> list[Any]:
    return [value for value in values.get("required") or () if value != "NA"]


@dataclass(frozen=True)
class Task:
    """One target in one entry of `rounds`, which may stand for many dates."""

    ids: dict[str, dict[str, Any]]  # by column: its required and optional values
    outputs: dict[str, dict[str, Any]]  # by output type
    keys: dict[str, Any]  # the columns that name the target, with their values
    about: dict[str, Any]  # the target's metadata
    date_column: str | None
    round_name: str | None  # None where a round is named by its date

    @property
    def names(self) -> list[str]:
        return [self.about["target_id"], *map(str, self.keys.values())]

    @property
    def dates(self) -> list[str]:
        return allowed(self.ids[self.date_column]) if self.date_column else []

    def values(self, column: str) -> list[Any]:
        return allowed(self.ids.get(column, {}))


@dataclass(frozen=True)
class Hub:
    source: str
    tasks: list[Task]
    types: dict[str, pa.DataType]  # by column, over all rounds, as the hub's readers take them
    formats: list[str]

    @classmethod
    def read(cls, path: PathLike) -> "Hub":
        if not Path(path).is_file():
            raise StgpError(f"{path}: no such file; give the hub's hub-config/tasks.json")
        admin = Path(path).with_name("admin.json")
        try:
            config = _json(Path(path))
            tasks = [task for round_ in config["rounds"] for task in _tasks(round_)]
            formats = _json(admin).get("file_format") if admin.is_file() else None
            return cls(str(path), tasks, _types(config, tasks), formats or ["csv", "parquet"])
        except (KeyError, TypeError, AttributeError) as error:
            raise StgpError(
                f"{path}: is not a hub's task configuration (at {error}); give the hub's "
                "hub-config/tasks.json"
            ) from error

    def of_target(self, name: str | None) -> list[Task]:
        """The tasks that ask for this target, week by week."""
        weekly = [task for task in self.tasks if _is_weekly(task)]
        choice = some(dict.fromkeys(repr(task.names[0]) for task in weekly), 10) or "nothing"
        if found := [task for task in weekly if name in task.names]:
            return found
        problem = "needs --target" if name is None else f"has no target {name!r}"
        if any(name in task.names for task in self.tasks):
            problem = f"{name!r} is not a weekly number by location and horizon"
        raise StgpError(f"{self.source}: {problem}; choose from {choice}")


def _json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise StgpError(f"{path}: is not readable JSON ({error}); download it again") from error


def _tasks(round_: dict[str, Any]) -> Iterator[Task]:
    by_date = round_["round_id_from_variable"]
    for task in round_["model_tasks"]:
        ids = task["task_ids"]
        date = next(
            (c for c in ([round_["round_id"]] if by_date else _ROUND_DATES) if c in ids), None
        )
        for about in task["target_metadata"]:
            keys, name = about.get("target_keys") or {}, None if by_date else round_["round_id"]
            yield Task(
                ids,
                task["output_type"],
                keys,
                {**about, "target_id": about["target_id"]},
                date,
                name,
            )


def _is_weekly(task: Task) -> bool:
    numeric = {"quantile", "mean", "median", "sample"} & set(task.outputs)
    placed = task.values("horizon") and task.values("location") and task.dates
    return bool(numeric and placed) and task.about.get("time_unit", "week") == "week"


def _types(config: dict[str, Any], tasks: list[Task]) -> dict[str, pa.DataType]:
    found: dict[str, set[pa.DataType]] = defaultdict(set)
    for task in tasks:
        for column, values in task.ids.items():
            found[column].update(_types_of(allowed(values)))
        for kind, output in task.outputs.items():
            found["value"].add(_TYPES[output["value"]["type"]])
            if kind == "sample" and "output_type_id_params" in output:
                found["output_type_id"].add(_TYPES[output["output_type_id_params"]["type"]])
            else:
                found["output_type_id"].update(_types_of(allowed(output["output_type_id"])))
    if (stated := config.get("output_type_id_datatype", "auto")) != "auto":
        found["output_type_id"] = {_TYPES[stated]}
    return {"output_type": pa.string()} | {name: _simplest(found[name]) for name in found}


def _types_of(values: Iterable[Any]) -> Iterator[pa.DataType]:
    plain = {bool: pa.bool_(), int: pa.int32(), float: pa.float64()}
    for value in values:
        yield plain.get(type(value), pa.date32() if _DATE.fullmatch(str(value)) else pa.string())


def _simplest(types: set[pa.DataType]) -> pa.DataType:
    if types == {pa.int32(), pa.float64()}:
        return pa.float64()
    return types.pop() if len(types) == 1 else pa.string()
