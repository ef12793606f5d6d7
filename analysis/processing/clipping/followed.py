"""Following the pixels around the highest and the lowest reading of a movie.

A pixel that clips is at an end of the detector's range, so these are the places to look.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.processing.clipping.traces import Traces

GROUP = 4
"""Frames of which the last is searched. Clipping that is briefer has no shape to be known by."""
_STRETCH = 2048  # pixels at a time, so that finding which of them set a record is quick
_SIDE = 5  # pixels of a patch, so that those next to its middle have all their neighbours in it
# Of the range. A patch that moves loses its past, so it stays for a record that may be mere noise.
_CLEARLY = 0.02
_MOST_READINGS = 2**17  # a megabyte, which holds 5000 frames of a patch


class Patch(NamedTuple):
    """Some pixels around an extreme reading, since the frames in which that was first seen.

    Attributes
    ----------
    readings, first
        Their readings (time, pixel), and those in the movie's first frame.
    rows, columns
        Of each pixel in the image.
    slept
        The number of searched frames in which the middle pixel had only repeated its first reading.
    """

    time: Floats
    readings: Floats
    first: Floats
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    slept: int


@numba.njit(inline="always")
def _extremes(now: NDArray[Any], first: NDArray[Any], usual: Any) -> tuple[Any, Any]:
    """Return the extremes of both readings in the pixels that have changed and are finite."""
    high = low = usual
    for pixel in range(now.size):
        one, other = now[pixel], first[pixel]
        counts = (one != other) & (one - one == other - other)
        upper, lower = max(one, other), min(one, other)
        high, low = max(high, upper if counts else usual), min(low, lower if counts else usual)
    return high, low


@numba.njit(inline="always")
def _holder(now: NDArray[Any], first: NDArray[Any], reading: Any) -> int:
    """Return the first pixel that has changed and that has, or began with, a reading."""
    for pixel in range(now.size):
        if now[pixel] != first[pixel] and (now[pixel] == reading or first[pixel] == reading):
            return pixel
    return 0


@numba.njit(cache=True, nogil=True)
def _search(frames: NDArray[Any], step: int, first: NDArray[Any], found: Floats) -> None:
    """Search every ``step``-th frame for readings beyond the records in ``found[0]``.

    Row n of ``found`` gets the records after n such frames, and the pixels that broke them. A pixel
    counts, with its first reading too, once it has changed; so a dead one holds no record.
    """
    for n in range(1, len(found)):
        frame, row = frames[n * step - 1], found[n]
        row[0], row[1], row[2], row[3] = found[n - 1, 0], found[n - 1, 1], -1, -1
        start = 0
        while start < frame.size and not 0 < abs(float(frame[start]) - first[start]) < np.inf:
            start += 1
        for at in range(start, frame.size, _STRETCH):
            now, then = frame[at : at + _STRETCH], first[at : at + _STRETCH]
            high, low = _extremes(now, then, frame[start])
            if high > row[0]:
                row[0], row[2] = high, at + _holder(now, then, high)
            if low < row[1]:
                row[1], row[3] = low, at + _holder(now, then, low)


class _Follower:
    """Keeps the readings of a patch, and moves it when another pixel clearly goes further."""

    def __init__(self, shape: tuple[int, ...], sign: int) -> None:
        self._shape, self._sign = shape, sign
        self._middle: tuple[int, int] | None = None
        self._furthest = -np.inf
        self._slept = 0
        self._pixels = np.zeros(0, np.intp)
        self._traces = Traces(_MOST_READINGS)

    def add(self, time: Floats, frames: NDArray[Any], found: Floats, before: int) -> None:
        """Take groups of frames (time, pixel), what `_search` has found, and the groups before."""
        end, moved = int(self._sign < 0), None
        for group in np.flatnonzero(found[1:, 2 + end] >= 0).tolist():
            record, holder = found[group + 1, end::2].tolist()
            row, column = divmod(int(holder), self._shape[1])
            if was := self._middle:
                if abs(row - was[0]) <= 1 and abs(column - was[1]) <= 1:
                    self._furthest = self._sign * record
                    continue
                own = frames[GROUP * (group + 1) - 1, self._pixels].astype(float) * self._sign
                self._furthest = np.fmax.reduce(own, initial=self._furthest)
                margin = _CLEARLY * (found[group, 0] - found[group, 1])
                if self._sign * record <= self._furthest + margin:
                    continue
            self._middle, self._furthest, moved = (row, column), self._sign * record, group
            self._pixels = self._around()
        if moved is not None:
            self._slept, self._traces = before + moved, Traces(_MOST_READINGS)
            time, frames = time[GROUP * moved :], frames[GROUP * moved :]
        if self._middle:
            self._traces.add(time, frames.take(self._pixels, axis=1))

    def _around(self) -> NDArray[np.intp]:
        assert self._middle
        spans = []
        for middle, size, other in zip(self._middle, self._shape, self._shape[::-1], strict=True):
            length = min(_SIDE**2 // min(_SIDE, other), size)
            start = min(max(middle - length // 2, 0), size - length)
            spans.append(np.arange(start, start + length))
        return np.add.outer(spans[0] * self._shape[1], spans[1]).ravel()

    def patch(self, first: NDArray[Any]) -> Patch | None:
        if self._middle is None:
            return None
        rows, columns = np.divmod(self._pixels, self._shape[1])
        traces, start = self._traces, first[self._pixels].astype(float)
        return Patch(traces.time, traces.readings, start, rows, columns, self._slept)


class Extremes:
    """Follows the patches around the highest and the lowest reading, alike for any block size.

    Parameters
    ----------
    first
        The first frame (y, x).
    """

    def __init__(self, first: NDArray[Any]) -> None:
        self._first = first.flatten().astype(np.uint16 if first.dtype == np.uint16 else float)
        self._records = np.array([-np.inf, np.inf])
        self._followers = {sign: _Follower(first.shape, sign) for sign in (1, -1)}
        self._groups = self._waiting = 0
        self._time, self._frames = np.zeros(GROUP), np.empty((GROUP, first.size), self._first.dtype)

    def add(self, time: Floats, frames: NDArray[Any]) -> None:
        """Take frames (time, pixel)."""
        start = min(-self._waiting % GROUP, len(time))
        stop = start + (len(time) - start) // GROUP * GROUP
        self._hold(time[:start], frames[:start])
        if self._waiting == GROUP:
            self._waiting = 0
            self._add_groups(self._time, self._frames)
        if stop > start:
            self._add_groups(time[start:stop], frames[start:stop])
        self._hold(time[stop:], frames[stop:])

    def _hold(self, time: Floats, frames: NDArray[Any]) -> None:
        place = slice(self._waiting, self._waiting + len(time))
        self._time[place], self._frames[place], self._waiting = time, frames, place.stop

    def _add_groups(self, time: Floats, frames: NDArray[Any]) -> None:
        found = np.empty((len(time) // GROUP + 1, 4))
        found[0, :2] = self._records
        searched, step = frames, GROUP
        if frames.dtype != self._first.dtype or not frames.flags.c_contiguous:
            searched, step = frames[GROUP - 1 :: GROUP].astype(self._first.dtype, order="C"), 1
        searched = searched.view()
        searched.flags.writeable = False  # as a file's may be, which would need another kernel
        _search(searched, step, self._first, found)
        for follower in self._followers.values():
            follower.add(time, frames, found, self._groups)
        self._records, self._groups = found[-1, :2], self._groups + len(found) - 1

    def patches(self) -> dict[int, Patch]:
        """Return the patches at the top (key 1) and the floor (−1), if any pixel has changed."""
        found = ((sign, each.patch(self._first)) for sign, each in self._followers.items())
        return {sign: patch for sign, patch in found if patch}
