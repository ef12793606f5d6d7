"""Summing frames in bins of time, which is how the methods keep a bounded summary."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.processing.parallel import in_strips

MOST_IN_A_SUM = 2**16  # 32 bits hold the sum of no more 16-bit readings
# The room that is made at first: logarithmic bins, at fourteen to a factor of e, of a million
# frames. Rows that stay empty are never touched, and so take no memory.
_USUAL_BINS = 192
SKIPPED = 10**6
"""The key of frames that belong in no bin."""


def logarithmic_key(age: ArrayLike, per_e_fold: float, offset: float = 0.0) -> NDArray[np.int64]:
    """Number the bin of each positive age, with ``per_e_fold`` bins to each factor of e."""
    return np.asarray(np.floor(per_e_fold * np.log(age) + offset), np.int64)


def logarithmic_edges(per_e_fold: float, last: float) -> NDArray[np.int64]:
    """Return the first frame of each bin, from 0 to beyond ``last``. No bin is empty."""
    steps = np.arange(math.ceil(per_e_fold * math.log(last)) + 1)
    return np.unique(np.r_[0, np.exp(steps / per_e_fold).astype(np.int64)])


def empty_sum(like: NDArray[Any]) -> NDArray[Any]:
    """Return zeros that can take `MOST_IN_A_SUM` such images; as integers, where that is faster."""
    return np.zeros(like.shape, np.uint32 if like.dtype in (np.uint8, np.uint16) else float)


@numba.njit(cache=True, nogil=True)
def _add_to_bins(
    frames: NDArray[Any],
    runs: NDArray[np.intp],
    totals: NDArray[Any],
    peaks: NDArray[Any],
    low: int,
    high: int,
) -> None:
    """Add the pixels from ``low`` to ``high`` of some runs of frames to their sums and peaks.

    A run is its first frame, its end, its row, and how many frames that row holds already.
    """
    for run in range(len(runs)):
        n, stop, row = runs[run, 0], runs[run, 1], runs[run, 2]
        total, peak = totals[row, low:high], peaks[row, low:high]
        if not runs[run, 3]:
            frame = frames[n, low:high]
            for k in range(total.size):
                total[k], peak[k] = frame[k], frame[k]
            n += 1
        # Eight frames at a time spare most trips to the sums, and are added in the same order.
        while n + 8 <= stop:
            a, b = frames[n, low:high], frames[n + 1, low:high]
            c, d = frames[n + 2, low:high], frames[n + 3, low:high]
            e, f = frames[n + 4, low:high], frames[n + 5, low:high]
            g, h = frames[n + 6, low:high], frames[n + 7, low:high]
            for k in range(total.size):
                s, t, u, v, w, x, y, z = a[k], b[k], c[k], d[k], e[k], f[k], g[k], h[k]
                total[k] = total[k] + s + t + u + v + w + x + y + z
                peak[k] = max(peak[k], s, t, u, v, w, x, y, z)
            n += 8
        for single in range(n, stop):
            frame = frames[single, low:high]
            for k in range(total.size):
                total[k] += frame[k]
                peak[k] = max(peak[k], frame[k])


@numba.njit(cache=True, nogil=True)
def add_differences(frames: NDArray[Any], origin: NDArray[Any], total: NDArray[Any]) -> None:
    """Add frames (time, pixel), each less ``origin``, to ``total``."""
    for n in range(frames.shape[0]):
        frame = frames[n]
        for pixel in range(frame.size):
            total[pixel] += frame[pixel] - origin[pixel]


@numba.njit(cache=True, nogil=True)
def add_window(total: NDArray[Any], frame: NDArray[Any], top: int, left: int) -> None:
    """Add to ``total`` the part of the frame that has its shape and starts at that pixel."""
    # Unsigned indices need no test for wrapping, so the loop is vectorised.
    for row in range(total.shape[0]):
        for column in range(total.shape[1]):
            total[row, column] += frame[np.uint64(top + row), np.uint64(left + column)]


@dataclass
class Bin:
    """Each pixel's sum and highest reading over some frames, and when those frames came."""

    row: int
    first_age: float
    total: NDArray[Any]
    peak: NDArray[Any]
    count: int = 0
    _sum: float = 0.0
    _squares: float = 0.0

    def note(self, ages: list[float]) -> None:
        """Count frames of these ages, one by one, so that any block size rounds alike."""
        self.count += len(ages)
        first, total, squares = self.first_age, self._sum, self._squares
        for age in ages:
            total, squares = total + (age - first), squares + (age - first) ** 2
        self._sum, self._squares = total, squares

    @property
    def age(self) -> float:
        """The mean of the frames' ages."""
        return self.first_age + self._sum / self.count

    @property
    def spread(self) -> float:
        """The standard deviation of the frames' ages."""
        return math.sqrt(max(self._squares / self.count - (self._sum / self.count) ** 2, 0))

    @property
    def nodes(self) -> tuple[float, float]:
        """Two ages at which a model's mean equals its mean over the frames, to second order."""
        return self.age - self.spread, self.age + self.spread


