"""Sharing pixels among the cores, in work that can be given up half-way."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

T = TypeVar("T")

# Beyond this, the threads would mostly wait for the interpreter.
_THREADS = min(os.cpu_count() or 1, 8)
_unwanted: ContextVar[Callable[[], bool]] = ContextVar("unwanted", default=lambda: False)


class AbandonedError(Exception):
    """An estimate was given up, because nobody waits for it any more."""


@contextmanager
def abandoned_when(unwanted: Callable[[], bool]) -> Iterator[None]:
    """Make this thread's `in_chunks` raise `AbandonedError` once ``unwanted`` returns true."""
    token = _unwanted.set(unwanted)
    try:
        yield
    finally:
        _unwanted.reset(token)


@cache
def _libraries() -> Any:
    return ThreadpoolController()


class _SerialBlas:
    """Keeps BLAS to one thread for as long as anyone is inside.

    The matrices here are too small for its threads, which would spin on the cores that the chunks
    and the camera need. The setting is the whole process's, so the last to leave restores it.
    """

    def __init__(self) -> None:
        self._lock, self._inside, self._restore = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._restore.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._restore.close()


serial_blas = _SerialBlas()


def in_chunks(work: Callable[[slice], T], count: int, size: int) -> list[T]:
    """Return ``work(part)`` for consecutive parts of ``range(count)``, in order.

    The parts do not depend on the number of cores, so neither does the result.
    """
    unwanted = _unwanted.get()

    def run(start: int) -> T:
        if unwanted():
            raise AbandonedError
        return work(slice(start, start + size))

    starts = range(0, max(count, 1), size)
    if len(starts) == 1:
        return [run(0)]
    with serial_blas, ThreadPoolExecutor(_THREADS, "photherm-pixels") as pool:
        return list(pool.map(run, starts))
