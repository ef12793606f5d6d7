"""Clipping, for a method that keeps each pixel's highest reading and can do without some pixels."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.flags import Flag
from photherm.analysis.processing.clipping.saturation import (
    ClippingWatch,
    clipping_level,
    clipping_warning,
)

# The peaks show hard clipping anywhere, so a few pixels do for the rest. A prime number of them
# does not line up in columns.
_WATCHED_PIXELS = 13


class PixelClipping(NamedTuple):
    """The pixels that clip; a flag, if leaving them out is no cure; and the warnings."""

    saturated: NDArray[np.bool_]
    flag: Flag
    warnings: list[str]


def watched_pixels(frames: NDArray[Any]) -> NDArray[Any]:
    """Return the readings (time, pixel) to give to a `ClippingWatch`, from frames (time, y, x)."""
    size = frames[0].size
    chosen = np.unique(((np.arange(_WATCHED_PIXELS) + 0.5) * size / _WATCHED_PIXELS).astype(int))
    return frames.reshape(len(frames), size)[:, chosen]


def pixel_clipping(
    watch: ClippingWatch, peaks: NDArray[Any], stated: float | None, dtype: np.dtype[Any]
) -> PixelClipping:
    """Join what a watch has seen with each pixel's highest reading, and the ``stated`` level."""
    found = watch.result()
    saturated = peaks >= min(found.level, clipping_level(peaks, stated, dtype))
    warnings = found.warnings
    if saturated.any() and not found.top:
        warnings.append(clipping_warning(f"in {saturated.sum()} pixels"))
    incurable = found.floor or (found.top and found.top.soft)
    return PixelClipping(saturated, found.flag if incurable else Flag(0), warnings)
