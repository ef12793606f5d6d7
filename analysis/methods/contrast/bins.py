"""The bounded summary behind the contrast images."""

from itertools import pairwise
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.processing.binning import add_differences
from photherm.analysis.processing.parallel import in_strips

Singles = NDArray[np.float32]
_PER_OCTAVE = 8  # bins: a polynomial in ln t is straight enough over 9 % in time
_WIDE_BINS = 128  # at most, so that at least 64 follow the lowest harmonics
# Room for two billion frames. Rows that stay empty are never touched, and so take no memory.
_MOST_BINS = _WIDE_BINS + 24 * _PER_OCTAVE


@numba.njit(cache=True, nogil=True)
def _add_to_rows(
    frames: NDArray[Any],
    rows: NDArray[np.intp],
    origin: NDArray[Any],
    totals: Singles,
    start: int,
    stop: int,
) -> None:
    """Add some pixels of each frame, less ``origin``, to its row. ``rows[0]`` is the last used."""
    zero = origin[start:stop]
    for n in range(len(frames)):
        frame, total = frames[n, start:stop], totals[rows[n + 1], start:stop]
        if rows[n + 1] == rows[n]:
            for pixel in range(zero.size):
                total[pixel] += frame[pixel] - zero[pixel]
        else:
            for pixel in range(zero.size):
                total[pixel] = frame[pixel] - zero[pixel]


class ContrastBins:
    """Sums frames in bins that start one frame wide, and double in width after every eight.

    They stop widening at between 1/128 and 1/64 of the recording, so that they follow both the
    fast start of a cooling curve and its lowest harmonics.
    """

    def __init__(self, first: NDArray[Any]) -> None:
        # Differences from one frame keep single precision exact for counts.
        wide = first.dtype.itemsize > 2 and first.dtype != np.float32
        self.origin = first.astype(float if wide else np.float32)
        self._totals = np.empty((_MOST_BINS, first.size), np.float32)
        self.edges = [0]
        self.time: list[float] = []
        self._widest = 1
        self._cold = np.zeros(first.size)
        self._cold_frames = 0

    @property
    def totals(self) -> Singles:
        """The sums (bin, pixel) of the frames, each less `origin`."""
        return self._totals[: len(self.edges) - 1]

    def add_cold(self, frames: NDArray[Any]) -> None:
        """Take frames (time, pixel) that precede the heating."""
        add_differences(frames, self.origin, self._cold)
        self._cold_frames += len(frames)

    def restart(self) -> None:
        """Count all frames so far as preceding the heating."""
        for total in self.totals:
            self._cold += total
        self._cold_frames += len(self.time)
        self.edges, self.time, self._widest = [0], [], 1

    def add(self, time: Floats, frames: NDArray[Any]) -> None:
        """Take frames (time, pixel) that follow the heating."""
        while len(time):
            if len(self.time) == _WIDE_BINS * self._widest:
                self._widen()
            room = _WIDE_BINS * self._widest - len(self.time)
            self._fill(time[:room], frames[:room])
            time, frames = time[room:], frames[room:]

    def _fill(self, time: Floats, frames: NDArray[Any]) -> None:
        numbers = len(self.time) + np.arange(-1, len(time))
        self.time += time.tolist()
        while self.edges[-1] < len(self.time):
            self.edges.append(self.edges[-1] + self._width(self.edges[-1]))
        rows = np.searchsorted(self.edges, numbers, "right") - 1
        work = frames, rows, self.origin, self._totals
        in_strips(lambda part: _add_to_rows(*work, part.start, part.stop), frames)

    def _width(self, start: int) -> int:
        return min(1 << max((start // _PER_OCTAVE).bit_length() - 1, 0), self._widest)

    def _widen(self) -> None:
        """Merge the widest bins in pairs."""
        self._widest *= 2
        narrow, self.edges = self.edges, [0]
        while self.edges[-1] < narrow[-1]:
            self.edges.append(self.edges[-1] + self._width(self.edges[-1]))
        kept = 2 * len(self.edges) - len(narrow) - 1
        for row in range(kept, len(self.edges) - 1):
            first = 2 * row - kept
            np.add(self._totals[first], self._totals[first + 1], out=self._totals[row])

    @property
    def times(self) -> list[Floats]:
        """Of the frames in each bin."""
        return [np.array(self.time[start:stop]) for start, stop in pairwise(self.edges)]

    @property
    def baseline(self) -> Floats | None:
        """Each pixel's mean before the heating, less `origin`."""
        return self._cold / self._cold_frames if self._cold_frames else None

    @property
    def count(self) -> Singles:
        """The frames in each bin."""
        return np.diff(np.minimum(self.edges, len(self.time))).astype(np.float32)

    def means(self, pixels: slice) -> Singles:
        """Return the means (bin, pixel) of some pixels, less `origin`."""
        return self.totals[:, pixels] / self.count[:, None]

    def extremes(self) -> Singles:
        """Return each pixel's highest and lowest of those means."""
        found, count = np.empty((2, self.origin.size), np.float32), self.count
        # Bins of one width are compared by their sums, which spares nearly all the divisions.
        alike = list(pairwise([0, *np.flatnonzero(np.diff(count)) + 1, count.size]))

        def find(part: slice) -> None:
            for row, end in zip(found, (np.maximum, np.minimum), strict=True):
                means = [end.reduce(self.totals[n:m, part]) / count[n] for n, m in alike]
                end.reduce(means, out=row[part])

        in_strips(find, self.totals)
        return found
