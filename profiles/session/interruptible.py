"""Waiting for a plan in a way that lets Ctrl-C through on Windows too."""

import threading
from typing import Any

from bluesky.utils import DefaultDuringTask

from photherm.devices.core.status import WAIT_SLICE


class _PolledEvent:
    """An event whose endless wait is made of short ones."""

    def __init__(self, event: threading.Event) -> None:
        self._event = event

    def wait(self, timeout: float | None = None) -> bool:
        while timeout is None and not self._event.wait(WAIT_SLICE):
            pass
        return self._event.wait(timeout)


class InterruptibleWait(DefaultDuringTask):
    """Bluesky's own wait, which keeps figures alive, but with no call that blocks for long.

    On Windows before Python 3.14, a signal's handler cannot run until such a call returns.
    """

    def block(self, blocking_event: Any) -> None:
        super().block(_PolledEvent(blocking_event))  # type: ignore[no-untyped-call]
