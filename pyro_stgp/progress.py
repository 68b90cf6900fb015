"""Where long work has got to: one line that is redrawn on a terminal, or else lines in the log.

Work only names its steps. A thread tells of them, so one without a loop is no silence either.
"""

import logging
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from tqdm import tqdm

log = logging.getLogger(__name__)
Item = TypeVar("Item")
# Seconds: of work that is too short to tell of, between looks at it, and between lines of a log.
PATIENCE, _TICK, _PAUSE = 3.0, 0.25, 10.0
_open: ContextVar[list["Step"] | None] = ContextVar("steps", default=None)
_always: ContextVar[bool] = ContextVar("always", default=False)


@dataclass
class Step:
    name: str
    total: int = 0
    done: int = 0

    def __str__(self) -> str:
        return self.name + f" {min(self.done + 1, self.total):,}/{self.total:,}" * (self.total > 0)


@contextmanager
def always_shown() -> Iterator[None]:
    """Within the block, every step is told of. A command's are."""
    token = _always.set(True)
    try:
        yield
    finally:
        _always.reset(token)


@contextmanager
def doing(name: str, total: int = 0, shown: bool = False) -> Iterator[Step]:
    """A block or a function. It is told of if it is `shown`, or lies within a step that is."""
    own, steps = Step(name, total), _open.get()
    if steps is not None:
        steps.append(own)
        try:
            yield own
        finally:
            steps.pop()
    elif shown or _always.get():
        with _told([own]):
            yield own
    else:
        yield own


def each(items: Iterable[Item], counter: Step) -> Iterator[Item]:
    """The items, each of which counts as done once the next is asked for."""
    for item in items:
        yield item
        counter.done += 1


@contextmanager
def _told(steps: list[Step]) -> Iterator[None]:
    over, token = threading.Event(), _open.set(steps)
    tell = _redraw if sys.stderr and sys.stderr.isatty() else _write
    teller = threading.Thread(target=tell, args=(_looks(steps, over),), daemon=True)
    teller.start()
    try:
        yield
    finally:
        _open.reset(token)
        over.set()
        teller.join()


Looks = Iterator[tuple[float, tuple[str, ...], str]]


def _looks(steps: list[Step], over: threading.Event) -> Looks:
    """The seconds so far, the names of the open steps, and the line that says both."""
    began = time.monotonic()
    while not over.wait(_TICK):
        if (seconds := time.monotonic() - began) >= PATIENCE:
            now = list(steps)
            line = f"[{tqdm.format_interval(seconds)}] {' > '.join(map(str, now))}"
            yield seconds, tuple(one.name for one in now), line


def _redraw(looks: Looks) -> None:
    if first := next(looks, None):
        with tqdm(desc=first[2], bar_format="{desc}", leave=False, dynamic_ncols=True) as bar:
            for _, _, line in looks:
                bar.set_description_str(line)


def _write(looks: Looks) -> None:
    """Each step once, and then ever more rarely, so that a night's work fills no disk."""
    told, due = set(), 0.0
    for seconds, names, line in looks:
        if names not in told or seconds >= due:
            log.info("%s", line)
            told.add(names)
            due = seconds + max(_PAUSE, seconds / 20)
