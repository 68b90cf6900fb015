"""The TOML file that describes a weekly or monthly run."""

import datetime as dt
import inspect
import json
import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_origin

from pyro_stgp.config import LIMITS, Config
from pyro_stgp.errors import StgpError
from pyro_stgp.export.hub_checks import MODEL_ID
from pyro_stgp.ingest.preparation import prepare
from pyro_stgp.ingest.reading import Reading
from pyro_stgp.ingest.series.diseases import Diseases
from pyro_stgp.prediction.forecasts import quantile_levels
from pyro_stgp.storage import PathLike
from pyro_stgp.workflow.shared_files import SharedFiles

# The annotation of each of `prepare`'s arguments, so that a new flag needs no line here.
_READING = {option.name: str(option.type) for option in fields(Reading) if option.init} | {
    name: str(argument.annotation)
    for name, argument in inspect.signature(prepare).parameters.items()
    if argument.kind is not argument.VAR_KEYWORD and name != "as_of"
}
FILES = [name for name, kind in _READING.items() if "PathLike" in kind]
_HUB = {"tasks": str, "model": str, "format": str}  # the same for all series
_TARGET = {"target": str, "output_types": list, "task_ids": list, "thresholds": list}
_TABLES = ("data", "model", "hub")
_OPTIONAL_NUMBERS = ("recurrence", "alert_at")
_KINDS = {str: "text in quotes", int: "a whole number", bool: "true or false", list: "a [list]"}


