"""Telling someone who waits for the catalog what it is doing."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")
_PATIENCE = 2.0  # seconds of silence, after which people wonder whether anything is happening


def counted(items: Sequence[T], doing: str) -> Iterator[T]:
    """Yield the items, and say how many are done whenever it has been silent for long."""
    due = time.monotonic() + _PATIENCE
    for number, item in enumerate(items):
        if time.monotonic() >= due:
            print(f"{doing}: {number} of {len(items)}", file=sys.stderr, flush=True)
            due = time.monotonic() + _PATIENCE
        yield item
