"""The clock that devices wait on. A session injects one, so that a dry run can skip ahead."""

import threading
import time
from typing import Protocol

from photherm.devices.core.rehearsal import Rehearsal, Timeline, Wait
from photherm.devices.core.status import Job


class Clock(Protocol):
    """The bench's time, which is real on hardware and may skip ahead in a dry run."""

    def now(self) -> float:
        """Return seconds since some fixed instant."""

    def sleep(self, seconds: float, cancel: threading.Event | None = None) -> None:
        """Wait, or return early once ``cancel`` is set.

        Parameters
        ----------
        seconds
            How many seconds to wait.
        cancel
            Another thread sets this to end the wait.
        """

    def expect(self, instant: float) -> None:
        """Announce that a plan must act at an instant, so that a dry run does not skip it.

        Parameters
        ----------
        instant
            In seconds, on this clock.
        """


class WallClock:
    """Real time."""

    def now(self) -> float:
        return time.perf_counter()

    def sleep(self, seconds: float, cancel: threading.Event | None = None) -> None:
        (cancel or threading.Event()).wait(max(seconds, 0))

    def expect(self, instant: float) -> None:
        """Real time skips nothing."""


class Timer:
    """A Bluesky Movable that is set to a number of seconds and finishes once they have passed.

    With ``until``, they count back from that instant, however late the timer is set.
    """

    parent = None

    def __init__(self, clock: Clock, name: str, until: float | None = None) -> None:
        self.name, self._until = name, until
        self._clock = clock
        self._job: Job | None = None

    def set(self, seconds: float) -> Job:
        start = self._clock.now() if self._until is None else self._until - seconds

        def wait(job: Job) -> None:
            while (passed := self._clock.now() - start) < seconds and not job.cancelled.is_set():
                job.report(passed, seconds, "s")
                self._clock.sleep(min(seconds - passed, 1.0), job.cancelled)

        self._job = Job(self.name, wait)
        return self._job

    def rehearsal(self, timeline: Timeline) -> Rehearsal:
        return Wait(self, timeline)

    def stop(self, success: bool = False) -> None:
        if self._job:
            self._job.cancel()
