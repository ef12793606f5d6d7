"""How a simulated camera sees the sample's surface."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from photherm.analysis.core.arrays import Floats


@dataclass(frozen=True)
class Optics:
    """The centre of pixel (0, 0) looks at x = y = 0, and x runs along a row.

    Attributes
    ----------
    shape
        The image's height and width, in pixels.
    pixel_size
        Side of a pixel on the sample, in metres.
    blur
        Standard deviation of the point spread, in pixels.
    distortion
        The share by which the corners see more than through a perfect lens: positive for a barrel.
    decentring
        Tangential distortion along x and y, as a share of the distance to a corner.
    """

    shape: tuple[int, int]
    pixel_size: float
    blur: float = 0.0
    distortion: float = 0.0
    decentring: tuple[float, float] = (0.0, 0.0)

    def looks_at(self, column: Floats, row: Floats) -> tuple[Floats, Floats]:
        """Return x and y on the sample, in metres, of points of the image.

        Parameters
        ----------
        column, row
            In pixels; fractions are allowed.
        """
        middle_row, middle_column = (self.shape[0] - 1) / 2, (self.shape[1] - 1) / 2
        across, down = column - middle_column, row - middle_row
        corner = max(middle_row**2 + middle_column**2, 1)
        stretch = 1 + self.distortion * (across**2 + down**2) / corner
        x, y = middle_column + across * stretch, middle_row + down * stretch
        if any(self.decentring):
            tilt, point = complex(*self.decentring), across + 1j * down
            shift = (2 * tilt * np.abs(point) ** 2 + tilt.conjugate() * point**2) / corner**0.5
            x, y = x + shift.real, y + shift.imag
        return x * self.pixel_size, y * self.pixel_size

    def image(self, field: Callable[[Floats, Floats], Any], fineness: int = 4) -> Floats:
        """Return ``field(x, y)`` blurred and averaged over each pixel.

        This is linear, so a sample can image its spatial patterns once and mix them in time.

        Parameters
        ----------
        field
            A function of arrays of x and y on the sample, in metres.
        fineness
            At how many points along each side of a pixel it is evaluated.
        """
        rows, columns = ((np.arange(n * fineness) + 0.5) / fineness - 0.5 for n in self.shape)
        fine = np.asarray(field(*self.looks_at(*np.meshgrid(columns, rows))), float)
        if self.blur:
            fine = ndimage.gaussian_filter(fine, self.blur * fineness, mode="nearest")
        cells = fine.reshape(self.shape[0], fineness, self.shape[1], fineness)
        return np.asarray(cells.mean(axis=(1, 3)))
