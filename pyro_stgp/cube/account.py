"""The account of how a cube was made: its `history`, a paragraph for each prepare or append."""

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

WARNING = "Warning: "
_FOLDER = re.compile(r"^(?:[A-Za-z]:)?[^:,]*[/\\](?=[^/\\:,]+(?:[:,]| is ))")
_FIGURE = re.compile(r"\d[\d,.-]*( \w+)?")  # with its noun, which may be plural


def kept_warnings(cube: "xr.Dataset") -> list[str]:
    """The warnings about the newest file and the first, for readers who know neither's folder."""
    first, *later = str(cube.attrs.get("history", "")).split("\n\n")
    newest, oldest = (_warnings(text) for text in ([first, *later][-1], first))
    repeated = set(map(_subject, newest))
    older = (warning for warning in oldest if _subject(warning) not in repeated)
    return newest + [f"From the cube's first files: {warning}" for warning in older]


def _subject(warning: str) -> str:
    """A warning's file and complaint, without the figures and examples that change each week."""
    file, _, rest = warning.partition(": ")
    return f"{file}: {_FIGURE.sub('#', rest.partition(': ')[0])}"


def _warnings(paragraph: str) -> list[str]:
    lines = [line for line in paragraph.splitlines() if line.startswith(WARNING)]
    texts = [line.removeprefix(WARNING) for line in lines]
    return [
        text.replace(found[0], "") if (found := _FOLDER.match(text)) and len(found[0]) > 1 else text
        for text in texts
    ]
