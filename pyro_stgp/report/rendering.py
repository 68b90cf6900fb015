"""From a template to a file."""

from datetime import date
from pathlib import Path
from typing import Any

import jinja2

from pyro_stgp import __version__
from pyro_stgp.phrases import counted
from pyro_stgp.report.style import day_name
from pyro_stgp.report.unit import Unit, chance, percent
from pyro_stgp.storage import PathLike, atomic


def write_html(template: str, path: PathLike, filters: dict[str, Any], **values: Any) -> None:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters.update(count=Unit().number, counted=counted, percent=percent, chance=chance)
    templates.filters.update(filters, day=day_name)
    page = templates.get_template(template).render(values, today=date.today(), release=__version__)
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
