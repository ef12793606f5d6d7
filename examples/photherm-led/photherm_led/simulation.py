"""The LED's emulator, and a virtual sample on which it shines. They share only a wire."""

from typing import Annotated

import numpy as np
from pydantic import Field

from photherm.analysis import Conductivity, HeatCapacity, Length, si
from photherm.simulators import Optics, Sample, Scene, SerialServer, World

LIGHT = "led.light"
"""The wire that carries the watts of light."""

# The rest of the series is below 0.03 % of the steady difference across the block.
_MODES = 2000


class LedEmulator:
    """Obeys the controller's commands on a port of 127.0.0.1, and drives the wire `LIGHT`."""

    def __init__(self, world: World) -> None:
        self.world, self.watts, self.on = world, 0.0, False
        self.server = SerialServer(self.respond)

    def respond(self, line: str) -> str | None:
        match line.split():
            case ["*IDN?"]:
                return "Example LED controller\n"
            case ["OUT?"]:
                return f"{self.on:d}\n"
            case ["OUT", state]:
                self.on = state == "1"
            case ["POWER", watts]:
                self.watts = float(watts)
        self.world.wires.drive(LIGHT, self.world.clock.now(), self.watts * self.on)
        return None


class LitBlock(Sample):
    """A black block that loses no heat, lit evenly over ``area``. By default it is of acrylic."""

    conductivity: Conductivity = 0.19
    heat_capacity: HeatCapacity = 1.7e6
    thickness: Length = 0.01
    area: Annotated[float, si("m^2"), Field(gt=0)] = 25e-4

    def _rise_per_watt(self, age: np.ndarray) -> np.ndarray:
        """Return the front's rise in kelvin, ``age`` seconds after the light came on."""
        order = np.pi * np.arange(1, _MODES + 1)
        fourier = age * self.conductivity / (self.heat_capacity * self.thickness**2)
        modes = -2 * np.expm1(-np.outer(fourier, order**2)) / order**2
        return (fourier + modes.sum(axis=1)) * self.thickness / (self.conductivity * self.area)

    def scene(self, world: World, optics: Optics) -> Scene:
        def rise(times: np.ndarray) -> np.ndarray:
            light, kelvin = world.wires[LIGHT], np.zeros(times.size, np.float32)
            for when, change in zip(light.times[1:], np.diff(light.levels), strict=True):
                kelvin += change * self._rise_per_watt(np.maximum(times - when, 0))
            return np.broadcast_to(kelvin[:, None, None], (times.size, *optics.shape))

        return rise
