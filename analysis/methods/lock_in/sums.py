"""The bounded summary of a periodic movie: each pixel's sums against a few functions of time.

The frames are cut into equal segments, which merge in pairs when there are too many. A segment
keeps the plain sum of each of its halves, and its sums against the cosine and sine of a reference.
The reference need only be near the wave, because a fit is passed through the same sums.
"""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.processing.parallel import in_strips

Singles = NDArray[np.float32]
HALVES = 2
"""Plain sums in a segment. They come before those against the reference."""
# Half of the segments are full at any time, and 16 tell the noise of a wave to 13 %.
_FEWEST_SEGMENTS = 32
# Images of up to 256 pixels keep every frame until there are 2048, which costs 4 MB.
_MOST_SEGMENTS, _SMALL_IMAGE = 1024, 256
# Tiles to a side of the coarse image: few enough to be a small image, and to be searched quickly.
TILES = 12


def reference_waves(phase: Floats, harmonics: int) -> Floats:
    """Return the sine and cosine of each harmonic (time, 2 × harmonics); zero for a NaN phase."""
    turn = np.where(np.isnan(phase), 0, np.cos(phase) - 1j * np.sin(phase))
    waves = np.empty((harmonics, phase.size), complex)
    for n in range(harmonics):
        waves[n] = turn * (waves[n - 1] if n else 1j)
    return np.ascontiguousarray(waves.T).view(float)


@numba.njit(cache=True, nogil=True)
def _above(reading: Any, origin: np.float32) -> np.float32:
    """Subtract in single precision, which is twice as fast and holds any count exactly."""
    if isinstance(reading, np.uint16):
        return np.float32(reading) - origin
    return np.float32(reading - origin)


@numba.njit(cache=True, nogil=True)
def _add_four(
    pixels: tuple[NDArray[Any], ...], origin: Singles, weights: Singles, total: Singles
) -> None:
    """Add four frames' pixels, each less the origin and times its weight, in order."""
    (first, second, third, fourth), (a, b, c, d) = pixels, weights
    for x in range(total.size):
        held = total[x] + a * _above(first[x], origin[x])
        held += b * _above(second[x], origin[x])
        held += c * _above(third[x], origin[x])
        total[x] = held + d * _above(fourth[x], origin[x])


@numba.njit(cache=True, nogil=True)
def _raise_peaks(pixels: tuple[NDArray[Any], ...], peak: NDArray[Any]) -> None:
    first, second, third, fourth = pixels
    for x in range(peak.size):
        peak[x] = max(max(max(max(peak[x], first[x]), second[x]), third[x]), fourth[x])


