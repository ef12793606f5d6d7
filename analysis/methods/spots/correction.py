"""Taking the camera out of a spot's images: its halo, its curvature, and how the two mix.

The lens acts on radiance, so the halo is removed from the counts, and only then are they made
linear in temperature. The spot's own model thus never needs to know of either.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from photherm.analysis.core.arrays import Floats
from photherm.analysis.models.camera_response import CameraResponse

_SLOPE = np.array([1, -8, 0, 8, -1]) / 12  # a derivative to fourth order, since spots are narrow
# A step in curvature that bends the brightest count by this share gives its derivative.
_NUDGE = 1e-3


class Shared(NamedTuple):
    """The numbers that all spots share.

    Attributes
    ----------
    halo, log_width
        The share of the light in the halo, and the logarithm of its width in pixels.
    curvature
        Of the counts; see `CameraResponse`.
    mixing
        The variance, in pixels squared, over which the lens's core and the pixel average radiance.
    """

    halo: float
    log_width: float
    curvature: float
    mixing: float


@lru_cache(maxsize=64)
def _cosines(size: int) -> Floats:
    """Return the cosine transform as a matrix, which at a window's size is the fastest way."""
    return np.asarray(fft.dct(np.eye(size), norm="ortho", axis=0))


@lru_cache(maxsize=16)
def _halo_spectrum(shape: tuple[int, int], log_width: float) -> tuple[Floats, Floats]:
    """Return the halo's cosine transform, and that one's derivative by ``log_width``."""
    rows, columns = (np.square(np.pi * np.arange(n) / n * np.exp(log_width)) for n in shape)
    exponent = rows[:, None] + columns
    spectrum = np.exp(-exponent / 2)
    return spectrum, -exponent * spectrum


@dataclass(frozen=True, eq=False)
class Correction:
    """Turns counts above ambient into what a sharp camera, linear in temperature, would give."""

    response: CameraResponse
    shared: Shared

    @property
    def changes_nothing(self) -> bool:
        return not (self.shared.halo or self.shared.curvature)

    @property
    def noise_gain(self) -> float:
        """By how much removing the halo multiplies the variance of a pixel."""
        return 1 / (1 - self.shared.halo) ** 2

    @property
    def _curvature(self) -> float | None:
        """None leaves the response to its own calibration."""
        return None if self.shared.curvature == self.response.curvature else self.shared.curvature

    def __call__(self, counts: Floats) -> Floats:
        """Correct an image that has a number in every pixel."""
        halo, log_width, curvature, mixing = self.shared
        if halo:
            down, across = map(_cosines, counts.shape)
            passed = 1 - halo + halo * _halo_spectrum(counts.shape, log_width)[0]
            counts = down.T @ (down @ counts @ across.T / passed) @ across
        if not curvature:
            return counts
        linear = self.response.linear_rise(counts, self._curvature)
        # Where a blur has mixed warm with cool, the warm counted for more than its share.
        steepness = sum(ndimage.correlate1d(linear, _SLOPE, axis) ** 2 for axis in (0, 1))
        return np.asarray(linear - curvature * mixing / 2 * steepness)

    def halo_slopes(
        self, heat: Floats, x: Floats, y: Floats, shape: tuple[int, int], log_widths: Floats
    ) -> Floats:
        """Return (width, 2, pixel): how a spot's corrected values change with halo and log_width.

        ``heat`` is the fitted spot at the pixels (x, y) of a window of this ``shape``. Measured
        values in its place would correlate with their own noise, and show a halo that is not there.
        """
        halo, rows, columns = self.shared.halo, y.astype(int), x.astype(int)
        down = _cosines(shape[0])[:, rows.min() : rows.max() + 1]
        across = _cosines(shape[1])[:, columns.min() : columns.max() + 1]
        rows, columns = rows - rows.min(), columns - columns.min()
        box = np.zeros((down.shape[1], across.shape[1]))
        box[rows, columns] = self.response.count_rise(heat, self._curvature)
        spectrum, slopes = down @ box @ across.T, []
        for log_width in log_widths.tolist():
            spread, by_width = _halo_spectrum(shape, log_width)
            sharp = spectrum / (1 - halo + halo * spread)
            by_halo = (down.T @ (sharp * (1 - spread)) @ across)[rows, columns]
            wider = (down.T @ (sharp * by_width) @ across)[rows, columns] if halo else by_halo
            slopes.append([by_halo, -halo * wider])
        return np.asarray(slopes / self.response.gain(heat, self._curvature))

    def curvature_slopes(self, heat: Floats, steepness: Floats) -> Floats:
        """Return how a spot's corrected values change with curvature and mixing.

        ``steepness`` is the square of the gradient of ``heat``, per pixel.
        """
        if not self.response.curved:
            return np.zeros((2, heat.size))
        curvature, step = self.shared.curvature, _NUDGE / max(np.abs(heat).max(), 1e-30)
        counts = self.response.count_rise(heat, curvature)
        by_curvature = (self.response.linear_rise(counts, curvature + step) - heat) / step
        return np.array(
            [by_curvature - self.shared.mixing / 2 * steepness, -curvature / 2 * steepness]
        )
