"""Two mirrors that listen to two wires."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from photherm.analysis.core.arrays import Floats
from photherm.simulators.core.world import World


@dataclass
class GalvoEmulator:
    """Each mirror follows the mean of its wire over the last ``response_time`` seconds.

    Attributes
    ----------
    world, channels
        The simulated bench, and the DAQ's outputs that drive x and y.
    volts_per_degree
        In volts for each degree of a mirror's own angle.
    distance, mirror_spacing
        A lens's focal length and None, or the distances to the sample and between the mirrors, in
        metres.
    centre, rotation, mirrored, scale
        How it is mounted: the scan is mirrored in x, scaled, turned from x towards y by
        ``rotation`` degrees, and centred on ``centre``.
    response_time
        In seconds.
    """

    world: World
    channels: tuple[str, str]
    volts_per_degree: float
    distance: float
    mirror_spacing: float | None = None
    centre: tuple[float, float] = (0.0, 0.0)
    rotation: float = 0.0
    mirrored: bool = False
    scale: float = 1.0
    response_time: float = 4e-4

    def _beam_angle(self, channel: str, times: Floats) -> Floats:
        wire = self.world.wires[channel]
        volts = wire.integral(times) - wire.integral(times - self.response_time)
        return np.asarray(np.pi / 90 * volts / self.response_time / self.volts_per_degree)

    def position(self, times: ArrayLike) -> tuple[Floats, Floats]:
        """Return x and y of the beam on the sample, in metres, at clock times.

        Parameters
        ----------
        times
            In seconds on the bench's clock.
        """
        first, second = (self._beam_angle(c, np.asarray(times, float)) for c in self.channels)
        if self.mirror_spacing is None:
            across, down = self.distance * first, self.distance * second
        else:
            across = (self.mirror_spacing + self.distance / np.cos(second)) * np.tan(first)
            down = self.distance * np.tan(second)
        turn = self.scale * np.exp(1j * np.radians(self.rotation))
        point = turn * ((-across if self.mirrored else across) + 1j * down)
        return self.centre[0] + point.real, self.centre[1] + point.imag