@numba.njit(cache=True, nogil=True)
def _average_tiles(pixels: NDArray[Any], origin: Singles, columns: Singles, tiles: Singles) -> None:
    """Sum whole rows of a frame's pixels, less the origin, and average the sums in tiles."""
    width = columns.size
    columns[:] = 0
    for start in range(0, pixels.size, width):
        for x in range(width):
            at = np.uint64(start + x)  # an unsigned index lets the loop be vectorised
            value = _above(pixels[at], origin[at])
            columns[x] += value if pixels[at] == pixels[at] else np.float32(0)
    for tile in range(tiles.size):
        first, last = tile * width // tiles.size, (tile + 1) * width // tiles.size
        total = np.float32(0)
        for x in range(first, last):
            total += columns[np.uint64(x)]
        tiles[tile] = total / ((last - first) * (pixels.size // width))


@numba.njit(cache=True, nogil=True)
def _add_frames(
    frames: NDArray[Any],
    width: int,
    origin: Singles,
    waves: Singles,
    halves: NDArray[np.int64],
    sums: Singles,
    peak: NDArray[Any],
    tiles: Singles,
    low: int,
    high: int,
) -> None:
    """Add frames (time, pixel) to the ``halves`` that they belong to, and fill their tiles.

    Only the bands of rows from ``low`` to ``high`` are taken; each is one row of tiles.

    Four frames go at once, which saves loading and storing the sums. Where fewer are left in a
    half, the last stands in for the others, with no weight.
    """
    height, bands = frames.shape[1] // width, tiles.shape[1]
    columns, weights = np.zeros(width, np.float32), np.zeros(4, np.float32)
    # One band of rows takes all the frames in turn, so that its sums stay in the cache.
    for band in range(low, min(high, bands)):
        rows = slice(band * height // bands * width, (band + 1) * height // bands * width)
        n, zero = 0, origin[rows]
        while n < len(frames):
            last = n
            while last < min(n + 3, len(frames) - 1) and halves[last + 1] == halves[n]:
                last += 1
            second, third = min(n + 1, last), min(n + 2, last)
            four = frames[n, rows], frames[second, rows], frames[third, rows], frames[last, rows]
            _raise_peaks(four, peak[rows])
            segment, half = divmod(halves[n], HALVES)
            for k in range(-1, waves.shape[1]):
                for m in range(4):
                    weights[m] = 0 if n + m > last else 1 if k < 0 else waves[n + m, k]
                _add_four(four, zero, weights, sums[segment, half if k < 0 else HALVES + k, rows])
            for m in range(n, last + 1):
                _average_tiles(frames[m, rows], zero, columns, tiles[m, band])
            n = last + 1


class WaveSums:
    """Sums (segment, function, pixel) of each reading less the pixel's first.

    Every sum takes its frames one by one, so that it is the same for any size of block.

    Attributes
    ----------
    frames, length
        How many frames it has taken, and how many make a segment.
    origin, peak
        Each pixel's first and highest reading.
    """

    def __init__(self, first: NDArray[Any], harmonics: int) -> None:
        self.harmonics = harmonics
        room = _MOST_SEGMENTS * _SMALL_IMAGE // first.size
        segments = 2 ** int(np.log2(np.clip(room, _FEWEST_SEGMENTS, _MOST_SEGMENTS)))
        self._sums = np.zeros((segments, HALVES + 2 * harmonics, first.size), np.float32)
        self.origin = np.nan_to_num(first, posinf=0, neginf=0).astype(np.float32).ravel()
        self.peak = first.copy()
        self.frames, self.length = 0, HALVES

    @property
    def held(self) -> Singles:
        """The sums (segment, function, pixel) of the segments that have frames."""
        used = -(-self.frames // self.length)
        return self._sums[:used]

    def add(self, frames: NDArray[Any], phase: Floats) -> Singles:
        """Take frames and the reference's phase at each; return the frames in coarse tiles."""
        while self.frames + len(frames) > self.length * len(self._sums):
            if room := self.length * len(self._sums) - self.frames:
                parts = slice(room), slice(room, None)
                return np.concatenate([self.add(frames[part], phase[part]) for part in parts])
            self._merge()
        waves = reference_waves(phase, self.harmonics).astype(np.float32)
        halves = (self.frames + np.arange(len(frames))) // (self.length // HALVES)
        tiles = np.empty((len(frames), *np.minimum(frames.shape[1:], TILES)), np.float32)
        flat, peak = frames.reshape(len(frames), -1), self.peak.ravel()
        arrays = flat, frames.shape[2], self.origin, waves, halves, self._sums, peak, tiles
        in_strips(lambda bands: _add_frames(*arrays, bands.start, bands.stop), flat, tiles.shape[1])
        self.frames += len(frames)
        return tiles

    def _merge(self) -> None:
        sums, kept = self._sums, len(self._sums) // 2
        with np.errstate(invalid="ignore"):
            for n in range(kept):
                early, late = sums[2 * n], sums[2 * n + 1]
                np.add(early[0], early[1], out=sums[n, 0])
                np.add(late[0], late[1], out=sums[n, 1])
                np.add(early[HALVES:], late[HALVES:], out=sums[n, HALVES:])
        sums[kept:] = 0
        self.length *= 2
