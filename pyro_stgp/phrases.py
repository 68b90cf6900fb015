"""Lists and numbers in messages."""

from collections.abc import Iterable


def some(items: Iterable[object], shown: int = 5) -> str:
    """The first few items, for a message of one line."""
    listed = list(items)
    texts = [" ".join(str(item).split())[:60] for item in listed[:shown]]
    more = len(listed) - shown
    return ", ".join(texts) + (f" and {more:,} more" if more > 0 else "")


def counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"
