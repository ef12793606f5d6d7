"""A metal bar with a film heater on one end."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy.linalg import eigh_tridiagonal

from photherm.analysis.core.arrays import Floats
from photherm.analysis.inputs.materials import Material
from photherm.analysis.inputs.quantities import DurationOrZero, HeatLoss, Length, Position
from photherm.simulators.core.optics import Optics
from photherm.simulators.core.sample import Sample, Scene
from photherm.simulators.core.world import World
from photherm.simulators.instruments.cpx400 import HEATER, Cpx400Emulator
from photherm.simulators.samples.solvers.grey import apparent

_CELLS = 400  # under a millimetre each on the published bar, finer than any wave in it


class BarSample(Sample):
    """By default the published bar, centred in the image. It is solved by finite volumes.

    Attributes
    ----------
    material
        A name from the table of materials, or a table of conductivity and heat capacity.
    lag
        Time constant with which the flux follows the heater's watts.
    efficiency
        The share of those watts that enters the bar.
    angle, offset
        The direction of the heat flow in degrees from x towards y, and the position of the
        bar's middle from that of the image.
    """

    heated_by = ("supply",)

    material: Material = Material.model_validate("Al-2024")
    length: Length = 0.3
    width: Length = 0.0254
    thickness: Length = 0.00635
    heat_loss: HeatLoss = 5.0
    lag: DurationOrZero = 8.0
    efficiency: Annotated[float, Field(gt=0, le=1)] = 1.0
    emissivity: Annotated[float, Field(gt=0, le=1)] = 0.909
    angle: float = 0.0
    offset: tuple[Position, Position] = (0.0, 0.0)

    def _modes(self) -> tuple[Floats, Floats]:
        """Return each mode's rate of decay, and its steady rise (mode, cell) for one watt."""
        step, capacity = self.length / _CELLS, self.material.heat_capacity
        link = self.material.diffusivity / step**2
        sides = self.heat_loss * 2 * (1 / self.width + 1 / self.thickness) / capacity
        diagonal = np.full(_CELLS, 2 * link + sides)
        diagonal[[0, -1]] -= link
        film = self.heat_loss / (1 + self.heat_loss * step / 2 / self.material.conductivity)
        diagonal[-1] += film / (capacity * step)
        rates, shapes = eigh_tridiagonal(diagonal, np.full(_CELLS - 1, -link))
        rates = np.maximum(rates, 1e-9)
        drive = self.efficiency / (self.width * self.thickness * step * capacity)
        return rates, (shapes * shapes[0] * drive / rates).T

    def _on_bar(self, optics: Optics, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return 1 on the bar and 0 off it, and the distance from the heated end."""
        row, column = (np.array(optics.shape) - 1) / 2 * optics.pixel_size
        points = x - column - self.offset[0] + 1j * (y - row - self.offset[1])
        points = points * np.exp(-1j * np.radians(self.angle))
        inside = (np.abs(points.real) < self.length / 2) & (np.abs(points.imag) < self.width / 2)
        return inside.astype(float), points.real + self.length / 2

    def scene(self, world: World, optics: Optics) -> Scene:
        world.emulator("supply", Cpx400Emulator)
        rates, steady = self._modes()
        cover = optics.image(lambda x, y: self._on_bar(optics, x, y)[0]).ravel()
        moment = optics.image(lambda x, y: np.multiply(*self._on_bar(optics, x, y))).ravel()
        place = moment / np.maximum(cover, 1e-12) / self.length * _CELLS - 0.5
        cell = np.clip(place.astype(int), 0, _CELLS - 2)
        ahead = (cover * (place - cell)).astype(np.float32)
        behind = cover.astype(np.float32) - ahead

        def rise(times: Floats) -> NDArray[np.float32]:
            watts, modes = world.wires[HEATER], np.zeros((times.size, _CELLS))
            for when, change in zip(watts.times[1:], np.diff(watts.levels), strict=True):
                age = np.maximum(times - when, 0)[:, None]
                left = np.exp(-rates * age)
                if self.lag:
                    ratio = rates * self.lag
                    left = (left - ratio * np.exp(-age / self.lag)) / (1 - ratio)
                modes += change * (1 - left)
            seen = apparent(self.ambient + modes @ steady, self.emissivity, self.ambient)
            profile = (seen - self.ambient).astype(np.float32)
            frames = profile.take(cell, axis=1) * behind + profile.take(cell + 1, axis=1) * ahead
            return np.asarray(frames).reshape(times.size, *optics.shape)

        return rise
