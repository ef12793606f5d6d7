"""Rectangles of the whole image, within frames that may have been cropped."""

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.setup import Crop, Setup

# Pixels: 400 average a sensor's fixed pattern away, and even a small source covers them.
_MIDDLE = 20


def window(name: str, region: Crop, setup: Setup, shape: tuple[int, int]) -> tuple[slice, slice]:
    """Return the rows and columns that the setting ``name`` covers in frames of ``shape``."""
    (left, top), (height, width) = setup.origin, shape
    x, y = [n - left for n in region.x], [n - top for n in region.y]
    if min(x[0], y[0]) < 0 or x[1] > width or y[1] > height:
        raise InputError(
            f"{name} reaches outside the image, which spans x = [{left}, {left + width}] "
            f"and y = [{top}, {top + height}]"
        )
    return slice(*y), slice(*x)


def middle_window(shape: tuple[int, ...]) -> tuple[slice, slice]:
    """Return the 20 by 20 pixels in the middle of an image, or as many of them as it has."""
    rows, columns = (slice(max(0, n // 2 - _MIDDLE // 2), n // 2 + _MIDDLE // 2) for n in shape)
    return rows, columns
