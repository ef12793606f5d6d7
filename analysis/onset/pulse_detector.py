"""Finding laser pulses in frames that come with no times for them."""

from collections import deque
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from photherm.analysis.core.arrays import Floats

_TILE = 8  # pixels: about the width of a young spot
_JUMP = 3.0  # times the usual change, which is the largest in a tile and so over twice the noise
_NEAR = 3  # tiles around a lit one, within which its own heat may make a sudden rise
_FAINT = 1e-3  # of the largest rise so far: no pulse of a series is fainter


@numba.njit(cache=True, nogil=True)
def _tile_changes(frame: NDArray[Any], previous: NDArray[Any]) -> Floats:
    """Return the largest rise and the largest fall in each tile."""
    height, width = frame.shape
    out = np.zeros((2, (height - 1) // _TILE + 1, (width - 1) // _TILE + 1))
    for row in range(height):
        rises, falls = out[0, row // _TILE], out[1, row // _TILE]
        for column in range(width):
            change = np.float64(frame[row, column]) - np.float64(previous[row, column])
            if change > rises[column // _TILE]:
                rises[column // _TILE] = change
            if -change > falls[column // _TILE]:
                falls[column // _TILE] = -change
    return out


class PulseDetector:
    """Diffusion only ever slows down, so a place that suddenly warms faster has been lit.

    A tile's rise is compared with the changes around it two frames earlier, and with the typical
    tile's. These hold the noise, and any step of the whole image, so no threshold is needed.
    """

    def __init__(self) -> None:
        self._previous: tuple[float, NDArray[Any]] | None = None
        self._changes: deque[tuple[float, Floats]] = deque(maxlen=2)
        self._recent: deque[NDArray[np.intp] | None] = deque(maxlen=2)
        self._largest = 0.0
        self._lit: NDArray[np.intp] | None = None

    def begins(self, time: float, frame: NDArray[Any], *, still_lit: bool = False) -> bool:
        """Say whether a pulse began between the previous frame and this one.

        While the last pulse is ``still_lit``, a rise near it is only the laser's flicker.
        """
        previous, self._previous = self._previous, (time, frame.copy())
        if previous is None:
            return False
        step, (rises, falls) = time - previous[0], _tile_changes(frame, previous[1])
        changes, tile = np.maximum(rises, falls), None
        if not changes.any() and self._changes and self._changes[-1][1].all():
            self._previous = previous  # a camera with noise has sent one frame twice
            return False
        # Readings without noise need a floor: one count, or a little of the largest rise.
        floor = max(float(frame.dtype.kind != "f"), _FAINT * self._largest, np.median(changes))
        if self._changes:
            earlier_step, earlier = self._changes[0]
            usual = ndimage.maximum_filter(earlier, 3) * max(1.0, step / earlier_step)
            sudden = np.where(rises > _JUMP * np.maximum(usual, floor), rises, 0.0)
            for lit in (*self._recent, self._lit if still_lit else None):
                if lit is not None:
                    sudden[tuple(slice(max(0, n - _NEAR), n + _NEAR + 1) for n in lit)] = 0
            if sudden.any():
                self._lit = tile = np.array(np.unravel_index(sudden.argmax(), sudden.shape))
                self._largest = max(self._largest, float(sudden.max()))
        self._changes.append((step, changes))
        self._recent.append(tile)
        return tile is not None
