"""Summing frames in bins of time, which is how the methods keep a bounded summary."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from photherm.analysis.core.arrays import Floats

MOST_IN_A_SUM = 2**16  # 32 bits hold the sum of no more 16-bit readings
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
def _add_with_peaks(frames: NDArray[Any], total: NDArray[Any], peak: NDArray[Any]) -> None:
    # Four frames at a time spare most trips to the sums, and are added in the same order.
    fours = frames.shape[0] // 4 * 4
    for n in range(0, fours, 4):
        a, b, c, d = frames[n], frames[n + 1], frames[n + 2], frames[n + 3]
        for pixel in range(a.size):
            total[pixel] = total[pixel] + a[pixel] + b[pixel] + c[pixel] + d[pixel]
            peak[pixel] = max(peak[pixel], a[pixel], b[pixel], c[pixel], d[pixel])
    for n in range(fours, frames.shape[0]):
        frame = frames[n]
        for pixel in range(frame.size):
            total[pixel] += frame[pixel]
            peak[pixel] = max(peak[pixel], frame[pixel])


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

    first_age: float
    total: NDArray[Any]
    peak: NDArray[Any]
    count: int = 0
    _moments: Floats = field(default_factory=lambda: np.zeros(2))

    def add(self, age: Floats, frames: NDArray[Any]) -> None:
        """Take frames (time, pixel)."""
        self.count += len(age)
        if self.count > MOST_IN_A_SUM:
            self.total = self.total.astype(float, copy=False)
        _add_with_peaks(frames, self.total, self.peak)
        # Added one by one, so that the rounding is the same for any block size.
        since = age - self.first_age
        self._moments = np.vstack([self._moments, np.c_[since, since * since]]).cumsum(axis=0)[-1]

    @property
    def age(self) -> float:
        """The mean of the frames' ages."""
        return float(self.first_age + self._moments[0] / self.count)

    @property
    def spread(self) -> float:
        """The standard deviation of the frames' ages."""
        mean, square = self._moments / self.count
        return math.sqrt(max(square - mean**2, 0))

    @property
    def nodes(self) -> tuple[float, float]:
        """Two ages at which a model's mean equals its mean over the frames, to second order."""
        return self.age - self.spread, self.age + self.spread


class TimeBins(dict[int, Bin]):
    """Bins by key, in the order in which they were opened. A method chooses each frame's key."""

    def add(self, keys: NDArray[Any], age: Floats, frames: NDArray[Any]) -> None:
        """Add frames (time, pixel) to the bins of their keys, but for those that are `SKIPPED`."""
        if frames.dtype != np.uint16:  # so that only two kernels are ever compiled
            frames = frames.astype(float, copy=False)
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(keys)) + 1, len(keys)]):
            if start == stop or (key := int(keys[start])) == SKIPPED:
                continue
            if key not in self:
                self[key] = Bin(float(age[start]), empty_sum(frames[0]), frames[start].copy())
            self[key].add(age[start:stop], frames[start:stop])

    def peaks(self) -> NDArray[Any]:
        """Return each pixel's highest reading in any bin."""
        first, *others = (entry.peak for entry in self.values())
        highest = first.copy()
        for peak in others:
            np.maximum(highest, peak, out=highest)
        return highest
