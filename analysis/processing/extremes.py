"""The highest and lowest readings of each pixel. Counts are read once for both."""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray


@numba.njit(cache=True, nogil=True)
def _widen(frames: NDArray[Any], highest: NDArray[Any], lowest: NDArray[Any]) -> None:
    last = len(frames) - 1
    for n in range(0, len(frames), 4):  # four at a time spare most trips to the extremes
        a, b = frames[n], frames[min(n + 1, last)]
        c, d = frames[min(n + 2, last)], frames[min(n + 3, last)]
        for pixel in range(a.size):
            highest[pixel] = max(highest[pixel], a[pixel], b[pixel], c[pixel], d[pixel])
            lowest[pixel] = min(lowest[pixel], a[pixel], b[pixel], c[pixel], d[pixel])


def _are_plain_counts(frames: NDArray[Any]) -> bool:
    return bool(frames.dtype == np.uint16 and frames.flags.c_contiguous)


def widen_extremes(frames: NDArray[Any], highest: NDArray[Any], lowest: NDArray[Any]) -> None:
    """Update the images of each pixel's extremes with frames (time, y, x), passing over NaN."""
    if _are_plain_counts(frames):
        _widen(frames.reshape(len(frames), -1), highest.reshape(-1), lowest.reshape(-1))
    else:
        np.fmax(highest, np.fmax.reduce(frames), out=highest)
        np.fmin(lowest, np.fmin.reduce(frames), out=lowest)
