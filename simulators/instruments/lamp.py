"""A flash lamp that listens to one wire."""

from dataclasses import dataclass

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.simulators.core.world import World


@dataclass
class LampEmulator:
    """Flashes on each rising edge of ``line`` that finds it charged.

    Attributes
    ----------
    world, line
        The simulated bench, and the DAQ's line that fires the lamp.
    fluence
        What the sample absorbs at its centre, in J/m².
    pulse_duration, recharge_time
        In seconds.
    delay
        From the edge to the light, in seconds.
    """

    world: World
    line: str
    fluence: float
    pulse_duration: float
    recharge_time: float
    delay: float = 0.0

    def flashes(self) -> Floats:
        """Return the start of every flash so far."""
        fired, now = [-np.inf], self.world.clock.now()
        for edge in self.world.wires[self.line].rising_edges:
            if fired[-1] + self.recharge_time <= edge <= now:
                fired.append(edge)
        return np.asarray(np.array(fired[1:]) + self.delay)