@dataclass(frozen=True)
class JobFile:
    """Paths are as written; `at` finds them from the job file's folder."""

    path: Path
    output: str = "weeks"
    disease: str = ""
    unit: str = ""
    title: str = ""
    horizon: int = 4
    quantiles: int = 7
    alarm: str = ""
    history: list[str] = field(default_factory=list)
    refit_every: int = 8
    geojson: bool = False
    recurrence: int | None = None  # a year
    alert_at: int | None = None  # cases in a place that are always a signal
    data: dict[str, Any] = field(default_factory=dict)  # the flags of `stgp prepare`
    model: dict[str, Any] = field(default_factory=dict)  # the arguments of `fit`
    hub: dict[str, Any] = field(default_factory=dict)
    series: dict[str, Any] = field(default_factory=dict)  # by name, what each has of its own
    name: str = ""  # of a job that is one of another's series
    # What the series of one run share, so that no file is read once for each.
    diseases: Diseases | None = None  # the table of cases, if `each` has split it
    shared: SharedFiles | None = None

    @classmethod
    def read(cls, path: PathLike) -> "JobFile":
        if not Path(path).is_file():
            raise StgpError(f"{path}: no such file; write one with `stgp init`")
        try:
            return cls.of(path, tomllib.loads(Path(path).read_text("utf-8-sig")))
        except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
            raise StgpError(
                f"{path}: is not readable TOML ({error}); save it as UTF-8, with text in quotes "
                "and / in paths"
            ) from error

    @classmethod
    def of(cls, path: PathLike, settings: Mapping[str, Any]) -> "JobFile":
        try:
            job = cls(Path(path), **_checked(_plain(settings), _KEYS, "the top"))
            for part in job.parts():
                with _within(part.name):
                    part._check()
            if job.hub and not any(part.hub for part in job.parts()):
                raise StgpError('no series has a target; give one hub.target = "NAME"')
        except StgpError as error:
            raise StgpError(f"{path}: {error}") from None
        return job

    def is_several(self) -> bool:
        return bool(self.series) or "each" in self.data

    def parts(self) -> list["JobFile"]:
        """Each named series, with the job's keys where it has none of its own; else the job."""
        found = []
        for name, own in self.series.items():
            if not name or not isinstance(own, dict):
                raise StgpError(f"series has {name!r}; give a table [series.NAME] for each")
            with _within(name):
                keys = {key: kind for key, kind in _KEYS.items() if key not in ("output", "series")}
                own = _checked(_plain(own), keys, "a series")
                if shared := [key for key in own.get("hub", {}) if key in _HUB]:
                    raise StgpError(f"all share one file; move {shared[0]} under [hub]")
            own |= {key: getattr(self, key) | own.get(key, {}) for key in _TABLES}
            if "target" not in own["hub"] and "each" not in own["data"]:
                own["hub"] = {}
            own = {"disease": self.disease or name, **own}
            found.append(replace(self, **own, series={}, name=name))
        return found or [self]

    def targets(self) -> list[str]:
        return list(dict.fromkeys(listed(self.hub.get("target", []))))

    def at(self, path: str) -> Path:
        return self.path.parent / Path(path).expanduser()

    def files(self) -> Iterator[tuple[str, Path]]:
        """Every input, with the key that names it."""
        named = {key: self.data.get(key, []) for key in FILES} | {"history": self.history}
        for key, paths in (named | {"tasks": self.hub.get("tasks", [])}).items():
            yield from ((key, self.at(path)) for path in listed(paths))

    def reading(self) -> dict[str, Any]:
        """The arguments of `prepare`."""
        options = {key: value for key, value in self.data.items() if key != "each"}
        if "incident" in options:
            options["cumulative"] = not options.pop("incident")
        if "column" in options:
            options["columns"] = options.pop("column")
        for key, value in options.items():
            if key in ("columns", "rule") and not isinstance(value, dict):
                options[key] = dict(_pair(key, text) for text in listed(value))
            elif key in FILES:
                paths = [self.at(path) for path in listed(value)]
                options[key] = paths if isinstance(value, list) else paths[0]
        return options

    def is_register(self) -> bool:
        """Whether a period without cases has no row, so a file may be new and look the same."""
        return bool(self.data.get("line_list") or self.data.get("added"))

    def settings(self) -> dict[str, Any]:
        """As an edition's record has them."""
        settings = {key: getattr(self, key) for key in _KEYS if key not in ("output", "series")}
        for key in _OPTIONAL_NUMBERS:
            if settings[key] is None:  # or the editions of earlier releases would seem to differ
                del settings[key]
        return json.loads(json.dumps(settings))

    def fitting(self, horizon: int) -> dict[str, Any]:
        """The arguments of `fit`, but for the history."""
        return self.model | {"horizons": list(range(1, horizon + 1))}

    def config(self) -> Config:
        options = {k: value for k, value in self.fitting(self.horizon).items() if k != "device"}
        return Config.of(**options, **({"alarm": self.alarm} if self.alarm else {}))

    def _check(self) -> None:
        _check_keys(self.data, [*_READING, "incident", "column", "each"], "[data]")
        for key in ("cases", "regions"):
            if key not in self.data:
                raise StgpError(f'[data] has no {key}; add {key} = "{key}.csv"')
        if {"incident", "cumulative"} <= set(self.data):
            raise StgpError("[data] has both incident and cumulative; keep one")
        for key, value in self.data.items():
            _check_reading(key, value)
        self.reading()
        for path in self.history:
            _check_kind("each entry of history", path, str)
        if min(self.horizon, self.refit_every) < 1 or self.horizon > LIMITS["horizons"]:
            raise StgpError(f"give a horizon of 1 to {LIMITS['horizons']}, and refit_every from 1")
        if self.recurrence is not None and self.recurrence < 1:
            raise StgpError(f"recurrence is {self.recurrence}; give a number of periods from 1 up")
        if self.alert_at is not None and self.alert_at < 1:
            raise StgpError(f"alert_at is {self.alert_at}; give a number of cases from 1 up")
        quantile_levels(self.quantiles)
        for key, home in (("horizons", "horizon"), ("alarm", "alarm")):
            if key in self.model:
                raise StgpError(f"[model] has {key}; give {home} at the top of the file")
        self.config()
        if self.hub:
            self._check_hub()

    def _check_hub(self) -> None:
        _check_keys(self.hub, _HUB | _TARGET, "[hub]")
        for key, value in self.hub.items():
            if key != "target" or not value or not isinstance(value, list):
                _check_kind(key, value, (_HUB | _TARGET)[key])
            for each in listed(value):
                _check_kind(f"each entry of {key}", each, str)
        for key in ("tasks", "target", "model"):
            if key not in self.hub and (key != "target" or "each" not in self.data):
                raise StgpError(f"[hub] has no {key}; give tasks, target and model")
        if not re.fullmatch(MODEL_ID, self.hub["model"]):
            raise StgpError("[hub] model must be TEAM-MODEL, each of letters, digits, _ and +")
        if self.hub.get("format", "csv") not in ("csv", "parquet"):
            raise StgpError(f"[hub] format is {self.hub['format']!r}; give csv or parquet")


