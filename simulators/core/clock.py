"""A clock that skips ahead while everything waits."""

import math
import threading
import time
from collections.abc import Callable

from photherm.devices.core.rehearsal import as_rehearsed
from photherm.devices.core.running_time import running_time

# Real seconds between two jumps: short, so that other threads get their turn in between.
_NAP = 0.002
# Seconds without a jump after an alarm, in which the program can react as it would in real time.
_REACTION = 0.2
# The rate at which a clock that is held still goes, so that no wait on it can last for ever.
_HELD_RATE = 0.02


class VirtualClock:
    """Real time, plus jumps that make waits up to ``speed`` times shorter.

    It never jumps past `horizon`, with which the simulated camera holds it back until the frames
    so far have been rendered. A plan that reacts to frames thus stays in step with the sample.

    Parameters
    ----------
    speed
        In simulated seconds for each real second, at most.
    steady
        For a bench without a real instrument. The clock then leaves out the time for which the
        process could not run, and all but stands still while it is held. If it may jump, it also
        waits at the horizon for a camera that renders more slowly than it films.
    """

    def __init__(self, speed: float = 1.0, *, steady: bool = False) -> None:
        self.speed, self.steady = speed, steady
        self.horizon: Callable[[], float] = lambda: math.inf
        self._host_time = running_time if steady else time.perf_counter
        self._time, self._read_at = 0.0, self._host_time()
        self._holders: set[object] = set()
        self._lock, self._time_lock = threading.Lock(), threading.RLock()
        self._alarms: list[tuple[Callable[[], float], Callable[[], object]]] = []
        self._no_jumps_until = 0.0

    def hold(self, holder: object) -> None:
        """Stop a steady clock until `release`, for work that is quick on a real bench.

        Parameters
        ----------
        holder
            Any object, by which `release` will name this hold.
        """
        self.now()
        self._holders.add(holder)

    def release(self, holder: object) -> None:
        """End a `hold`, if there is one.

        Parameters
        ----------
        holder
            What was passed to `hold`.
        """
        self.now()
        self._holders.discard(holder)

    def at(self, instant: Callable[[], float], action: Callable[[], object]) -> None:
        """Act once, at an instant that need not be known yet, on a thread that waits then.

        No jump passes it, or follows it so closely that the bench could not react.

        Parameters
        ----------
        instant
            Returns the time in seconds on this clock, or infinity while it is not known.
        action
            What to call then.
        """
        with self._lock:
            self._alarms.append((instant, action))

    def expect(self, instant: float) -> None:
        """Go at the real pace for a moment from an instant at which a plan has to act.

        Parameters
        ----------
        instant
            In seconds, on this clock.
        """
        self.at(lambda: instant, lambda: None)

    def cancel_alarms(self) -> None:
        """Forget every action that `at` has arranged."""
        with self._lock:
            self._alarms.clear()
            self._no_jumps_until = 0.0

    def _ring(self) -> None:
        with self._lock:
            due = [alarm for alarm in self._alarms if alarm[0]() <= self.now()]
            for alarm in due:
                self._alarms.remove(alarm)
                self._no_jumps_until = running_time() + _REACTION
        for _, action in due:
            action()

    def _limit(self) -> float:
        """Return the instant beyond which the clock waits for the emulators."""
        if self.steady and self._holders:
            return -math.inf
        return self.horizon() if self.speed > 1 else math.inf

    def now(self) -> float:
        """Return the time in seconds since the clock was made, jumps included."""
        limit = self._limit() if self.steady else math.inf
        with self._time_lock:
            before, self._read_at = self._read_at, self._host_time()
            passed = self._read_at - before
            free = min(passed, max(limit - self._time, 0.0))
            self._time += free + _HELD_RATE * (passed - free)
            return as_rehearsed(self._time)

    def _jump(self, seconds: float, instant: float) -> None:
        limit = min(instant, self._limit())
        with self._lock:
            limit = min([limit, *(when() for when, _ in self._alarms)])
            if running_time() > self._no_jumps_until:
                self.now()
                with self._time_lock:
                    self._time = max(self._time, min(self._time + seconds, limit))

    def sleep(self, seconds: float, cancel: threading.Event | None = None) -> None:
        """Wait for a time on this clock, which may take less real time.

        Parameters
        ----------
        seconds
            How many seconds to wait.
        cancel
            Another thread sets this to end the wait.
        """
        self.run_until(self.now() + seconds, cancel=cancel)

    def run_until(
        self, instant: float, patience: float = math.inf, cancel: threading.Event | None = None
    ) -> bool:
        """Wait for an instant, and return whether it came.

        Parameters
        ----------
        instant
            In seconds on this clock.
        patience
            The longest wait, in real seconds.
        cancel
            Another thread sets this to end the wait.
        """
        give_up = time.perf_counter() + patience
        self._ring()
        while (left := instant - self.now()) > 0:
            if time.perf_counter() > give_up or (cancel and cancel.is_set()):
                return False
            nap = min(left / self.speed, _NAP)
            time.sleep(nap)
            if math.isfinite(instant):
                self._jump(nap * (self.speed - 1), instant)
            self._ring()
        return True
