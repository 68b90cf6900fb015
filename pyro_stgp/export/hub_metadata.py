"""A first model metadata file, with the fields that a hub's schema requires."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyro_stgp import __version__
from pyro_stgp.errors import StgpError
from pyro_stgp.export.hub_tasks import read_json
from pyro_stgp.phrases import clipped
from pyro_stgp.storage import PathLike, atomic

log = logging.getLogger(__name__)
_SCHEMA = "model-metadata-schema.json"
_METHODS = (
    "A graph neural network gives each location's forecast distribution, and a spatio-temporal "
    "Gaussian process joins them into paths. Late reports are nowcast."
)
_MORE = (
    " The network starts from simulated epidemics, and learns from the target series and any "
    "related ones. The Gaussian process correlates the errors of locations and horizons. Totals, "
    f"changes and peaks are read from the joint paths. Made with pyro-stgp {__version__}, which "
    "builds on Zhu et al., arXiv:2106.00072."
)
_BLANKS = {"boolean": False, "integer": 0, "number": 0}
_FORMATS = {"email": "TODO@example.org", "uri": "https://example.org/TODO"}


def write_metadata(
    tasks: PathLike, model_id: str, inputs: Sequence[str], folder: Path
) -> Path | None:
    """If the schema lies beside the hub's `tasks`, and the folder has no such file yet."""
    source, path = Path(tasks).with_name(_SCHEMA), folder / f"{model_id}.yml"
    if not source.is_file() or path.exists():
        return None
    team, _, model = model_id.partition("-")
    known = {
        "team_abbr": team,
        "model_abbr": model,
        "model_id": model_id,
        "model_name": "pyro-stgp",
        "model_version": __version__,
        "data_inputs": ", ".join(dict.fromkeys(inputs)),
        "methods": _METHODS,
        "methods_long": _METHODS + _MORE,
        "ensemble_of_models": False,
        "ensemble_of_hub_models": False,
    }
    lines, schema = [], read_json(source)
    try:
        for name in dict.fromkeys([*schema["properties"], *schema.get("required", ())]):
            about = schema["properties"].get(name, {})
            if name in known:
                if len(str(known[name])) > about.get("maxLength", 1e9):
                    log.warning("Warning: %s is too long for the hub; shorten it.", name)
                lines.append(f"{name}: {json.dumps(known[name])}")  # JSON is YAML too
            elif name in schema.get("required", ()):
                hint = ", ".join(map(str, about.get("enum", ()))) or about.get("description", name)
                lines.append(f"{name}: {json.dumps(_blank(about))}  # TODO: {clipped(hint, 200)}")
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise StgpError(f"{source}: is no schema (at {error}); download it again") from error
    with atomic(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def _blank(about: dict[str, Any]) -> Any:
    """A value of the right shape."""
    if "enum" in about:
        return about["enum"][0]
    if about.get("type") == "array":
        return [_blank(about.get("items", {}))]
    if about.get("type") == "object":
        fields = about.get("properties", {})
        return {name: _blank(fields.get(name, {})) for name in about.get("required", fields)}
    return _BLANKS.get(str(about.get("type")), _FORMATS.get(about.get("format", ""), "TODO"))
