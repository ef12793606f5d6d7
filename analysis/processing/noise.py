"""Each pixel's noise, measured without any model of the signal."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats

_GROUP = 4  # frames in a third difference
_MOST_GROUPS = 512  # these give the noise to 3 %
_POOLED_WEIGHT = 16  # groups that the typical pixel counts for, which steadies short recordings
# Follow each other directly; then the gaps grow as a cube, so that the rest span a long recording.
_UNSPACED_GROUPS = 32


@numba.njit(cache=True, nogil=True)
def _add_squares(
    frames: NDArray[Any], starts: NDArray[np.intp], weights: Floats, squares: Floats
) -> None:
    for group in range(starts.size):
        n = starts[group]
        a, b, c, d = frames[n], frames[n + 1], frames[n + 2], frames[n + 3]
        u, v, w, x = weights[group, 0], weights[group, 1], weights[group, 2], weights[group, 3]
        for pixel in range(squares.size):
            squares[pixel] += (u * a[pixel] + v * b[pixel] + w * c[pixel] + x * d[pixel]) ** 2


class NoiseGauge:
    """Takes third differences of groups of four frames, which cancel any smooth signal.

    ``smooth(first, last)`` says whether a group between those times is free of fast changes.
    Groups thin out as the recording grows, so that the cost stays a small part of reading it.
    """

    def __init__(self, smooth: Callable[[float, float], bool]) -> None:
        self._smooth = smooth
        self._begun: tuple[Floats, NDArray[Any]] | None = None
        self._wait = 0
        self._squares = np.zeros(0)
        self.groups = 0

    def add(self, time: Floats, frames: NDArray[Any]) -> None:
        """Take frames (time, pixel)."""
        if begun := self._begun:  # the last block ended within a group
            taken, self._begun = _GROUP - len(begun[0]), None
            self.add(np.r_[begun[0], time[:taken]], np.concatenate([begun[1], frames[:taken]]))
            time, frames = time[taken:], frames[taken:]
        index, starts = self._wait, []
        while index < len(time) and self.groups < _MOST_GROUPS:
            if index + _GROUP > len(time):
                self._begun, index = (time[index:].copy(), frames[index:].copy()), len(time)
                break
            if self._smooth(time[index], time[index + _GROUP - 1]):
                starts.append(index)
                self.groups += 1
            index += _GROUP + (self.groups // _UNSPACED_GROUPS) ** 3
        self._wait = max(0, index - len(time))
        if starts:
            self._measure(time, frames, np.array(starts, np.intp))

    def _measure(self, time: Floats, frames: NDArray[Any], starts: NDArray[np.intp]) -> None:
        times = time[starts[:, None] + np.arange(_GROUP)]
        weights = 1 / (times[:, :, None] - times[:, None] + np.eye(_GROUP)).prod(axis=2)
        weights /= np.sqrt((weights**2).sum(axis=1, keepdims=True))
        if not self._squares.size:
            self._squares = np.zeros(frames.shape[1])
        _add_squares(frames, starts, weights, self._squares)

    @property
    def degrees_of_freedom(self) -> int:
        """Degrees of freedom of `variance`."""
        return self.groups

    def variance(self, pixels: int) -> Floats:
        """Return the variance of one reading, drawn a little towards the typical pixel's.

        It is NaN if no group could be measured.
        """
        if not self.groups:
            return np.full(pixels, np.nan)
        squares: Floats = self._squares
        alive = squares[np.isfinite(squares) & (squares > 0)]
        # The median of a chi-squared variable lies below its mean by this factor.
        skew = (1 - 2 / (9 * self.groups)) ** 3 if alive.size > 1 else 1.0
        typical = np.median(alive) / self.groups / skew if alive.size else 0.0
        return np.asarray((squares + _POOLED_WEIGHT * typical) / (self.groups + _POOLED_WEIGHT))
