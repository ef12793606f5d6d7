"""Passing functions of time through the same sums as the frames, to compare the two."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.lock_in.sums import HALVES, WaveSums, reference_waves

Window = tuple[float, float]
Functions = Callable[[Floats], Floats]

# A function with less than this share of its square left is taken to be absent: as a sum, it would
# be mostly the rounding of single precision.
NEGLIGIBLE = 1e-4
CHUNK = 8192  # frames whose functions are held at once: about 4 MB


class Projection:
    """Turns a summary's sums, and any function of time, into coordinates with unit noise.

    Parameters
    ----------
    sums
        The summary.
    time, phase
        Of each of its frames, and of the reference at each.
    """

    def __init__(self, sums: WaveSums, time: Floats, phase: Floats) -> None:
        self.time, self.held, self.length = time, sums.held, sums.length
        segments, functions = self.held.shape[:2]
        basis = np.zeros((segments * self.length, functions))
        frame = np.arange(time.size)
        basis[frame, frame // (self.length // HALVES) % HALVES] = 1
        basis[: time.size, HALVES:] = reference_waves(phase, sums.harmonics)
        basis = basis.reshape(segments, self.length, functions)
        squares, vectors = np.linalg.eigh(basis.transpose(0, 2, 1) @ basis)
        self.present = squares > NEGLIGIBLE * self.length
        gain = self.present / np.sqrt(np.where(self.present, squares, 1))
        self.whitening = (vectors * gain[:, None]).transpose(0, 2, 1)
        self._basis = self.whitening @ basis.transpose(0, 2, 1)
        self._times = np.pad(time, (0, segments * self.length - time.size), "edge").reshape(
            segments, -1
        )
        self.starts, self.ends = self._times[:, 0], self._times[:, -1]

    def within(self, window: Window) -> slice:
        """Return the segments whose middles lie in a window of time."""
        middles = (self.starts + self.ends) / 2
        return slice(int(np.sum(middles < window[0])), int(np.sum(middles <= window[1])))

    def of(self, functions: Functions, part: slice) -> Floats:
        """Return the coordinates (segment, coordinate, function) of functions (time, function)."""
        times, basis = self._times[part], self._basis[part]
        step = max(1, CHUNK // self.length)
        pieces = []
        for n in range(0, len(times), step):
            chunk = times[n : n + step]
            pieces.append(basis[n : n + step] @ functions(chunk.ravel()).reshape(*chunk.shape, -1))
        return np.concatenate(pieces)

    def halves(self, values: Floats) -> Floats:
        """Return the mean, over each half of a segment, of a value for each frame."""
        half = np.arange(values.size) // (self.length // HALVES)
        return np.asarray(np.bincount(half, values) / np.bincount(half))

    @cached_property
    def means(self) -> Floats:
        """The mean readings (half of a segment, pixel), less each pixel's first."""
        count = np.bincount(np.arange(self.time.size) // (self.length // HALVES))
        plain = self.held[:, :HALVES].reshape(-1, self.held.shape[2])
        return np.asarray(plain[: count.size] / count[:, None])
