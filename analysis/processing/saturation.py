"""Finding the reading at which a camera clips."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_FULL_SCALES = (2**12 - 1, 2**14 - 1, 2**15 - 1, 2**16 - 1)


def clipping_level(peaks: NDArray[Any], stated: float | None, dtype: np.dtype[Any]) -> float:
    """Return the reading that means "saturated", or infinity if none does.

    ``peaks`` holds each pixel's highest reading. Without a ``stated`` level, the highest of all
    counts if it is a converter's full scale, or if pixels pile up on it.
    """
    if stated is not None:
        return stated
    finite = peaks[np.isfinite(peaks)]
    if not finite.size:
        return np.inf
    top = float(finite.max())
    if top in _FULL_SCALES or (dtype.kind in "ui" and top == np.iinfo(dtype).max):
        return top
    at_top, lower = np.count_nonzero(finite == top), finite[finite < top]
    if at_top < 8 or not lower.size:
        return np.inf
    _, counts = np.unique(lower, return_counts=True)
    return top if counts.size >= 8 and at_top > 4 * counts[-8:].max() else np.inf
