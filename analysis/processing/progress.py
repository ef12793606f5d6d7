"""How far a slow estimate has got, for whoever waits for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[str, float], object]
"""Takes what is being done, and the share of the whole work that is finished."""

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Pass the progress of this thread's estimates to ``watcher``."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def report_progress(stage: str, share: float) -> None:
    """Say how far an estimate has got. A method that takes seconds calls this as it goes.

    Parameters
    ----------
    stage
        What is being done now, in a few words.
    share
        Of the whole work, from 0 to 1.
    """
    if watcher := _watcher.get():
        watcher(stage, share)
