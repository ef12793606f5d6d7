"""How far slow work has got, for whoever waits for it."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Watcher = Callable[[str, float], object]
"""Takes what is being done, and the share of the whole work that is finished."""

# Seconds of silence, after which people wonder whether anything is happening.
PATIENCE = 2.0
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Pass the progress of this thread's work to ``watcher``."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


class _Lines:
    """A watcher that prints a line on standard error whenever it has been silent for long."""

    def __init__(self) -> None:
        self._due = time.monotonic() + PATIENCE

    def __call__(self, stage: str, share: float) -> None:
        if time.monotonic() >= self._due:
            print(f"{stage} ({share:.0%})", file=sys.stderr, flush=True)
            self._due = time.monotonic() + PATIENCE


@contextmanager
def printed_if_slow() -> Iterator[None]:
    """Print the progress of work that turns out to be slow, unless it has a watcher already."""
    with watched_by(_watcher.get() or _Lines()):
        yield


def report_progress(stage: str, share: float) -> None:
    """Say how far an estimate has got. A method that takes seconds calls this as it goes.

    Parameters
    ----------
    stage
        What is being done now, in a few words.
    share
        The share of the whole work that is done, from 0 to 1.
    """
    if watcher := _watcher.get():
        watcher(stage, share)


def counted(items: Sequence[T], stage: str) -> Iterator[T]:
    """Yield the items, and report the share that is done once they have taken long."""
    watcher, due = _watcher.get() or _Lines(), time.monotonic() + PATIENCE
    for number, item in enumerate(items):
        if time.monotonic() >= due:
            watcher(stage, number / len(items))
        yield item
