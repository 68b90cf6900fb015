"""Lists and numbers in messages."""

from collections.abc import Iterable


def clipped(item: object, longest: int = 60) -> str:
    text = " ".join(str(item).split())
    return text if len(text) <= longest else f"{text[: longest - 3]}..."


def some(items: Iterable[object], shown: int = 5, longest: int = 60) -> str:
    """The first few items, for a message of one line."""
    listed = list(items)
    texts = [clipped(item, longest) for item in listed[:shown]]
    more = len(listed) - shown
    return ", ".join(texts) + (f" and {more:,} more" if more > 0 else "")


def counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"
