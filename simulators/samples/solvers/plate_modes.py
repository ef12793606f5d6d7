"""The front face of an anisotropic plate under a round spot that is switched on and off.

In the plane the heat is a Fourier series, and through the thickness a series of cosines. A
Fourier mode decays at the rate λ = k·Ak and matters in no other way, so modes are gathered into a
ladder of rates, each with one image.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import j1

from photherm.analysis.core.arrays import Floats

_RUNGS_PER_E_FOLD = 5  # cubic interpolation between rates is then good to 0.02 %
_COSINES = 200  # the first that is left out settles in 1/400000 of the time to cross the plate
_FINENESS = 2  # points to a pixel, so that a blur of half a pixel leaves nothing to alias
_PADDING = 2  # the series repeats at twice the image's size, where the wave has long died out


def _cubic_weight(distance: Floats) -> Floats:
    """Return Lagrange's weight of a node, so many steps away, among the nearest four."""
    near, far = (distance + 1) / 2, (3 - distance) / 6
    return np.where(distance < 1, near, far * (distance < 2)) * (1 - distance) * (2 - distance)


@dataclass(frozen=True)
class PlateModes:
    """A plate that is wider than the image. Lengths are in metres and rates in 1/s.

    Attributes
    ----------
    tensor, through
        The diffusivity as (xx, yy, xy), and through the thickness.
    loss_rate
        At which the two faces together cool the plate.
    shape, pixel_size, blur
        Of the image. The blur is a standard deviation, in pixels.
    """

    tensor: tuple[float, float, float]
    through: float
    thickness: float
    heat_capacity: float
    loss_rate: float
    shape: tuple[int, int]
    pixel_size: float
    blur: float

    @cached_property
    def _grid(self) -> tuple[tuple[int, int], Floats, Floats]:
        side = _FINENESS * _PADDING * max(self.shape)
        step = self.pixel_size / _FINENESS / (2 * np.pi)
        return (side, side), fft.rfftfreq(side, step), fft.fftfreq(side, step)[:, None]

    @cached_property
    def _ladder(self) -> tuple[Floats, Floats]:
        """The rates, of which the first is zero, and each Fourier mode's place among them."""
        (_, kx, ky), (xx, yy, xy) = self._grid, self.tensor
        rates = xx * kx**2 + yy * ky**2 + 2 * xy * kx * ky
        least = rates[rates > 0].min() * np.exp(-1 / _RUNGS_PER_E_FOLD)
        place = _RUNGS_PER_E_FOLD * np.log(np.maximum(rates / least, 1))
        ladder = least * np.exp(np.arange(int(place.max()) + 3) / _RUNGS_PER_E_FOLD)
        return np.r_[0, ladder], np.where(rates > 0, 1 + place, 0)

    def images(self, x: float, y: float, radius: float) -> NDArray[np.float32]:
        """Return the flux (rate, pixel) of one watt, spread evenly over a disc at x and y."""
        (size, kx, ky), (rates, place), pitch = self._grid, self._ladder, self.pixel_size
        k = np.maximum(np.hypot(kx, ky), 1e-9 / pitch)
        seen = np.sinc(kx * pitch / (2 * np.pi)) * np.sinc(ky * pitch / (2 * np.pi))
        seen = seen * np.exp(-((k * self.blur * pitch) ** 2) / 2) * (_FINENESS / pitch) ** 2
        spot = 2 * j1(k * radius) / (k * radius) * seen * np.exp(-1j * (kx * x + ky * y))
        images = np.empty((rates.size, *self.shape), np.float32)
        for rung, image in enumerate(images):
            fine = fft.irfft2(spot * _cubic_weight(np.abs(place - rung)), size)
            image[:] = fine[::_FINENESS, ::_FINENESS][: self.shape[0], : self.shape[1]]
        return images.reshape(rates.size, -1)

    def weights(self, times: Floats, edges: Floats, changes: Floats) -> NDArray[np.float32]:
        """Return the rise per flux (time, rate), if the power ``changes`` by watts at ``edges``."""
        rates = self._ladder[0] + max(self.loss_rate, 1e-9)
        across = np.pi**2 * self.through / self.thickness**2 * np.arange(_COSINES) ** 2
        shares = np.r_[1, np.full(_COSINES - 1, 2)][:, None] / (across[:, None] + rates)
        depths = self.thickness * np.sqrt(rates / self.through)
        steady = depths / np.tanh(depths) / rates
        total = np.zeros((times.size, rates.size))
        for edge, change in zip(edges, changes, strict=True):
            age = times[times > edge, None] - edge
            total[times > edge] += change * (
                steady - np.exp(-rates * age) * (np.exp(-across * age) @ shares)
            )
        return np.asarray(total / (self.heat_capacity * self.thickness), np.float32)
