"""From a galvo's volts to the beam's position on the sample, and back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from photherm.devices.core.arrays import Floats


@dataclass(frozen=True)
class ScanGeometry:
    """Volts against field coordinates (u, v): metres from where the beam lands at 0 V.

    The beam turns by θ, twice the mirror's angle. Behind an f-theta lens u = f θx and v = f θy.
    With no lens v = d tan θy and u = (e + √(d² + v²)) tan θx.

    Attributes
    ----------
    volts_per_degree
        In volts for each degree of the mirror's own, mechanical angle.
    distance
        The focal length f, or with no lens the distance d from the last mirror to the sample, in
        metres.
    mirror_spacing
        The distance e between the mirrors in metres, or None behind an f-theta lens.
    """

    volts_per_degree: float
    distance: float
    mirror_spacing: float | None = None

    def field(self, volts: ArrayLike) -> Floats:
        """Return (u, v), in metres, of the place to which the mirrors send the beam.

        Parameters
        ----------
        volts
            For the two mirrors, in volts, shaped (..., 2).
        """
        angles = 2 * np.radians(np.asarray(volts, float) / self.volts_per_degree)
        if self.mirror_spacing is None:
            return np.asarray(self.distance * angles)
        v = self.distance * np.tan(angles[..., 1])
        u = (self.mirror_spacing + np.hypot(self.distance, v)) * np.tan(angles[..., 0])
        return np.stack([u, v], axis=-1)

    def volts(self, field: ArrayLike) -> Floats:
        """Return the volts that send the beam to a place. This undoes `field`.

        Parameters
        ----------
        field
            (u, v) in metres, shaped (..., 2).
        """
        points = np.asarray(field, float)
        if self.mirror_spacing is None:
            angles = points / self.distance
        else:
            u, v = points[..., 0], points[..., 1]
            arm = self.mirror_spacing + np.hypot(self.distance, v)
            angles = np.stack([np.arctan(u / arm), np.arctan(v / self.distance)], axis=-1)
        return np.asarray(np.degrees(angles) / 2 * self.volts_per_degree)
