"""Saying so when numba compiles, which it does once for each kernel after installing."""

import sys
import time
from functools import cache
from typing import Any

from numba.core import event

from photherm.analysis.core import progress


class _Announcer(event.Listener):
    """Hears of each kernel that is not in numba's cache."""

    def __init__(self) -> None:
        self._due = 0.0

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("photherm.") and time.monotonic() >= self._due:
            words = "Still compiling" if self._due else "Compiling for this computer, only once"
            print(f"{words}...", file=sys.stderr, flush=True)
            self._due = time.monotonic() + progress.PATIENCE

    def on_end(self, compiling: Any) -> None:
        """The work goes on, which needs no word."""


@cache
def announce_compiling() -> None:
    """From now on, say on standard error when photherm's kernels are being compiled."""
    event.register("numba:compile", _Announcer())
