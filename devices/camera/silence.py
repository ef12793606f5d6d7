"""Telling a camera that has stalled from a computer that is slow."""

from photherm.devices.core.clock import Clock
from photherm.devices.core.running_time import Deadline


class Silence:
    """The time since a camera was last heard.

    It is `too_long` once ``seconds`` have passed both on the bench's clock, which may wait for a
    slow emulator, and in this process's running time, which never skips ahead.
    """

    def __init__(self, seconds: float, clock: Clock) -> None:
        self._seconds, self._clock = seconds, clock
        self.restart()

    def restart(self) -> None:
        self._deadline, self._end = Deadline(self._seconds), self._clock.now() + self._seconds

    @property
    def too_long(self) -> bool:
        return self._deadline.passed and self._clock.now() >= self._end
