"""A few curves, kept reading by reading in bounded memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats

_MOST_READINGS = 2**18  # two megabytes, which hold 8000 frames of thirty curves


class Traces:
    """Keeps every frame until it is full, then every second one, every fourth and so on.

    Which frames it holds depends only on how many it has seen, not on the size of the blocks.
    """

    def __init__(self, most_readings: int = _MOST_READINGS) -> None:
        self._most_readings = most_readings
        self._rows = np.zeros((0, 1))
        self._kept = self._seen = 0
        self._stride = 1

    def add(self, time: Floats, readings: NDArray[Any]) -> None:
        """Take readings (time, curve)."""
        if not self._seen:
            columns = 1 + readings.shape[1]
            self._rows = np.empty((self._most_readings // columns, columns), order="F")
        while self._seen + len(time) > len(self._rows) * self._stride:
            thinned = self._rows[: self._kept : 2].copy()
            self._kept, self._stride = len(thinned), 2 * self._stride
            self._rows[: self._kept] = thinned
        wanted = slice(-self._seen % self._stride, None, self._stride)
        rows = self._rows[self._kept : self._kept + len(time[wanted])]
        rows[:, 0], rows[:, 1:] = time[wanted], readings[wanted]
        self._kept, self._seen = self._kept + len(rows), self._seen + len(time)

    @property
    def time(self) -> Floats:
        """Of the frames that are kept, in seconds."""
        return self._rows[: self._kept, 0]

    @property
    def readings(self) -> Floats:
        """Their readings (time, curve), with each curve in one piece of memory."""
        return self._rows[: self._kept, 1:]
