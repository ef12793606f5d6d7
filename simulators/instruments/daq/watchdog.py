"""The watchdog timer of the emulated DAQ."""

import threading
import time
from collections.abc import Callable


class WatchdogTimer:
    """Calls ``expire`` unless it is reset every ``timeout`` seconds.

    These are real seconds: the timer asks whether the program lives, and the bench's clock skips.

    Attributes
    ----------
    states
        The level that each of its lines takes on expiry.
    """

    def __init__(self, timeout: float, expire: Callable[["WatchdogTimer"], None]) -> None:
        self.timeout, self._expire = timeout, expire
        self.states: dict[str, float] = {}
        self._stopped = threading.Event()
        self.reset()

    def reset(self) -> None:
        self._deadline = time.monotonic() + self.timeout

    def start(self) -> None:
        self.stop()
        self.reset()
        self._stopped = threading.Event()
        threading.Thread(target=self._count, args=(self._stopped,), daemon=True).start()

    def _count(self, stopped: threading.Event) -> None:
        while not stopped.wait(max(self._deadline - time.monotonic(), 0)):
            if time.monotonic() >= self._deadline:
                self._expire(self)
                return

    def stop(self) -> None:
        self._stopped.set()
