"""Sizes beyond which input is refused, before the memory for it is taken."""

from pyro_stgp.errors import StgpError

LIMITS = {
    "bytes unpacked": 4_000_000_000,
    "rows": 100_000_000,
    "columns": 200_000,
    "locations": 200_000,
    "days": 36_600,
    "counts (locations times dates)": 150_000_000,
}


def check_size(name: str, what: str, size: int) -> None:
    if size > LIMITS[what]:
        raise StgpError(
            f"{name}: has more than {LIMITS[what]:,} {what}, which is the limit; "
            "give a part of it, such as fewer years or places"
        )