_KEYS = {
    option.name: int if option.name in _OPTIONAL_NUMBERS else get_origin(option.type) or option.type
    for option in fields(JobFile)
    if option.name not in ("path", "name", "diseases", "shared")
}


@contextmanager
def _within(series: str) -> Iterator[None]:
    try:
        yield
    except StgpError as error:
        raise StgpError(f"in [series.{series}], " * bool(series) + str(error)) from None


def _checked(settings: dict[str, Any], kinds: Mapping[str, Any], where: str) -> dict[str, Any]:
    _check_keys(settings, kinds, where)
    for name, value in settings.items():
        _check_kind(name, value, kinds[name])
    return settings


def seen_from(folder: Path, path: str | list[str]) -> Any:
    """Paths that start from the working folder, as they start from another."""
    if isinstance(path, list):
        return [seen_from(folder, each) for each in path]
    if Path(path).expanduser().is_absolute() or Path.cwd().drive != folder.resolve().drive:
        return Path(path).expanduser().absolute().as_posix()
    return Path(os.path.relpath(path, folder.resolve())).as_posix()


def _plain(table: Mapping[str, Any], depth: int = 0) -> dict[str, Any]:
    """With dates as text, and keys that are spelled like flags as keywords."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return _plain(value, depth + 1)
        if isinstance(value, list):
            return list(map(plain, value))
        return value.isoformat() if isinstance(value, dt.date | dt.time) else value

    return {
        k.replace("-", "_") if depth < 2 else k: v if (k, depth) == ("series", 0) else plain(v)
        for k, v in table.items()
    }


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _pair(key: str, text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals or (key == "rule" and not value.replace(".", "", 1).isdecimal()):
        example = "min_cases=50" if key == "rule" else "cases=confirmed"
        raise StgpError(f"{key} has {text!r}; give a name and a value, such as {example}")
    return name, float(value) if key == "rule" else value


def _check_keys(table: Mapping[str, Any], known: Collection[str], where: str) -> None:
    for key in (key for key in table if key not in known):
        cure = f"choose from {', '.join(known)}"
        if key == "as_of":
            cure = "give each file's date to `stgp run --as-of`"
        elif key in _KEYS:
            cure = "move it above the first [heading]"
        elif key in _READING and where != "[data]":
            cure = f"write data.{key}" if where == "a series" else "move it under [data]"
        elif key in _HUB | _TARGET and where == "a series":
            cure = f"write hub.{key}"
        elif close := get_close_matches(key, list(known), 1):
            cure = f"write {close[0]}"
        raise StgpError(f"there is no key {key} in {where}; {cure}")


def _check_kind(name: str, value: Any, kind: Any) -> None:
    if type(value) is not kind:
        raise StgpError(f"{name} is {value!r}; give {_KINDS.get(kind, f'a table [{name}]')}")


def _check_reading(key: str, value: Any) -> None:
    annotation = _READING.get({"incident": "cumulative", "column": "columns"}.get(key, key), "")
    if isinstance(value, dict) and "Mapping" in annotation:
        return
    several = "Sequence" in annotation or "Mapping" in annotation
    kind = next((k for k in (bool, int) if re.search(rf"\b{k.__name__}\b", annotation)), str)
    for each in listed(value) if several else [value]:
        _check_kind(key, each, kind)
