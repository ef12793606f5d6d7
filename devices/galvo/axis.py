"""One axis of the galvo as a motor, for Bluesky's own scans."""

import threading
from typing import Any

from photherm.devices.core.errors import InterruptedShotError, LimitError
from photherm.devices.core.status import Job
from photherm.devices.galvo.device import Galvo

# A grid scan sets both axes at once, and the DAQ plays one waveform at a time.
_ONE_MOVE = threading.Lock()


class GalvoAxis:
    """Moves the beam along "x" or "y" of the image, in metres, and leaves the other as it is."""

    parent = None

    def __init__(self, galvo: Galvo, axis: str) -> None:
        self.name = f"{galvo.name}_{axis}"
        self._galvo, self._index = galvo, "xy".index(axis)
        self._job: Job | None = None

    def __repr__(self) -> str:
        return f"{self.name} at {self.position:.6g} m"

    @property
    def position(self) -> float:
        return float(self._galvo.position[self._index])

    def _target(self, position: float) -> list[float]:
        target = [float(at) for at in self._galvo.position]
        target[self._index] = position
        return target

    def check_value(self, position: float) -> None:
        if isinstance(position, str):
            raise LimitError(f"{self.name} takes a number of metres, not {position!r}")
        self._galvo.check_value(self._target(position))

    def set(self, position: float) -> Job:
        self.check_value(position)

        def move(job: Job) -> None:
            with _ONE_MOVE:
                if job.cancelled.is_set():
                    raise InterruptedShotError(f"{self.name} was stopped before it moved")
                self._galvo.set(self._target(position)).wait()

        self._job = Job(self.name, move)
        return self._job

    def stop(self, *, success: bool = False) -> None:
        """Drop a move that has not begun. One that has is over within milliseconds."""
        if self._job:
            self._job.cancel()

    def read(self) -> dict[str, Any]:
        return {self.name: self._galvo.read()[self.name]}

    def describe(self) -> dict[str, Any]:
        return {self.name: {**self._galvo.describe()[self.name], "precision": 5}}

    def read_configuration(self) -> dict[str, Any]:
        return dict(self._galvo.read_configuration())

    def describe_configuration(self) -> dict[str, Any]:
        return dict(self._galvo.describe_configuration())

    @property
    def hints(self) -> dict[str, list[str]]:
        return {"fields": [self.name]}
