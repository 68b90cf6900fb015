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
_TEXT_OR_COMMENT = re.compile(r'("(?:[^"\\]|\\.)*")|//[^\n]*|/\*.*?\*/', re.S)
END_DATES = ("target_end_date", "target_date")
NUMERIC = ("quantile", "mean", "median", "sample")
CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
# What a target asks for.
NUMBER, CHANGE, PEAK_TIME, PEAK_SIZE = "number", "change", "peak time", "peak size"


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

    @property
    def ends(self) -> list[str]:
        """The dates by which the hub names its target periods, if it lists them."""
        return next(filter(None, map(self.values, END_DATES)), [])

    @property
    def classes(self) -> list[Any]:
        """The ids of its pmf."""
        return allowed(self.outputs["pmf"]["output_type_id"]) if "pmf" in self.outputs else []

    @property
    def strata(self) -> list[str]:
        """The columns, such as an age group, that divide the target further."""
        usual = ("location", "horizon", self.date_column, *END_DATES, *self.keys)
        return [column for column in self.ids if column not in usual and self.values(column)]

    @property
    def kind(self) -> str | None:
        """None for a target that no model here can give."""
        numeric = set(NUMERIC) & set(self.outputs)
        if not self.values("location") or not self.dates:
            return None
        if self.values("horizon"):
            return NUMBER if numeric else CHANGE if set(self.classes) == set(CATEGORIES) else None
        if not re.search("peak", " ".join(self.names), re.I):
            return None
        if self.classes and all(_DATE.fullmatch(str(each)) for each in self.classes):
            return PEAK_TIME
        timed = re.search(r"peak[ _-]?(week|wk|tim|month|date)", " ".join(self.names), re.I)
        return PEAK_SIZE if numeric and not timed else None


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
            config = read_json(Path(path))
            tasks = [task for round_ in config["rounds"] for task in _tasks(round_)]
            formats = read_json(admin).get("file_format") if admin.is_file() else None
            for task in tasks:
                _ = task.kind  # a faulty one is found here
            return cls(str(path), tasks, _types(config, tasks), formats or ["csv", "parquet"])
        except (KeyError, TypeError, AttributeError) as error:
            raise StgpError(
                f"{path}: is not a hub's task configuration (at {error}); give the hub's "
                "hub-config/tasks.json"
            ) from error

    def of_target(self, name: str | None) -> list[Task]:
        """The tasks that ask for this target."""
        given = [task for task in self.tasks if task.kind]
        choice = some(dict.fromkeys(repr(task.names[0]) for task in given), 10) or "nothing"
        if found := [task for task in given if name in task.names]:
            return found
        problem = "needs --target" if name is None else f"has no target {name!r}"
        if any(name in task.names for task in self.tasks):
            problem = f"{name!r} is no number, change or peak by location"
        raise StgpError(f"{self.source}: {problem}; choose from {choice}")


def read_json(path: Path) -> Any:
    """With comments, which the hubverse's tools accept."""
    try:
        data = path.read_bytes()
        text = data.decode(json.detect_encoding(data))
        return json.loads(_TEXT_OR_COMMENT.sub(_without_comment, text))
    except (OSError, ValueError) as error:
        raise StgpError(f"{path}: is not readable JSON ({error}); download it again") from error


def _without_comment(found: re.Match[str]) -> str:
    return found[1] or " " + "\n" * found[0].count("\n")  # an error still names the right line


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
