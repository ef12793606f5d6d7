"""A clock that skips ahead while everything waits."""

import math
import threading
import time
from collections.abc import Callable

_NAP = 0.002
_REACTION = 0.2


class VirtualClock:
    """Real time, plus jumps that make waits up to ``speed`` times shorter.

    It never jumps past `horizon`, with which the simulated camera holds it back until the frames
    so far have been rendered. A plan that reacts to frames thus stays in step with the sample.
    """

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self.horizon: Callable[[], float] = lambda: math.inf
        self._offset = -time.perf_counter()
        self._lock = threading.Lock()
        self._alarms: list[tuple[Callable[[], float], Callable[[], object]]] = []
        self._no_jumps_until = 0.0

    def at(self, instant: Callable[[], float], action: Callable[[], object]) -> None:
        """Act once, at an instant that need not be known yet, on a thread that waits then.

        No jump passes it, or follows it so closely that the bench could not react.
        """
        with self._lock:
            self._alarms.append((instant, action))

    def cancel_alarms(self) -> None:
        with self._lock:
            self._alarms.clear()
            self._no_jumps_until = 0.0

    def _ring(self) -> None:
        with self._lock:
            due = [alarm for alarm in self._alarms if alarm[0]() <= self.now()]
            for alarm in due:
                self._alarms.remove(alarm)
                self._no_jumps_until = time.perf_counter() + _REACTION
        for _, action in due:
            action()

    def now(self) -> float:
        return time.perf_counter() + self._offset

    def sleep(self, seconds: float, cancel: threading.Event | None = None) -> None:
        self.run_until(self.now() + seconds, cancel=cancel)

    def run_until(
        self, instant: float, patience: float = math.inf, cancel: threading.Event | None = None
    ) -> bool:
        """Wait for an instant, but at most ``patience`` real seconds. Return whether it came."""
        give_up = time.perf_counter() + patience
        self._ring()
        while (left := instant - self.now()) > 0:
            if time.perf_counter() > give_up or (cancel and cancel.is_set()):
                return False
            nap = min(left / self.speed, _NAP)
            time.sleep(nap)
            if math.isfinite(instant):
                limit = min(instant, self.horizon())
                with self._lock:
                    limit = min([limit, *(when() for when, _ in self._alarms)])
                    if time.perf_counter() > self._no_jumps_until:
                        self._offset += max(0, min(nap * (self.speed - 1), limit - self.now()))
            self._ring()
        return True
