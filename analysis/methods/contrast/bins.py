"""The bounded summary behind the contrast images."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.processing.binning import add_differences

_PER_OCTAVE = 8  # bins: a polynomial in ln t is straight enough over 9 % in time
_WIDE_BINS = 128  # at most, so that at least 64 follow the lowest harmonics


class ContrastBins:
    """Sums frames in bins that start one frame wide, and double in width after every eight.

    They stop widening at between 1/128 and 1/64 of the recording, so that they follow both the
    fast start of a cooling curve and its lowest harmonics.
    """

    def __init__(self, first: NDArray[Any]) -> None:
        # Differences from one frame keep single precision exact for counts.
        wide = first.dtype.itemsize > 2 and first.dtype != np.float32
        self.origin = first.astype(float if wide else np.float32)
        self.totals: list[NDArray[np.float32]] = []
        self.edges = [0]
        self.time: list[float] = []
        self._widest = 1
        self._cold = np.zeros(first.size)
        self._cold_frames = 0

    def add_cold(self, frames: NDArray[Any]) -> None:
        """Take frames (time, pixel) that precede the heating."""
        add_differences(frames, self.origin, self._cold)
        self._cold_frames += len(frames)

    def restart(self) -> None:
        """Count all frames so far as preceding the heating."""
        for total in self.totals:
            self._cold += total
        self._cold_frames += len(self.time)
        self.totals, self.edges, self.time, self._widest = [], [0], [], 1

    def add(self, time: Floats, frames: NDArray[Any]) -> None:
        """Take frames (time, pixel) that follow the heating."""
        done = 0
        while done < len(time):
            if len(self.time) == self.edges[-1]:
                self._open_bin()
            stop = done + self.edges[-1] - len(self.time)
            add_differences(frames[done:stop], self.origin, self.totals[-1])
            self.time += time[done:stop].tolist()
            done = stop

    def _width(self, start: int) -> int:
        return min(1 << max((start // _PER_OCTAVE).bit_length() - 1, 0), self._widest)

    def _open_bin(self) -> None:
        if self.edges[-1] == _WIDE_BINS * self._widest:
            self._widest *= 2
            totals, edges = self.totals, self.edges
            self.totals, self.edges = [], [0]
            for start in edges[:-1]:
                if start == self.edges[-1]:
                    self.totals.append(totals.pop(0))
                    self.edges.append(start + self._width(start))
                else:
                    self.totals[-1] += totals.pop(0)
        self.totals.append(np.zeros(self.origin.size, np.float32))
        self.edges.append(self.edges[-1] + self._width(self.edges[-1]))

    @property
    def times(self) -> list[Floats]:
        """Of the frames in each bin."""
        return [np.array(self.time[start:stop]) for start, stop in pairwise(self.edges)]

    @property
    def baseline(self) -> Floats | None:
        """Each pixel's mean before the heating, less `origin`."""
        return self._cold / self._cold_frames if self._cold_frames else None

    def means(self, pixels: slice) -> NDArray[np.float32]:
        """Return the means (bin, pixel) of some pixels, less `origin`."""
        means = np.array([total[pixels] for total in self.totals])
        means /= np.diff(np.minimum(self.edges, len(self.time))).astype(np.float32)[:, None]
        return means
