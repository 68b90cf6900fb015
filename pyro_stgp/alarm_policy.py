"""How an alarm policy is spelled."""

import math
from typing import NamedTuple

from pyro_stgp.errors import StgpError


class Policy(NamedTuple):
    kind: str
    target: float = math.nan


def parse_policy(text: str) -> Policy:
    """Read `f1`, `location`, `recall:0.8`, `precision:0.7` or `top:20`."""
    kind, _, number = text.partition(":")
    if text in ("f1", "location"):
        return Policy(kind)
    if kind == "top" and number.isdecimal() and int(number) > 0:
        return Policy(kind, int(number))
    share = float(number) if number.replace(".", "", 1).isdecimal() else 0
    if kind in ("recall", "precision") and 0 < share <= 1:
        return Policy(kind, share)
    raise StgpError(
        f"alarm policy {text!r} is unknown; give f1, location, top:K, "
        "or recall:R or precision:P with a share above 0 and up to 1"
    )
