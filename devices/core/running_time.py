"""Time in which this process was really running, for timeouts that blame an instrument.

A process that was stopped, or that a busy computer did not schedule, has not listened. By the
wall clock, its instruments would all seem to have been silent.
"""

import threading
import time

# Seconds between two signs of life. Fifty wake-ups a second cost next to nothing.
_BEAT = 0.02
# The most that one gap between them counts for. It leaves room for Windows' 16 ms timer, and
# means that every second counted has given each waiting thread some twenty turns.
_LONGEST_GAP = 0.05


class _Heartbeat:
    """Adds up the gaps between a thread's wake-ups, each cut to `_LONGEST_GAP`."""

    def __init__(self) -> None:
        self._lock = threading.RLock()  # a signal's handler may ask while the main thread does
        self._counted, self._last_beat = 0.0, time.perf_counter()
        self._thread: threading.Thread | None = None

    def _beat(self) -> None:
        while True:
            time.sleep(_BEAT)
            with self._lock:
                now = time.perf_counter()
                self._counted += min(now - self._last_beat, _LONGEST_GAP)
                self._last_beat = now

    def seconds(self) -> float:
        with self._lock:
            if not (self._thread and self._thread.is_alive()):
                self._thread = threading.Thread(target=self._beat, name="heartbeat", daemon=True)
                self._thread.start()
            return self._counted + min(time.perf_counter() - self._last_beat, _LONGEST_GAP)


_heartbeat = _Heartbeat()


def running_time() -> float:
    """Return the seconds for which this process has been able to run, from some fixed instant."""
    return _heartbeat.seconds()


class Deadline:
    """The end of a timeout that counts `running_time`.

    Parameters
    ----------
    seconds
        The length of the timeout, which starts now.
    """

    def __init__(self, seconds: float) -> None:
        self._end = running_time() + seconds

    @property
    def passed(self) -> bool:
        """Whether the time is up."""
        return running_time() >= self._end
