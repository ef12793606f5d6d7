"""Device work that runs beside the RunEngine."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any


class Job:
    """A Bluesky status for a function that runs in its own thread and can be cancelled.

    Unlike ophyd's statuses, its callbacks have run by the time `cancel` returns. A plan's cleanup
    can therefore not be hit, later, by the failure of something that it stopped itself.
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
        """Block until the work ends, and raise what it raised."""
        self._future.result(timeout)

    def cancel(self) -> None:
        """Ask the work to end, and wait until it has."""
        self.cancelled.set()
        if threading.current_thread() is not self._thread:
            self._thread.join(timeout=15)

    def watch(self, watcher: Callable[..., object]) -> None:
        """Subscribe a progress bar."""
        self._watchers.append(watcher)

    def report(self, current: float, target: float, unit: str) -> None:
        """Tell the progress bars how far the work is."""
        for watcher in self._watchers:
            watcher(name=self.name, current=current, initial=0, target=target, unit=unit)
