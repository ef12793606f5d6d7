"""Device work that runs beside the RunEngine."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from photherm.devices.core.running_time import Deadline

# Seconds that cancelled work has to end: several replies may each take their whole timeout.
_LONGEST_CANCELLING = 15.0
# Seconds of one wait. On Windows, Ctrl-C is heard only between two.
WAIT_SLICE = 0.05


class Job:
    """A Bluesky status for a function that runs in its own thread and can be cancelled.

    Unlike ophyd's statuses, its callbacks have run by the time `cancel` returns. A plan's cleanup
    can therefore not be hit, later, by the failure of something that it stopped itself.

    Parameters
    ----------
    name
        For the thread and the progress bar.
    work
        It is called at once with the job, and should end when ``cancelled`` is set.
    """

    def __init__(self, name: str, work: Callable[["Job"], object]) -> None:
        self.name = name
        self.cancelled = threading.Event()
        self._future: Future[None] = Future()
        self._watchers: list[Callable[..., object]] = []
        self._thread = threading.Thread(target=self._run, args=(work,), name=name, daemon=True)
        self._thread.start()

    def _run(self, work: Callable[["Job"], object]) -> None:
        try:
            work(self)
        except Exception as error:
            self._future.set_exception(error)
        else:
            self._future.set_result(None)

    def __repr__(self) -> str:
        error = self.exception() if self.done else None
        return str(error) if error else f"{self.name}: {'done' if self.done else 'running'}"

    @property
    def done(self) -> bool:
        return self._future.done()

    @property
    def success(self) -> bool:
        return self.done and self._future.exception() is None

    def exception(self, timeout: float | None = 0.0) -> BaseException | None:
        return self._future.exception(timeout)

    def add_callback(self, callback: Callable[[Any], None]) -> None:
        self._future.add_done_callback(lambda _: callback(self))

    def wait(self, timeout: float | None = None) -> None:
        """Block until the work ends, and raise what it raised.

        Parameters
        ----------
        timeout
            The longest wait, in seconds. By default there is no limit.
        """
        deadline = Deadline(math.inf if timeout is None else timeout)
        while not (self.done or deadline.passed):
            wait([self._future], WAIT_SLICE)
        self._future.result(0)

    def cancel(self) -> None:
        """Ask the work to end, and wait until it has."""
        self.cancelled.set()
        if threading.current_thread() is not self._thread:
            deadline = Deadline(_LONGEST_CANCELLING)
            while self._thread.is_alive() and not deadline.passed:
                self._thread.join(WAIT_SLICE)

    def watch(self, watcher: Callable[..., object]) -> None:
        """Subscribe a progress bar.

        Parameters
        ----------
        watcher
            It is called with the keywords of Bluesky's progress bars.
        """
        self._watchers.append(watcher)

    def report(self, current: float, target: float, unit: str) -> None:
        """Tell the progress bars how far the work is.

        Parameters
        ----------
        current, target
            How much is done and how much there is to do, in ``unit``.
        unit
            Such as "frames".
        """
        for watcher in self._watchers:
            watcher(name=self.name, current=current, initial=0, target=target, unit=unit)
