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
def _add_squares(frames: NDArray[Any], weights: Floats, squares: Floats) -> None:
    a, b, c, d = frames[0], frames[1], frames[2], frames[3]
    u, v, w, x = weights
    for pixel in range(squares.size):
        squares[pixel] += (u * a[pixel] + v * b[pixel] + w * c[pixel] + x * d[pixel]) ** 2


class NoiseGauge:
    """Takes third differences of groups of four frames, which cancel any smooth signal.

    ``smooth(time)`` says whether a group at those times is free of fast changes. Groups thin out
    as the recording grows, so that the cost stays a small part of reading it.
    """

    def __init__(self, smooth: Callable[[Floats], bool]) -> None:
        self._smooth = smooth
        self._time: list[float] = []
        self._begun: NDArray[Any] = np.zeros((0, 0))
        self._wait = 0
        self._squares = np.zeros(0)
        self.groups = 0

    def add(self, time: Floats, frames: NDArray[Any]) -> None:
        """Take frames (time, pixel)."""
        index = self._wait
        while index < len(time) and self.groups < _MOST_GROUPS:
            part = slice(index, min(index + _GROUP - len(self._time), len(time)))
            group, index = frames[part], part.stop
            if self._time:
                group = np.concatenate([self._begun, group])
            self._time += time[part].tolist()
            if len(self._time) < _GROUP:
                self._begun = group.copy()
            else:
                self._measure(np.array(self._time), group)
                self._time = []
                index += (self.groups // _UNSPACED_GROUPS) ** 3
        self._wait = max(0, index - len(time))

    def _measure(self, time: Floats, frames: NDArray[Any]) -> None:
        if not self._smooth(time):
            return
        weights = 1 / (time[:, None] - time + np.eye(_GROUP)).prod(axis=1)
        weights /= np.linalg.norm(weights)
        if not self.groups:
            self._squares = np.zeros(frames.shape[1])
        _add_squares(frames, weights, self._squares)
        self.groups += 1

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
