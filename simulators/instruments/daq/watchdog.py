"""The watchdog timer of the emulated DAQ."""

import math
import threading
import time
from collections.abc import Callable

from photherm.devices.core.running_time import running_time
from photherm.simulators.core.clock import VirtualClock

# Real seconds between two looks at the timer: small beside any useful timeout.
_POLL = 0.01
# In a dry run, the program's own work may take this many timeouts before it counts as a hang.
# Feeding takes milliseconds, so a host would have to be a thousand times too slow.
_SLOW_HOST_ALLOWANCE = 10


class WatchdogTimer:
    """Calls ``expire`` unless it is reset every ``timeout`` seconds.

    On a bench in real time these are the wall's seconds. In a dry run a slow host must not
    expire it, so there it counts the time that the program chose to `spend` waiting, and the
    bench's time from the moment at which a fault makes it `neglect` the timer.

    Attributes
    ----------
    states
        The level that each of its lines takes on expiry.
    due
        When a neglected timer expires, on the bench's clock; otherwise infinite.
    """

    def __init__(
        self, timeout: float, expire: Callable[["WatchdogTimer"], None], clock: VirtualClock
    ) -> None:
        self.timeout, self._expire, self._clock = timeout, expire, clock
        self.states: dict[str, float] = {}
        self.due = math.inf
        self._stopped = threading.Event()
        self.reset()

    def reset(self) -> None:
        self._spent, self._reset_at = 0.0, self._host_time()

    def _host_time(self) -> float:
        return running_time() / _SLOW_HOST_ALLOWANCE if self._clock.steady else time.monotonic()

    def spend(self, seconds: float) -> None:
        """Count a wait that the program asked for."""
        self._spent += seconds

    def neglect(self, neglected: bool) -> None:
        """Hear no more resets from now on, or hear them again."""
        if not neglected:
            self.due = math.inf
        elif math.isinf(self.due):
            self.due = due = self._clock.now() + self.timeout
            self._clock.at(lambda: due, self.check)

    def start(self) -> None:
        self.stop()
        self.reset()
        self._stopped = threading.Event()
        threading.Thread(target=self._count, args=(self._stopped,), daemon=True).start()

    def check(self) -> None:
        """Expire if the time is up."""
        unfed = max(self._spent, self._host_time() - self._reset_at)
        if not self._stopped.is_set() and (unfed >= self.timeout or self._clock.now() >= self.due):
            self._expire(self)

    def _count(self, stopped: threading.Event) -> None:
        while not stopped.wait(_POLL):
            self.check()

    @property
    def counting(self) -> bool:
        return not self._stopped.is_set()

    def stop(self) -> None:
        self._stopped.set()
