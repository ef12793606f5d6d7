"""Frames that copy the one before, as a camera's do while its shutter is closed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_SAMPLED = 61  # pixels that are compared first: a prime, so that they do not line up in columns
# A few coarse sensors often repeat their readings by chance. So many noisy pixels never do.
_FEWEST_PIXELS = 32


class FrozenFrames:
    """Marks such frames, whatever the size of the blocks, and keeps their ``count``."""

    def __init__(self) -> None:
        self.count = 0
        self._last: NDArray[Any] | None = None

    def mark(self, pixels: NDArray[Any]) -> NDArray[np.bool_]:
        """Take frames (time, pixel), and say which of them are frozen."""
        if pixels.shape[1] < _FEWEST_PIXELS:
            return np.zeros(len(pixels), bool)
        few = pixels[:, :: max(1, pixels.shape[1] // _SAMPLED)]
        frozen = np.r_[self._last is not None, ~(few[1:] > few[:-1]).any(axis=1)]
        for n in np.flatnonzero(frozen):
            before: Any = pixels[n - 1] if n else self._last
            frozen[n] = np.array_equal(pixels[n], before, equal_nan=pixels.dtype.kind == "f")
        self._last = pixels[-1].copy()
        self.count += int(frozen.sum())
        return np.asarray(frozen)

    @property
    def warnings(self) -> list[str]:
        """Say how many there were, if any."""
        return [f"{self.count} frozen frames are left out."] if self.count else []