class TimeBins(dict[int, Bin]):
    """Bins by key, in the order in which they were opened. A method chooses each frame's key."""

    def __init__(self) -> None:
        super().__init__()
        self._totals: NDArray[Any] = np.zeros((0, 0))
        self._peaks: NDArray[Any] = np.zeros((0, 0), np.uint16)

    @property
    def totals(self) -> NDArray[Any]:
        """The sums (bin, pixel) of all bins, which go on changing as frames are added."""
        return self._totals[: len(self)]

    def _move(self, room: int, frame: NDArray[Any], sums: np.dtype[Any]) -> None:
        """Keep the bins in new arrays, with room for so many."""
        self._totals = np.empty((room, frame.size), sums)
        self._peaks = np.empty((room, frame.size), frame.dtype)
        for entry in self.values():
            with np.errstate(invalid="ignore"):  # a bin that has just been opened holds anything
                self._totals[entry.row], self._peaks[entry.row] = entry.total, entry.peak
            entry.total, entry.peak = self._totals[entry.row], self._peaks[entry.row]

    def _open(self, key: int, age: float, frame: NDArray[Any]) -> None:
        if not (row := len(self)):
            self._move(_USUAL_BINS, frame, empty_sum(frame[:0]).dtype)
        elif row == len(self._totals):
            self._move(2 * row, frame, self._totals.dtype)
        self[key] = Bin(row, age, self._totals[row], self._peaks[row])

    def add(self, keys: NDArray[Any], age: Floats, frames: NDArray[Any]) -> None:
        """Add frames (time, pixel) to the bins of their keys, but for those that are `SKIPPED`."""
        # Only counts and floats are summed, so that few kernels are ever compiled.
        if frames.dtype != np.uint16 or self._peaks.dtype != np.uint16:
            frames = frames.astype(float, copy=False)
            if self and self._peaks.dtype != float:
                self._move(len(self._totals), frames[0], frames.dtype)
        runs, ages = [], age.tolist()
        for start, stop in pairwise([0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1), len(keys)]):
            if start == stop or (key := int(keys[start])) == SKIPPED:
                continue
            if key not in self:
                self._open(key, ages[start], frames[start])
            runs.append((start, stop, self[key].row, self[key].count))
            self[key].note(ages[start:stop])
            if self[key].count > MOST_IN_A_SUM and self._totals.dtype != float:
                self._move(len(self._totals), frames[0], np.dtype(float))
        if runs:
            work = frames, np.array(runs, np.intp), self._totals, self._peaks
            in_strips(lambda part: _add_to_bins(*work, part.start, part.stop), frames)

    def peaks(self) -> NDArray[Any]:
        """Return each pixel's highest reading in any bin."""
        return np.asarray(self._peaks[: len(self)].max(axis=0))
