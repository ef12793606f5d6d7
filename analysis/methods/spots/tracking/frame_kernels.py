"""Measurements on single frames of a flying-spot recording."""

import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from photherm.analysis.processing.robust_noise import ranked

NEARBY = 16  # pixels: wider than a new spot, even with a clipped top
_FLAT_TOP = 0.02  # of the height, which allows for the fixed pattern under a clipped top


def around(centre: tuple[int, int], radius: int) -> tuple[slice, slice]:
    """Return the rows and columns within ``radius`` of a (column, row)."""
    columns, rows = (slice(max(0, n - radius), n + radius + 1) for n in centre)
    return rows, columns


@numba.njit(cache=True, nogil=True)
def _smoothed_rise(frame: NDArray[Any], before: NDArray[Any]) -> NDArray[np.float32]:
    """Return 16 times the difference, smoothed by (1, 2, 1), without the outermost pixels."""
    height, width = frame.shape
    out, rise = np.zeros((height + 2, width - 2), np.float32), np.empty(width, np.float32)
    for row in range(height):
        for column in range(width):
            change = np.float32(frame[row, column]) - np.float32(before[row, column])
            rise[column] = change if math.isfinite(change) else np.float32(0)
        for step in range(3):
            sums, weight = out[row + step], np.float32(1 + step % 2)
            for n in range(width - 2):
                sums[n] += weight * (rise[n] + rise[n + 1] + rise[n + 1] + rise[n + 2])
    return out[2:height]


def brightest(frame: NDArray[Any], before: NDArray[Any]) -> tuple[int, int, float]:
    """Return the row, column and height of the highest point of the smoothed rise."""
    if min(frame.shape) < 3:
        return 0, 0, 0.0
    rise = _smoothed_rise(frame, before)
    row, column = divmod(int(rise.argmax()), rise.shape[1])
    top, level = float(rise[row, column]), ranked(rise[::4, ::4], 0.5)
    # A clipped spot has a flat top, whose middle is wanted.
    rows, columns = around((column, row), NEARBY)
    down, across = np.nonzero(rise[rows, columns] >= top - _FLAT_TOP * abs(top - level))
    middle = round(down.mean()) + rows.start + 1, round(across.mean()) + columns.start + 1
    return *middle, (top - level) / 16
