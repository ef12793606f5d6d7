"""The highest and lowest readings of frames. Counts are read once for both."""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray


@numba.njit(cache=True, nogil=True)
def _of_each_frame(frames: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    highest, lowest = np.empty(len(frames), frames.dtype), np.empty(len(frames), frames.dtype)
    for n in range(len(frames)):
        frame = frames[n]
        high = low = frame[0]
        for pixel in range(frame.size):
            high, low = max(high, frame[pixel]), min(low, frame[pixel])
        highest[n], lowest[n] = high, low
    return highest, lowest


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


def frame_extremes(frames: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the highest and lowest reading of each frame (time, pixel), passing over NaN."""
    if _are_plain_counts(frames):
        return _of_each_frame(frames)
    return np.fmax.reduce(frames, 1), np.fmin.reduce(frames, 1)


def widen_extremes(frames: NDArray[Any], highest: NDArray[Any], lowest: NDArray[Any]) -> None:
    """Update the images of each pixel's extremes with frames (time, y, x), passing over NaN."""
    if _are_plain_counts(frames):
        _widen(frames.reshape(len(frames), -1), highest.reshape(-1), lowest.reshape(-1))
    else:
        np.fmax(highest, np.fmax.reduce(frames), out=highest)
        np.fmin(lowest, np.fmin.reduce(frames), out=lowest)
