"""A job file's text, with a comment on every key."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pyro_stgp.storage import PathLike, atomic
from pyro_stgp.workflow.job_file import FILES, JobFile, seen_from

# Each key's comment, and the value that is shown if it is not set.
_TOP = {
    "disease": ("for the report's heading", "Influenza"),
    "unit": ("what the numbers are; by default, cases", "admissions"),
    "title": ("a line under the heading", "Northern region"),
    "output": ("the folder that gets a dated folder for each run", JobFile.output),
    "horizon": ("{period}s ahead", JobFile.horizon),
    "alarm": ("f1, location, recall:R, precision:P or top:K", "top:20"),
    "history": ("cubes of related series to learn from", ["earlier.nc"]),
    "refit_every": (
        "{period}s from one fresh fit to the next; updates between",
        JobFile.refit_every,
    ),
    "quantiles": ("7 or 23 levels in the tables", JobFile.quantiles),
    "geojson": ("write the forecast for a GIS too", True),
    "recurrence": ("{period}s for each false cluster in the signals; by default a year", 26),
    "alert_at": ("so many cases in a place are always a signal", 1),
}
_HUB = {
    "tasks": ("the hub's hub-config/tasks.json", "tasks.json"),
    "target": ("one of its targets, or a list", "wk inc flu hosp"),
    "model": ("your TEAM-MODEL, for the file's name", "team-stgp"),
    "format": ("or parquet", "csv"),
    "output_types": ("by default, all that the hub takes", ["quantile"]),
}
_MODEL = {"seed": ("or any other option of `stgp fit`", 1)}


def write_job(path: PathLike, settings: Mapping[str, Any], period: str = "week") -> None:
    """Check the settings and write them. Their paths start from the working folder."""
    JobFile.of(path, settings)
    folder, stem = Path(path).resolve().parent, Path(path).stem

    def moved(table: Mapping[str, Any]) -> dict[str, Any]:
        paths = (*FILES, "history", "tasks")
        return {k: seen_from(folder, v) if k in paths else v for k, v in table.items()}

    def own(table: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in moved(table).items() if key in _TOP}

    usual = {"output": f"{stem}-" * (stem != "job") + f"{period}s", "horizon": JobFile.horizon}
    top = {key: (text.format(period=period), value) for key, (text, value) in _TOP.items()}
    series = settings.get("series", {})
    lines = [
        f"# Each {period}, replace the old data with the new and run: stgp run {Path(path).name}",
        "# Paths start from this file's folder. Remove a # to set that key.",
        "",
        *_table(usual | own(settings), top),
        "",
        "[data]  # the flags of `stgp prepare`; its --help lists them",
        *_table(moved(settings["data"]), {}),
        "",
        "[model]",
        *_table(settings.get("model", {}), _MODEL),
        "",
        f"[hub]  # to write a submission each {period}, set tasks, target and model",
        *_table(moved(settings.get("hub", {})), _HUB),
    ]
    for name, table in series.items():
        inner = {
            f"{key}.{k}": value
            for key in ("data", "model", "hub")
            for k, value in moved(table.get(key, {})).items()
        }
        lines += ["", f"[series.{name}]  # in place of the same keys above"]
        lines += _table(own(table) | inner, {})
    with atomic(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _table(values: Mapping[str, Any], known: Mapping[str, tuple[str, Any]]) -> Iterator[str]:
    for key in {**known, **values}:
        comment, example = known.get(key, ("", None))
        # JSON spells text, numbers and lists as TOML does.
        text = json.dumps(values.get(key, example), ensure_ascii=False)
        line = f"{'' if key in values else '# '}{key} = {text}"
        yield f"{line:<30}  # {comment}" if comment else line
