"""Arrays as compressed text for the page. ``scripts/unpack.js`` undoes all that is done here."""

import base64
import zlib
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_FASTEST = 1  # zlib's harder levels take four times as long, for a tenth less
_ESCAPE = -128  # a byte that says: take the next of the large differences
_NO_VALUE = -(2**30)  # the level of NaN, whose difference from any other level fits 32 bits
_MOST_LEVELS = 2**29  # so that no level comes near that of NaN
_SAMPLE = 1021  # pixels from which an image's scatter is judged; a prime, to miss any pattern
# An image of a stack is rounded to a thousandth of its typical value, but to no more than a
# quarter of the scatter between neighbours, which adds 0.3 % to that scatter, and to no less than
# a sixteenth, so that a difference between neighbours nearly always fits one byte.
_RELATIVE_STEP, _COARSEST, _FINEST = 1e-3, 1 / 4, 1 / 16
_NOISELESS_STEP = 1e-5  # of the largest value, where most neighbours are equal


def _deflated(content: bytes, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    packer = zlib.compressobj(_FASTEST, strategy=strategy)
    return base64.b64encode(packer.compress(content) + packer.flush()).decode()


@cache
def plotly_script() -> str:
    """Return Plotly's own script, from the installed package."""
    return _deflated(files("plotly").joinpath("package_data", "plotly.min.js").read_bytes())


def _step(image: NDArray[Any], largest: float) -> float:
    stride = 1 + image.size // _SAMPLE
    left, right = image[:-1:stride], image[1::stride]
    both = np.isfinite(left) & np.isfinite(right)
    scatter = np.median(np.abs(left[both] - right[both])) if both.any() else 0.0
    if not scatter:
        return _NOISELESS_STEP * largest or 1.0
    wanted = _RELATIVE_STEP * np.median(np.abs(left[both]))
    step = np.clip(wanted, _FINEST * scatter, _COARSEST * scatter)
    return max(float(step), largest / _MOST_LEVELS)


class Packer:
    """Collects the page's arrays, each once. A chart holds only a reference to its array."""

    def __init__(self) -> None:
        self.arrays: list[dict[str, Any]] = []
        self._places: dict[tuple[str, bytes], int] = {}

    def _add(self, values: NDArray[Any]) -> dict[str, int]:
        key = values.dtype.name, values.tobytes()
        if key not in self._places:
            self._places[key] = len(self.arrays)
            # Like bytes of all numbers go together, since they compress far better so.
            planes = values.reshape(-1, 1).view(np.uint8).T.tobytes()
            self.arrays.append({"type": key[0], "bytes": _deflated(planes, zlib.Z_RLE)})
        return {"packed": self._places[key]}

    def exact(self, values: ArrayLike) -> dict[str, int]:
        """Pack a curve or an axis without loss."""
        return self._add(np.ascontiguousarray(values, "<f8"))

    def flags(self, values: ArrayLike) -> dict[str, int]:
        """Pack small whole numbers."""
        return self._add(np.ascontiguousarray(values, "<i4"))

    def image(self, values: ArrayLike) -> dict[str, int]:
        """Pack a map to five digits, by rounding off the last byte of 32-bit numbers."""
        with np.errstate(over="ignore"):
            single = np.ascontiguousarray(values, "<f4")
        short = ((single.view("<u4") + 0x80) & 0xFFFFFF00).view("<f4")
        return self._add(np.where(np.isfinite(single), short, np.float32(np.nan)))

    def stack(self, images: NDArray[Any], factor: float) -> dict[str, int]:
        """Pack images, times a factor, as each pixel's steps above its neighbour: a byte each."""
        flat = images.reshape(len(images), -1)
        small, large, steps = np.empty(flat.shape, np.int8), [], []
        for image, row in zip(flat, small, strict=True):
            image = image if image.dtype == np.float32 else image.astype(float)
            finite = np.isfinite(image)
            known = image if finite.all() else np.where(finite, image, 0)
            step = _step(image, float(max(known.max(), -known.min())))
            levels = np.rint(known / step).astype(np.int32)
            levels[~finite] = _NO_VALUE
            differences = np.diff(levels, prepend=np.int32(0))
            escaped = np.abs(differences) >= -_ESCAPE
            row[:] = differences
            row[escaped] = _ESCAPE
            large.append(differences[escaped])
            steps.append(step * factor)
        self.arrays.append(
            {
                "type": "steps",
                "bytes": _deflated(small.tobytes(), zlib.Z_HUFFMAN_ONLY),
                "large": _deflated(np.concatenate(large).astype("<i4").tobytes()),
                "steps": steps,
            }
        )
        return {"packed": len(self.arrays) - 1}
